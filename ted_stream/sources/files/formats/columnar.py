"""Tables whose columns come with types: Parquet, Feather, frames in memory and Dukascopy's binary ticks."""

import datetime
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ted_stream.errors import InputError
from ted_stream.sources.files.cells.table import (
    CODED,
    Array,
    Rows,
    Table,
    Types,
    ahead,
    as_text,
    sample_size,
    whole,
)
from ted_stream.sources.files.formats.inputs import Input, reporting

_PIECE_ROWS = 1 << 17
_PIECE_CELLS = 1 << 19
_BI5_ROW = np.dtype([("time", ">u4"), ("ask", ">u4"), ("bid", ">u4"), ("volumes", "V8")])
_BI5_LIMIT = 1 << 27  # bytes of one hour's ticks


class _Typed(Table):
    def _describe(self, names: Iterable[object], columns: Iterable[Array]) -> None:
        self.names = [str(name).strip() for name in names]
        columns = list(columns)
        self.fractional = {at for at, column in enumerate(columns) if pa.types.is_floating(column.type)}
        heads = (as_text(whole(column[: sample_size(len(self.names))])) for column in columns)
        self.sample = [[(cell or "").strip() for cell in head.to_pylist()] for head in heads]

    def _pieces(self, batches: Iterable[list[Array]], types: Types, total: int | None) -> Iterator[Rows]:
        done, step = 0, _piece_rows(types)
        for columns in batches:
            for start in range(0, len(columns[0]), step):
                piece = [whole(column[start : start + step]) for column in columns]
                size = len(piece[0])
                fraction = (done + size) / total if total else 0.0
                yield Rows(dict(zip(types, piece, strict=True)), size, fraction, first=done + 1)
                done += size


class MemoryTable(_Typed):
    """Columns that are already in memory."""

    def __init__(
        self, label: str, name: str, form: str, names: Iterable[object], columns: list[Array]
    ) -> None:
        super().__init__(label, name, form)
        self._columns = columns
        self._describe(names, columns)

    def rows(self, types: Types) -> Iterator[Rows]:
        return self._pieces([[self._columns[index] for index in types]], types, len(self._columns[0]))


class ParquetTable(_Typed):
    def __init__(self, source: Input, path: Path) -> None:
        super().__init__(source.label, source.name, "Parquet")
        self._path = path
        with reporting(self.label), self._open() as file:
            self._fields = file.schema_arrow.names
            if len(set(self._fields)) < len(self._fields):
                raise InputError(f"{self.label} has two columns of the same name")
            head = next(file.iter_batches(sample_size(len(self._fields)), use_threads=False), None)
            self._describe(self._fields, head.columns if head is not None else [])

    def _open(self, coded: list[str] | None = None) -> Any:
        # Without a buffer, a column of a row group is read whole, however long.
        return pq.ParquetFile(self._path, read_dictionary=coded, buffer_size=1 << 16, pre_buffer=False)

    def rows(self, types: Types) -> Iterator[Rows]:
        names = [self._fields[index] for index in types]
        coded = [self._fields[index] for index, kind in types.items() if kind == CODED]
        with reporting(self.label):
            with self._open() as file:
                coded = [name for name in coded if not pa.types.is_nested(file.schema_arrow.field(name).type)]
            with self._open(coded) as file:
                batches = file.iter_batches(_piece_rows(types), columns=names, use_threads=False)
                with closing(ahead(batches)) as fetched:
                    columns = ([batch.column(name) for name in names] for batch in fetched)
                    yield from self._pieces(columns, types, file.metadata.num_rows)


class FeatherTable(_Typed):
    """Arrow's file format, which is Feather, or its stream format."""

    def __init__(self, source: Input, path: Path) -> None:
        super().__init__(source.label, source.name, "Feather")
        self._path = path
        for batch in self._batches():
            if batch.num_rows:
                self._describe(batch.schema.names, batch.columns)
                break

    def _batches(self) -> Iterator[Any]:
        with reporting(self.label), pa.OSFile(str(self._path)) as file:
            is_file = file.read(6) == b"ARROW1"
            file.seek(0)
            if is_file:
                reader = pa.ipc.open_file(file)
                for index in range(reader.num_record_batches):
                    self._fraction = (index + 1) / reader.num_record_batches
                    yield reader.get_batch(index)
            else:
                for batch in pa.ipc.open_stream(file):
                    self._fraction = file.tell() / file.size()
                    yield batch

    def rows(self, types: Types) -> Iterator[Rows]:
        columns = ([batch.column(index) for index in types] for batch in self._batches())
        for rows in self._pieces(columns, types, None):
            rows.fraction = self._fraction
            yield rows


def frame_table(frame: Any) -> Table:
    """A pandas frame or series, or anything that Arrow can read, such as a Polars frame."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("price" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        table = pa.table(frame if hasattr(frame, "__arrow_c_stream__") else frame.collect())
        return MemoryTable("the frame", "", "frame", table.column_names, table.columns)
    named: list[tuple[object, Any]] = []
    index = frame.index
    if not isinstance(index, pd.RangeIndex) or index.name is not None:
        levels = [(name, index.get_level_values(level)) for level, name in enumerate(index.names)]
        named += [
            (name or "", values) for name, values in levels if name is None or name not in frame.columns
        ]
    for position, name in enumerate(frame.columns):
        parts = [str(part) for part in name if part != ""] if isinstance(name, tuple) else [name]
        named.append((parts[0] if len(parts) == 1 else tuple(parts), frame.iloc[:, position]))
    columns = [_from_pandas(values) for _, values in named]
    return MemoryTable("the frame", "", "frame", [name for name, _ in named], columns)


def _from_pandas(values: Any) -> Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        periods = pd.PeriodIndex(values)
        ends = (periods + 1).to_timestamp()
        # A day or more stands under its last date, like any close.
        whole_days = (ends - periods.to_timestamp()).min() >= pd.Timedelta(days=1)
        values = periods.to_timestamp(how="end").normalize() if whole_days else ends
    try:
        # Arrow would move Python stamps of mixed zones into the first one's, and drop their nanoseconds.
        if values.dtype != object or pd.api.types.infer_dtype(values) != "datetime":
            return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array([None if pd.isna(cell) is True else str(cell) for cell in values], pa.string())


def bi5_table(source: Input) -> Table:
    """One hour of Dukascopy ticks. Only the path tells which, and it counts months from 0."""
    match = re.search(r"(\d{4})/(\d\d)/(\d\d)/(\d\d)h_ticks\.bi5$", source.name, re.IGNORECASE)
    try:
        year, month, day, hour = map(int, match.groups() if match else ())
        start = datetime.datetime(year, month + 1, day, hour, tzinfo=datetime.UTC)
    except ValueError:
        raise InputError(
            f"{source.label}: a .bi5 file needs Dukascopy's folders for its symbol and hour, "
            "as in EURUSD/2024/00/31/14h_ticks.bi5 for 31 January"
        ) from None
    with source.open() as content:
        data = content.read(_BI5_LIMIT)
    if len(data) % _BI5_ROW.itemsize:
        raise InputError(f"{source.label} is damaged or cut short: it does not hold whole 20-byte ticks")
    ticks = np.frombuffer(data, _BI5_ROW)
    time = pa.array(ticks["time"].astype(np.int64) + int(start.timestamp()) * 1000, pa.timestamp("ms", "UTC"))
    columns = [time, *(pa.array(ticks[side].astype(np.int64)) for side in ("ask", "bid"))]
    return MemoryTable(source.label, source.name, "bi5", ["time", "ask_points", "bid_points"], columns)


def _piece_rows(types: Types) -> int:
    return max(64, min(_PIECE_ROWS, _PIECE_CELLS // len(types)))
