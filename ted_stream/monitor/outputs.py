"""`--out`: a table that appears whole when a replay ends, or one that grows while a monitor runs."""

import mmap
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import pyarrow as pa

from ted_stream.errors import InputError
from ted_stream.monitor import table
from ted_stream.monitor.events import Event, Observer, PeriodReport
from ted_stream.storage import atomic, sync_folder

if TYPE_CHECKING:
    from ted_stream.monitor.core import Monitor

Location = str | os.PathLike[str]

_FORMATS = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".jsonl": "json", ".ndjson": "json"}
_JSON_OPENING = b'{"period_start":"'
_STAMP_BYTES = 48


def check_destination(path: Location, others: Iterable[Location] = ()) -> Path:
    """Where to write `path`, links followed. Refuses a place that cannot be written or is one of `others`."""
    real = Path(path).expanduser().resolve()
    if real.exists() and not real.is_file():
        raise InputError(
            f"cannot write {path}: it is {'a folder' if real.is_dir() else 'not a regular file'}"
        )
    if not real.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {Path(path).parent}")
    if not os.access(real.parent, os.W_OK) or (real.exists() and not os.access(real, os.W_OK)):
        raise InputError(f"cannot write {path}: permission denied")
    for other in map(Path, others):
        if other.resolve() == real or (real.exists() and other.exists() and real.samefile(other)):
            raise InputError(f"will not write over {path}: this run reads it, or writes something else to it")
    return real


@contextmanager
def writing(path: Location) -> Iterator[None]:
    """Name the file in an error such as a full disk."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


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


def append(file: BinaryIO, data: bytes) -> None:
    """Add to an unbuffered file and sync it. If that fails, as on a full disk, the file is left as it was."""
    length, rest = file.seek(0, os.SEEK_END), memoryview(data)
    try:
        while rest:
            rest = rest[file.write(rest) :]
        os.fsync(file.fileno())
    except BaseException:
        file.truncate(length)
        raise


def _starts_before(row: bytes, start: datetime) -> bool:
    stamp = row.replace(b'"', b",").partition(b",")[0]
    try:
        return datetime.fromisoformat(stamp.decode()) < start
    except (ValueError, TypeError):  # a line that we did not write is not ours to remove
        return True
