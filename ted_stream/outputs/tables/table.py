"""A table's columns and rows, and the same rows as CSV, JSON Lines and Arrow."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import orjson
import pyarrow as pa

from ted_stream.arrays import Ints
from ted_stream.errors import InputError
from ted_stream.pipeline.events import Event
from ted_stream.pipeline.monitor import Monitor
from ted_stream.storage.files import Location

Kind = Literal["time", "text", "float", "int", "bool"]
Format = Literal["csv", "parquet", "json"]

_FORMATS: dict[str, Format] = {
    ".csv": "csv",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".jsonl": "json",
    ".ndjson": "json",
}
_ROWS_AT_ONCE = 1 << 14


class Labels(NamedTuple):
    """A column of text: `names[codes[i]]` in row i."""

    names: Sequence[str]
    codes: Ints


@dataclass(frozen=True)
class Rows:
    """Rows of one moment. A column is an array, `Labels`, or one value for all; NaN and None are empty."""

    count: int
    columns: Mapping[str, Any]


@dataclass(frozen=True)
class Table:
    """The first column is the time by which rows are ordered. `rows` gives an event's, if it has any.

    `detail` are further columns that `rows` fills, which `with_detail` puts after the others.
    """

    columns: Mapping[str, Kind]
    rows: Callable[[Event, Monitor], Rows | None]
    periods_only: bool = True
    reads_held: bool = False  # and nothing else of a window, so that a cluster can fill it
    detail: Mapping[str, Kind] = field(default_factory=dict)

    @property
    def time_column(self) -> str:
        return next(iter(self.columns))

    def with_detail(self, wanted: bool) -> "Table":
        plain = {name: kind for name, kind in self.columns.items() if name not in self.detail}
        return replace(self, columns={**plain, **self.detail} if wanted else plain)

    def header(self, form: Format) -> bytes:
        return (",".join(self.columns) + "\n").encode() if form == "csv" else b""

    def schema(self, zone: str) -> Any:
        types = {"time": pa.timestamp("us", zone), "text": pa.string(), "float": pa.float64()}
        types |= {"int": pa.int64(), "bool": pa.bool_()}
        return pa.schema((name, types[kind]) for name, kind in self.columns.items())

    def as_arrow(self, rows: Rows, zone: str) -> Any:
        schema = self.schema(zone)
        columns = [_arrow_column(rows.columns.get(each.name), each.type, rows.count) for each in schema]
        return pa.table(columns, schema=schema)

    def as_lines(self, rows: Rows, form: Format) -> Iterator[bytes]:
        return self.as_csv(rows) if form == "csv" else self.as_json_lines(rows)

    def as_csv(self, rows: Rows) -> Iterator[bytes]:
        """Whole lines, without a header."""
        for records in self._records(rows, csv_cell):
            yield "".join(",".join(record) + "\n" for record in records).encode()

    def as_json_lines(self, rows: Rows) -> Iterator[bytes]:
        for records in self._records(rows, _json_cell):
            objects = (dict(zip(self.columns, record, strict=True)) for record in records)
            yield b"".join(orjson.dumps(each, option=orjson.OPT_APPEND_NEWLINE) for each in objects)

    def _records(self, rows: Rows, cell: Callable[[Any], Any]) -> Iterator[Iterator[tuple[Any, ...]]]:
        for first in range(0, rows.count, _ROWS_AT_ONCE):
            part = slice(first, min(first + _ROWS_AT_ONCE, rows.count))
            yield zip(*(_cells(rows.columns.get(name), part, cell) for name in self.columns), strict=True)


def table_format(path: Location) -> Format:
    if (ending := Path(path).suffix.lower()) not in _FORMATS:
        raise InputError(f"cannot tell the format of {path}: end its name in .csv, .parquet or .jsonl")
    return _FORMATS[ending]


def csv_cell(value: object) -> str:
    """Text stays text in a spreadsheet, even where it would look like a formula."""
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value)
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return "" if value is None else str(_json_cell(value))
    if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
        value = f"'{value}"
    return '"' + value.replace('"', '""') + '"' if any(mark in value for mark in ',;"\t\r\n') else value


def _json_cell(value: object) -> object:
    return value.isoformat() if isinstance(value, datetime) else value


def _cells(column: Any, part: slice, cell: Callable[[Any], Any]) -> list[Any]:
    if isinstance(column, Labels):
        names = list(map(cell, column.names))
        return [names[code] for code in column.codes[part].tolist()]
    if isinstance(column, np.ndarray):
        return list(map(cell, column[part].tolist()))
    return [cell(column)] * (part.stop - part.start)


def _arrow_column(column: Any, kind: Any, count: int) -> Any:
    if isinstance(column, Labels):
        return pa.array(column.names, kind).take(column.codes)
    if isinstance(column, np.ndarray):
        return pa.array(column, kind, from_pandas=True)
    return pa.repeat(pa.scalar(column, kind), count)
