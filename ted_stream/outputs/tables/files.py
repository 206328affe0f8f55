"""`--out`: a table that appears whole when a replay ends, or one that grows while a monitor runs."""

import mmap
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import pyarrow as pa

from ted_stream.errors import InputError
from ted_stream.outputs.tables import betas as table
from ted_stream.pipeline.events import Event, PeriodReport
from ted_stream.pipeline.monitor import Observer
from ted_stream.storage.files import Location, append, atomic, check_destination, sync_folder, writing

if TYPE_CHECKING:
    from ted_stream.pipeline.monitor import Monitor


_FORMATS = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".jsonl": "json", ".ndjson": "json"}
_JSON_OPENING = b'{"period_start":"'
_STAMP_BYTES = 48


class _Table(Observer):
    periods_only = True

    def __init__(self, path: Location, inputs: Iterable[Location] = ()) -> None:
        self.path = check_destination(path, inputs)
        if Path(path).suffix.lower() not in _FORMATS:
            raise InputError(f"cannot tell the format of {path}: end its name in .csv, .parquet or .jsonl")
        self._format = _FORMATS[Path(path).suffix.lower()]
        self._header = table.CSV_HEADER if self._format == "csv" else b""
        self._zone = "UTC"

    def attach(self, monitor: "Monitor") -> None:
        self._zone = monitor.settings.sampling.zone

    def notify(self, event: Event) -> None:
        if isinstance(event, PeriodReport):
            with writing(self.path):
                self._write(event)

    def _write(self, report: PeriodReport) -> None:
        raise NotImplementedError

    def _lines(self, report: PeriodReport) -> Iterator[bytes]:
        return table.as_csv(report) if self._format == "csv" else table.as_json_lines(report)

    def _parquet_writer(self, file: BinaryIO) -> Any:
        import pyarrow.parquet as pq

        return pq.ParquetWriter(file, table.schema(self._zone))


class WholeTable(_Table):
    """Takes the place of `path` when the run ends well; otherwise an older file stays as it was."""

    def __init__(self, path: Location, inputs: Iterable[Location] = ()) -> None:
        super().__init__(path, inputs)
        self._stack = ExitStack()
        self._sink: Any = None

    def close(self, failed: bool) -> None:
        if failed:
            self._stack.__exit__(RuntimeError, RuntimeError("the run failed"), None)
        else:
            with writing(self.path):
                self._stack.close()

    def _write(self, report: PeriodReport) -> None:
        if self._sink is None:
            self._sink = self._stack.enter_context(atomic(self.path))
            self._sink.write(self._header)
            if self._format == "parquet":
                self._sink = self._stack.enter_context(self._parquet_writer(self._sink))
        if self._format == "parquet":
            self._sink.write_table(table.as_arrow(report, self._zone))
        else:
            self._sink.writelines(self._lines(report))


class GrowingTable(_Table):
    """Gains each period's rows, synced to disk, as the period ends.

    With `resume`, the file's rows of earlier periods stay. If it has this period's too, from before a crash,
    nothing is written; if they are provisional or torn, they and all after them are replaced. So no row is
    lost or repeated, whichever checkpoint a run starts from.
    """

    def __init__(self, path: Location, inputs: Iterable[Location] = (), *, resume: bool) -> None:
        super().__init__(path, inputs)
        self._keep = resume

    def _write(self, report: PeriodReport) -> None:
        if report.repeated and not report.provisional:
            return
        if self._format == "parquet":
            self._rewrite(report)
        else:
            self._append(report)
        self._keep = True

    def _append(self, report: PeriodReport) -> None:
        with open(self.path, "a+b", buffering=0) as file:
            kept = self._bytes_before(file, report.start) if self._keep else 0
            rows = b"".join([b"" if kept else self._header, *self._lines(report)])
            file.seek(kept)
            if self._keep and file.read(len(rows)) == rows:
                os.fsync(file.fileno())
                return
            file.truncate(kept)
            append(file, rows)
        if not kept:
            sync_folder(self.path.parent)

    def _bytes_before(self, file: BinaryIO, start: datetime) -> int:
        """The length of the header and the whole rows of periods before `start`; 0 for a foreign file."""
        opening = b"" if self._format == "csv" else _JSON_OPENING
        file.seek(0)
        if file.read(len(self._header + opening)) != self._header + opening:
            return 0
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:

            def too_late(offset: int) -> bool:
                row = text.rfind(b"\n", 0, offset) + 1 + len(opening)
                return not _starts_before(text[row : row + _STAMP_BYTES], start)

            whole = text.rfind(b"\n") + 1
            return bisect_left(range(whole), True, lo=len(self._header), key=too_late)

    def _rewrite(self, report: PeriodReport) -> None:
        """Parquet cannot be appended to."""
        rows = table.as_arrow(report, self._zone)
        if self._keep and any(map(rows.equals, self._row_groups())):
            return
        with atomic(self.path) as file, self._parquet_writer(file) as writer:
            for group in self._row_groups() if self._keep else ():
                if len(group) and group["period_start"][0].as_py().timestamp() < report.start.timestamp():
                    writer.write_table(group, row_group_size=len(group))
            writer.write_table(rows, row_group_size=len(rows))

    def _row_groups(self) -> Iterator[Any]:
        import pyarrow.parquet as pq

        try:
            old = pq.ParquetFile(self.path)
        except (FileNotFoundError, pa.ArrowInvalid):
            return
        with old:
            if old.schema_arrow.equals(table.schema(self._zone)):
                yield from map(old.read_row_group, range(old.num_row_groups))


def _starts_before(row: bytes, start: datetime) -> bool:
    stamp = row.replace(b'"', b",").partition(b",")[0]
    try:
        return datetime.fromisoformat(stamp.decode()) < start
    except (ValueError, TypeError):  # a line that we did not write is not ours to remove
        return True
