"""A table that appears whole when a replay ends, or one that grows while a monitor runs."""

import mmap
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import datetime
from typing import Any, BinaryIO

import pyarrow as pa

from ted_stream.outputs.tables.table import Rows, Table, table_format
from ted_stream.pipeline.events import Event, is_repeat
from ted_stream.pipeline.monitor import Monitor, Observer
from ted_stream.storage.files import Location, append, atomic, check_destination, sync_folder, writing

_STAMP_BYTES = 48


class _TableFile(Observer):
    def __init__(self, table: Table, path: Location, inputs: Iterable[Location] = ()) -> None:
        self.path, self.periods_only = check_destination(path, inputs), table.periods_only
        self._table, self._format = table, table_format(path)

    @property
    def _header(self) -> bytes:
        return self._table.csv_header if self._format == "csv" else b""

    def attach(self, monitor: Monitor) -> None:
        self._monitor, self._zone = monitor, monitor.settings.sampling.zone

    def notify(self, event: Event) -> None:
        if not is_repeat(event) and (rows := self._table.rows(event, self._monitor)) is not None:
            with writing(self.path):
                self._write(rows)

    def _write(self, rows: Rows) -> None:
        raise NotImplementedError

    def _lines(self, rows: Rows) -> Iterator[bytes]:
        return self._table.as_csv(rows) if self._format == "csv" else self._table.as_json_lines(rows)

    def _parquet_writer(self, file: BinaryIO) -> Any:
        import pyarrow.parquet as pq

        return pq.ParquetWriter(file, self._table.schema(self._zone))


class WholeTable(_TableFile):
    """Takes the place of `path` when the run ends well; otherwise an older file stays as it was."""

    def __init__(self, table: Table, path: Location, inputs: Iterable[Location] = ()) -> None:
        super().__init__(table, path, inputs)
        self._stack = ExitStack()
        self._sink: Any = None

    def close(self, failed: bool) -> None:
        if failed:
            self._stack.__exit__(RuntimeError, RuntimeError("the run failed"), None)
        else:
            with writing(self.path):
                self._stack.close()

    def _write(self, rows: Rows) -> None:
        if self._sink is None:
            self._sink = self._stack.enter_context(atomic(self.path))
            self._sink.write(self._header)
            if self._format == "parquet":
                self._sink = self._stack.enter_context(self._parquet_writer(self._sink))
        if self._format == "parquet":
            self._sink.write_table(self._table.as_arrow(rows, self._zone))
        else:
            self._sink.writelines(self._lines(rows))


class GrowingTable(_TableFile):
    """Gains each period's rows, synced to disk, as the period ends.

    With `resume`, the file's rows of earlier periods stay. If it has this period's too, from before a crash,
    nothing is written; if they are provisional or torn, they and all after them are replaced. So no row is
    lost or repeated, whichever checkpoint a run starts from.
    """

    def __init__(
        self, table: Table, path: Location, inputs: Iterable[Location] = (), *, resume: bool
    ) -> None:
        super().__init__(table, path, inputs)
        self._keep = resume

    def _write(self, rows: Rows) -> None:
        if self._format == "parquet":
            self._rewrite(rows)
        else:
            self._append(rows)
        self._keep = True

    def _append(self, rows: Rows) -> None:
        with open(self.path, "a+b", buffering=0) as file:
            kept = self._bytes_before(file, rows.columns[self._table.time_column]) if self._keep else 0
            text = b"".join([b"" if kept else self._header, *self._lines(rows)])
            file.seek(kept)
            if self._keep and file.read(len(text)) == text:
                os.fsync(file.fileno())
                return
            file.truncate(kept)
            append(file, text)
        if not kept:
            sync_folder(self.path.parent)

    def _bytes_before(self, file: BinaryIO, start: datetime) -> int:
        """The length of the header and the whole rows of periods before `start`; 0 for a foreign file."""
        opening = b"" if self._format == "csv" else b'{"%b":"' % self._table.time_column.encode()
        file.seek(0)
        if file.read(len(self._header + opening)) != self._header + opening:
            return 0
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:

            def too_late(offset: int) -> bool:
                row = text.rfind(b"\n", 0, offset) + 1 + len(opening)
                return not _starts_before(text[row : row + _STAMP_BYTES], start)

            whole = text.rfind(b"\n") + 1
            return bisect_left(range(whole), True, lo=len(self._header), key=too_late)

    def _rewrite(self, rows: Rows) -> None:
        """Parquet cannot be appended to."""
        new = self._table.as_arrow(rows, self._zone)
        if self._keep and any(map(new.equals, self._row_groups())):
            return
        start = rows.columns[self._table.time_column].timestamp()
        with atomic(self.path) as file, self._parquet_writer(file) as writer:
            for group in self._row_groups() if self._keep else ():
                if len(group) and group[0][0].as_py().timestamp() < start:
                    writer.write_table(group, row_group_size=len(group))
            writer.write_table(new, row_group_size=len(new))

    def _row_groups(self) -> Iterator[Any]:
        import pyarrow.parquet as pq

        try:
            old = pq.ParquetFile(self.path)
        except (FileNotFoundError, pa.ArrowInvalid):
            return
        with old:
            if old.schema_arrow.equals(self._table.schema(self._zone)):
                yield from map(old.read_row_group, range(old.num_row_groups))


def _starts_before(row: bytes, start: datetime) -> bool:
    stamp = row.replace(b'"', b",").partition(b",")[0]
    try:
        return datetime.fromisoformat(stamp.decode()) < start
    except (ValueError, TypeError):  # a line that we did not write is not ours to remove
        return True
