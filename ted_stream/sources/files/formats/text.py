"""Text files as blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ted_stream.errors import InputError
from ted_stream.sources.files.cells.table import Rows, in_order, reading_threads
from ted_stream.sources.files.formats.inputs import Bytes, Input

MAX_LINE = 4 << 20
BLOCK = 2 << 20
_HEAD = 1 << 16
_HEAD_LINES = 100

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Bytes that are not UTF-8 travel as private characters, since they matter only in the cells that are used.
_STRAY_BASE = 0xF700
_TO_PRIVATE = {0xDC00 + byte: _STRAY_BASE + byte for byte in range(128, 256)}
STRAY = re.compile("[\uf780-\uf7ff]")
_TO_WESTERN = {_STRAY_BASE + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def decode(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_TO_PRIVATE)


def in_code_page(text: str, encoding: str) -> str:
    """Read a text that has stray bytes again, in a code page."""
    data = b"".join(bytes([ord(each) - _STRAY_BASE]) if STRAY.match(each) else each.encode() for each in text)
    return data.decode(encoding, "replace")


def as_western(text: str) -> str:
    """Read a text's stray bytes as the Western Windows code page."""
    return text.translate(_TO_WESTERN)


@dataclass(frozen=True)
class Block:
    data: bytes
    fraction: float


class TextFile:
    """An input's lines, whatever its encoding and line ends."""

    def __init__(self, source: Input, start: bytes, encoding: str | None) -> None:
        self.source = source
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        self.encoding = marked or encoding or _unmarked_encoding(start)
        if self.encoding == "utf-16" and not marked:
            self.encoding = "utf-16-be" if start.startswith(b"\0") else "utf-16-le"
        if (
            self.encoding == "utf-8"
            and len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > 2 + len(start) / 50
        ):
            raise InputError(
                f"{source.label} is not CSV, JSON Lines, Parquet, Feather or a workbook: it holds binary data"
            )

    def head(self, skip: int = 0) -> list[str]:
        """The first lines after `skip`."""
        lines: list[str] = []
        size = 0
        for block in self.blocks(skip, _HEAD):
            lines += decode(unix_lines(block.data)).removesuffix("\n").split("\n")
            size += len(block.data)
            if len(lines) >= _HEAD_LINES or size > MAX_LINE:
                break
        return lines

    def blocks(self, skip: int, size: int) -> Iterator[Block]:
        """Whole lines, after the first `skip`. Only the last block may lack a line end."""
        with self.source.open() as content:
            rest = b""
            for data in self._utf8(content, size):
                if len(rest) + len(data) > MAX_LINE and len(rest) + _first_line(data) > MAX_LINE:
                    raise InputError(
                        f"{self.source.label} has a line of over {MAX_LINE >> 20} MiB, "
                        "so it is not a table of prices"
                    )
                if not (cut := _last_line_end(data, rest.count(b'"'))):
                    rest += data
                    continue
                lines, rest = b"".join((rest, memoryview(data)[:cut])), data[cut:]
                if skip:
                    parts = unix_lines(lines).split(b"\n", skip)
                    lines, skip = parts[-1], skip - (len(parts) - 1)
                if lines:
                    yield Block(lines, content.fraction)
            if rest and not skip:
                yield Block(rest, 1.0)

    def pieces(
        self, skip: int, parse: Callable[[bytes, int], Rows], until: re.Pattern[bytes] | None = None
    ) -> Iterator[Rows]:
        """Each block as `parse(block, its number of lines)` makes it, on several threads, up to `until`."""

        def blocks() -> Iterator[Block]:
            for block in self.blocks(skip, BLOCK):
                if until and (end := until.search(data := unix_lines(block.data))):
                    if end.start():
                        yield Block(data[: end.start()], 1.0)
                    return
                yield block

        def work(block: Block) -> Rows:
            data = unix_lines(block.data)
            unfinished = not data.endswith(b"\n")
            lines = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))) + unfinished
            rows = parse(data + b"\n" if unfinished else data, lines)
            rows.lines, rows.unfinished, rows.fraction = lines, unfinished, block.fraction
            return rows

        threads = reading_threads() if self.source.size > BLOCK else 1
        first = skip + 1
        for rows in in_order(work, blocks(), threads if threads > 1 else 0):
            rows.first = first
            first += rows.lines
            yield rows

    def _utf8(self, content: Bytes, size: int) -> Iterator[bytes]:
        decoder = None if self.encoding == "utf-8" else codecs.getincrementaldecoder(self.encoding)()
        mark = codecs.BOM_UTF8
        while data := content.read(size):
            try:
                yield (decoder.decode(data).encode() if decoder else data).removeprefix(mark)
            except UnicodeError as error:
                raise InputError(
                    f"{self.source.label} is not {self.encoding} text ({error}); "
                    "name its encoding with --encoding"
                ) from None
            mark = b""


def unix_lines(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _unmarked_encoding(start: bytes) -> str:
    """UTF-16 shows by a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    return "utf-16" if max(even, odd) > len(start) / 4 > 4 * min(even, odd) else "utf-8"


def _first_line(data: bytes) -> int:
    end = re.search(rb"[\r\n]", data)
    return end.start() if end else len(data)


def _last_line_end(data: bytes, earlier_quotes: int) -> int:
    """Where to cut: after the last line end, or a little earlier if that is inside quotes. 0 if nowhere."""
    # A carriage return at the very end may be half of a line end.
    last = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
    if not earlier_quotes and b'"' not in data:
        return last
    cut = last
    quotes = earlier_quotes + int(np.count_nonzero(np.frombuffer(data, np.uint8, cut) == ord('"')))
    for _ in range(_HEAD_LINES):
        if quotes % 2 == 0 or not cut:
            break
        earlier = data.rfind(b"\n", 0, cut - 1) + 1
        quotes -= data.count(b'"', earlier, cut)
        cut = earlier
    return cut if quotes % 2 == 0 and cut else last
