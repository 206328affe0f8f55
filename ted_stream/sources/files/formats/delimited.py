"""Tables in CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ted_stream.errors import InputError
from ted_stream.sources.files.cells.table import CODED, MAX_SYMBOLS, Rows, Table, Types, whole
from ted_stream.sources.files.formats.header import find_heading
from ted_stream.sources.files.formats.text import TextFile, decode
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.read_log import shown

_NEXT_SECTION = re.compile(rb'(?m)^[ \t"]*[A-Za-z]')
_FORMS = {",": "CSV", ";": "CSV with semicolons", "\t": "CSV with tabs", " ": "CSV with spaces"}


class DelimitedTable(Table):
    """Arrow parses each block, with types if it can and else as text; Python takes the irregular ones."""

    unit = "line"

    def __init__(self, file: TextFile, lines: list[str], options: ReadOptions) -> None:
        super().__init__(file.source.label, file.source.name, "CSV")
        self._file = file
        if any(max(map(line.count, ",;\t|")) > MAX_SYMBOLS + 1 for line in lines[:100]):
            raise InputError(f"{self.label} has over {MAX_SYMBOLS:,} columns")
        heading = find_heading(lines, options.delimiter)
        if heading is None:
            content = [line for line in lines if re.search(r"\w", line)]
            if len(content) > 1 and not all(re.match("Price|Ticker|Date", line) for line in content):
                raise InputError(
                    f"{self.label}: found no rows with a time and a price, only lines such as "
                    f"{shown(content[-1])}; if the table starts further down or is split otherwise, "
                    "give --skip-rows or --delimiter"
                )
            return
        self.delimiter = heading.delimiter
        self.form = _FORMS.get(heading.delimiter, f"CSV with {heading.delimiter}")
        self.form += "" if file.encoding == "utf-8" else f", {file.encoding}"
        self.has_header = heading.names is not None
        self.names = heading.names or [""] * len(heading.rows[0])
        self.sample = [list(column) for column in zip(*heading.rows, strict=True)]
        self._skip = (options.skip_rows or 0) + heading.start
        self.titles = heading.titles
        self._until = None
        if heading.sectioned:
            self._until = _NEXT_SECTION
            self.notes.append(
                "Of a file with a title and a table of dates, only the first table is read (--skip-rows)."
            )

    def rows(self, types: Types) -> Iterator[Rows]:
        texts = {index: CODED if kind == CODED else pa.string() for index, kind in types.items()}

        def parse(data: bytes, lines: int) -> Rows:
            rows = None
            if self.delimiter != " ":
                rows = self._by_arrow(data, lines, types)
                if rows is None:
                    data = decode(data).encode()
                    rows = self._by_arrow(data, lines, texts)
            return rows or self._by_python(decode(data), types)

        return self._file.pieces(self._skip, parse, self._until)

    def _by_arrow(self, data: bytes, lines: int, types: Types) -> Rows | None:
        if b' "' in data and f'{self.delimiter} "'.encode() in data:
            return None  # Arrow would take a quote after a space for part of the cell
        try:
            table = pyarrow.csv.read_csv(pa.BufferReader(data), *self._settings(len(data), types))
        except pa.ArrowInvalid:
            return None
        rows = Rows({index: whole(table.column(str(index))) for index in types}, table.num_rows)
        if rows.size != lines:
            ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
            rows.offsets = np.flatnonzero(np.diff(ends, prepend=-1) > 1)
            if rows.size != len(rows.offsets):
                return None  # a quoted cell spans lines, or a stray quote has swallowed some
        return rows

    def _settings(self, size: int, types: Types) -> tuple[Any, Any, Any]:
        names = [str(index) for index in range(len(self.names))]
        return (
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=size + 1),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter),
            pyarrow.csv.ConvertOptions(
                include_columns=[str(index) for index in types],
                column_types={str(index): kind for index, kind in types.items()},
                null_values=[""],
                decimal_point=self.decimal or ".",
            ),
        )

    def _by_python(self, text: str, types: Types) -> Rows:
        delimiter, width = self.delimiter or ",", len(self.names)
        needed = max(index for index, name in enumerate(self.names) if name or index in types) + 1
        if delimiter == " ":
            text = re.sub(r"(?m)^ +| +$", "", text)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows, kept, offsets = Rows({}, 0), [], []
        while True:
            offset = reader.line_num
            try:
                cells = next(reader)
            except StopIteration:
                break
            except csv.Error:
                rows.faults.append((offset, "has a quote that is never closed, or an enormous cell"))
                continue
            if reader.line_num > offset + 1 and _swallows_rows(cells, delimiter, width):
                rows.faults.append((offset, "has a quote that is never closed"))
                # The swallowed lines are lost with it, and count as such.
                rows.faults += [
                    (line, "follows a stray quote") for line in range(offset + 1, reader.line_num)
                ]
            elif len(cells) == width or (needed <= len(cells) and not "".join(cells[width:]).strip()):
                kept.append(cells)
                offsets.append(offset)
            elif line := delimiter.join(cells).strip(delimiter + " \t\0\x1a\ufeff"):
                if line.startswith("#") or not re.search(r"\d", line) or _is_prose(cells):
                    rows.remarks += 1
                else:
                    rows.faults.append(
                        (offset, f"has {len(cells)} cells where {width} are expected: {shown(line)}")
                    )
        rows.size, rows.offsets = len(kept), np.array(offsets, np.int64)
        rows.columns = {index: pa.array([cells[index] for cells in kept], pa.string()) for index in types}
        return rows


def _swallows_rows(cells: list[str], delimiter: str, width: int) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= width - 1 and re.search(r"\d", line) for line in later_lines)


def _is_prose(cells: list[str]) -> bool:
    """A footer such as "Downloaded on 1 March 2024"."""
    return len(cells) == 1 and bool(re.match(r"\W*[^\W\d]{2,}:? ", cells[0]))
