"""CSV and JSON Lines files that grow."""

import csv
import mmap
import os
from bisect import bisect_left
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import orjson

from ted_stream.outputs.tables.table import Format, Rows, Table
from ted_stream.storage.files import append, atomic, sync_folder

_STAMP_BYTES = 48
_LONGEST_LINE = 1 << 16


def stored_columns(path: Path, form: Format) -> list[str]:
    """The names in a file's first line; none if there is no such line."""
    try:
        with path.open("rb") as file:
            line = file.readline(_LONGEST_LINE)
        return line.decode().rstrip("\r\n").split(",") if form == "csv" else list(orjson.loads(line))
    except (FileNotFoundError, ValueError, TypeError):
        return []


def add_columns(path: Path, form: Format, names: list[str]) -> None:
    """Give every row an empty cell in each new column, and leave the rest of it as it is."""
    with path.open("rb") as old, atomic(path) as new:
        if form == "csv":
            new.write(b",".join([old.readline().rstrip(b"\r\n"), *map(str.encode, names)]) + b"\n")
        nulls = b"," + orjson.dumps(dict.fromkeys(names))[1:]
        quotes = 0
        for line in old:
            quotes += line.count(b'"')
            if line.endswith(b"\n") and form == "csv" and quotes % 2 == 0:  # or else it ends inside a cell
                line = line.rstrip(b"\r\n") + b"," * len(names) + b"\n"
            elif line.endswith((b"}\n", b"}\r\n")) and form == "json":
                line = line.rstrip()[:-1] + nulls + b"\n"
            new.write(line)


def replace_from(path: Path, form: Format, table: Table, start: datetime | None, rows: Rows) -> None:
    """Keep the file's rows before `start` (None keeps none), and put `rows` after them.

    A file that already has `rows` there is left alone.
    """
    header = table.header(form)
    with open(path, "a+b", buffering=0) as file:
        kept = 0 if start is None else _bytes_before(file, form, table, start)
        text = b"".join([b"" if kept else header, *table.as_lines(rows, form)])
        file.seek(kept)
        if start is not None and rows.count and file.read(len(text)) == text:
            os.fsync(file.fileno())
            return
        file.truncate(kept)
        append(file, text)
    if not kept:
        sync_folder(path.parent)


def complete_rows(path: Path, form: Format, table: Table, start: datetime) -> int:
    """How many whole rows the file has of the period that begins at `start`, if they say that it is complete."""
    if stored_columns(path, form) != list(table.columns):
        return 0
    with path.open("rb") as file:
        first, stop = (
            _bytes_before(file, form, table, time) for time in (start, start + timedelta.resolution)
        )
        file.seek(first)
        lines = file.read(stop - first).decode(errors="replace").splitlines()
    try:
        row = next(csv.DictReader(lines, list(table.columns))) if form == "csv" else orjson.loads(lines[0])
    except (StopIteration, IndexError, ValueError, csv.Error):
        return 0
    return len(lines) if row["complete"] in (True, "true") else 0


def _bytes_before(file: BinaryIO, form: Format, table: Table, start: datetime) -> int:
    """The length of the header and the whole rows before `start`; 0 for a foreign file."""
    header = table.header(form)
    opening = b"" if form == "csv" else b'{"%b":"' % table.time_column.encode()
    file.seek(0)
    if file.read(len(header + opening)) != header + opening:
        return 0
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:

        def too_late(offset: int) -> bool:
            row = text.rfind(b"\n", 0, offset) + 1 + len(opening)
            return not _starts_before(text[row : row + _STAMP_BYTES], start)

        whole = text.rfind(b"\n") + 1
        return bisect_left(range(whole), True, lo=len(header), key=too_late)


def _starts_before(row: bytes, start: datetime) -> bool:
    stamp = row.replace(b'"', b",").partition(b",")[0]
    try:
        return datetime.fromisoformat(stamp.decode()) < start
    except (ValueError, TypeError):  # a line that we did not write is not ours to remove
        return True
