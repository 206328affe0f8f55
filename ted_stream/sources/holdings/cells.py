"""A small table of any format as rows of text."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import orjson
import pandas as pd

from ted_stream.errors import InputError
from ted_stream.sources.files.formats.inputs import Input, Scratch, find_inputs, reporting
from ted_stream.sources.files.formats.text import BLOCK, TextFile, decode, unix_lines
from ted_stream.sources.files.read_log import ReadLog

Cell = str | float  # a number stays one, so that its decimal mark need not be guessed
Grid = list[tuple[int, list[Cell]]]  # each row with its line's number

_LARGEST = 256 << 20
_INVISIBLE = re.compile("[\ufeff\u200b\0\x1a]")


def file_grids(location: str | os.PathLike[str]) -> Iterable[Grid]:
    """The ways to read a file: one for each delimiter of a text, or for each sheet of a workbook."""
    path = Path(location).expanduser()
    if not path.is_file():
        raise InputError(f"cannot read the baskets in {path}: there is no such file")
    with closing(Scratch()) as scratch:
        source, *others = find_inputs([path], scratch, ReadLog())
        if others:
            raise InputError(f"{path} holds several files; give --baskets the one with the holdings")
        with source.open() as content:
            start = content.read(1024)
        if start.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
            return _sheets(source.plain_file(scratch), source.label)
        if start.startswith((b"PAR1", b"ARROW1")):
            read = pd.read_parquet if start.startswith(b"PAR1") else pd.read_feather
            with reporting(source.label):
                return [frame_grid(read(source.plain_file(scratch)))]
        text = _text(source, start)
    return [_json_grid(text, source.label)] if text.lstrip()[:1] in ("{", "[") else _split(text, source.label)


def frame_grid(frame: pd.DataFrame) -> Grid:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.index.inferred_type == "string":
        frame = frame.reset_index(names="symbol", allow_duplicates=True)
    return _grid([list(frame.columns), *frame.itertuples(index=False, name=None)], first=0)


def _grid(rows: Iterable[Iterable[Any]], first: int = 1) -> Grid:
    return [(line, [_cell(value) for value in row]) for line, row in enumerate(rows, first)]


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return _INVISIBLE.sub("", value).strip()
    if pd.isna(value) is True:
        return ""
    return value if isinstance(value, float) else str(value)


def _text(source: Input, start: bytes) -> str:
    data = bytearray()
    for block in TextFile(source, start, None).blocks(0, BLOCK):
        data += block.data
        if len(data) > _LARGEST:
            raise InputError(
                f"{source.label} is larger than {_LARGEST >> 20} MiB, so it is not a list of holdings"
            )
    return decode(unix_lines(bytes(data)))


def _split(text: str, label: str) -> Iterator[Grid]:
    for delimiter in ",;\t| ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield [(reader.line_num, [_cell(cell) for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"{label}, line {reader.line_num}: {error}") from None


def _json_grid(text: str, label: str) -> Grid:
    try:
        lines = [text] if text.lstrip().startswith("[") else filter(str.strip, text.split("\n"))
        parts = [orjson.loads(line) for line in lines]
    except orjson.JSONDecodeError as error:
        raise InputError(f"{label} is neither JSON Lines nor a JSON list of objects: {error}") from None
    records = [each for part in parts for each in (part if isinstance(part, list) else [part])]
    if not all(isinstance(each, dict) for each in records):
        raise InputError(f"{label} must hold one JSON object for each holding")
    keys = list(dict.fromkeys(key for each in records for key in each))
    return _grid([keys, *([each.get(key) for key in keys] for each in records)], first=0)


def _sheets(path: Path, label: str) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with reporting(label), path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = map(book.get_sheet_by_name, book.sheet_names)
        return [_grid(sheet.to_python(skip_empty_area=False)) for sheet in sheets]
    except CalamineError as error:
        raise InputError(f"{label} cannot be opened as a workbook ({error}); save it as CSV") from None
