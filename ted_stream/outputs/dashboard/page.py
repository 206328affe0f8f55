"""The page as one document, with its scripts and styles inside: served as it is, or saved with its data."""

import gzip
import hashlib
from base64 import b64encode
from functools import cache
from importlib.resources import files
from pathlib import Path

from ted_stream.outputs.dashboard import views
from ted_stream.outputs.dashboard.data import DashboardData, encode
from ted_stream.outputs.dashboard.history import FEWEST_WINDOWS
from ted_stream.storage.files import atomic, writing

_STYLES = ("uplot/uPlot.min.css", "style.css", "book.css")
_SCRIPTS = (
    "format.js",
    "source.js",
    "charts.js",
    "periods.js",
    "panels.js",
    "overview.js",
    "exposures.js",
    "book.js",
    "target.js",
    "app.js",
)
_CURVES_IN_ALL, _CURVES_OF_A_TARGET = 750, 24  # in a report; a target has at least those that it opens with
_POINTS_IN_ALL = 250_000  # about 10 MB


def document(data: bytes = b"null") -> bytes:
    head, tail = _halves()
    # Inside a script element only "<" can end the data, and JSON lets it be spelled otherwise.
    return head + data.replace(b"<", rb"\u003c") + tail


def write_report(path: Path, board: DashboardData) -> None:
    targets = range(len(board.settings.targets))
    count = max(min(_CURVES_IN_ALL // len(targets), _CURVES_OF_A_TARGET), views.PLOTTED)
    windows = max(_POINTS_IN_ALL // (len(targets) * count), FEWEST_WINDOWS)
    data = {
        "outline": board.outline(),
        "status": board.status(),
        "overview": board.overview(),
        "targets": [views.shortened(board.target(target, count=count), windows) for target in targets],
        "series": [
            b64encode(gzip.compress(board.series([each], windows), 6, mtime=0)).decode() for each in targets
        ],
    }
    with writing(path), atomic(path) as file:
        file.write(document(encode(data)))


@cache
def _halves() -> tuple[bytes, bytes]:
    style = "\n".join(map(_read, _STYLES))
    licence = f"/* uPlot:\n{_read('uplot/LICENSE')}*/"
    own = "\n".join(map(_read, _SCRIPTS))
    script = f'{licence}\n{_read("uplot/uPlot.iife.min.js")}\n(() => {{\n"use strict";\n{own}}})();'
    policy = (
        f"default-src 'none'; script-src '{_digest(script)}'; style-src '{_digest(style)}'; "
        "img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'"
    )
    head, tail = _read("page.html").split("{{data}}")
    head = head.replace("{{policy}}", policy).replace("{{style}}", style)
    return head.encode(), tail.replace("{{script}}", script).encode()


def _read(name: str) -> str:
    return (files(__package__) / "static" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}"
