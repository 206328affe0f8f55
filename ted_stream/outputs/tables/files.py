"""A table that appears whole when a replay ends, or one that grows while a monitor runs."""

import io
from collections.abc import Iterable
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from time import monotonic
from typing import Any

from ted_stream.estimator.events import WindowClosed
from ted_stream.outputs.tables import parquet, text
from ted_stream.outputs.tables.table import Rows, Table, table_format
from ted_stream.pipeline.events import Event, PeriodReport, is_repeat
from ted_stream.pipeline.monitor import Monitor, Observer, Previewer
from ted_stream.storage.files import Location, atomic, check_destination, writing

_REWRITING_SHARE = 0.05  # of the time, at most, goes to moving waiting rows into a Parquet file
_GROWTH, _QUIET_SECONDS = 1 / 8, 60.0  # within a period, it takes that many new rows and that long a pause
_INSTANT = timedelta(microseconds=1)


class _TableFile(Observer):
    def __init__(self, table: Table, path: Location, inputs: Iterable[Location] = ()) -> None:
        self.path, self.periods_only = check_destination(path, inputs), table.periods_only
        self._table, self._format = table, table_format(path)
        self._reads_held = table.reads_held

    def attach(self, monitor: Monitor) -> None:
        self._monitor, self._zone = monitor, monitor.settings.sampling.zone

    def notify(self, event: Event) -> None:
        self._take(event, self._monitor)

    def _take(self, event: Event, monitor: Monitor) -> None:
        if not is_repeat(event) and (rows := self._table.rows(event, monitor)) is not None:
            with writing(self.path):
                self._write(rows)

    def _write(self, rows: Rows) -> None:
        raise NotImplementedError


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
                self._open()
                self._stack.close()

    def _open(self) -> None:
        if self._sink is None:
            self._sink = self._stack.enter_context(atomic(self.path))
            self._sink.write(self._table.header(self._format))
            if self._format == "parquet":
                schema = self._table.schema(self._zone)
                self._sink = self._stack.enter_context(parquet.group_writer(self._sink, schema))

    def _write(self, rows: Rows) -> None:
        self._open()
        if self._format == "parquet":
            self._sink.write(self._table.as_arrow(rows, self._zone))
        else:
            self._sink.writelines(self._table.as_lines(rows, self._format))


class GrowingTable(_TableFile, Previewer):
    """Gains each period's or window's rows, synced to disk, as it ends.

    With `resume`, the file's earlier rows stay. If it has the new ones too, from before a crash, nothing is
    written; if they are provisional or torn, they and all after them are replaced. So no row is lost or
    repeated, whichever checkpoint a run starts from. A file gains the table's detail columns when they are
    asked for, and never loses them.

    Parquet has to be rewritten whole, so a window's rows first wait in a JSON Lines file beside it.
    """

    def __init__(
        self, table: Table, path: Location, inputs: Iterable[Location] = (), *, resume: bool
    ) -> None:
        super().__init__(table, path, inputs)
        self._keep, self._started = resume, False
        self._last_window: datetime | None = None
        self._batched = self._format == "parquet" and not table.periods_only
        self._waiting = self.path.with_name(f".{self.path.name}.waiting")
        self._rows_waiting = self._rows_stored = 0
        self._moved = self._rested = monotonic()

    def attach(self, monitor: Monitor) -> None:
        super().attach(monitor)
        if not self.periods_only and (time := monitor.backend.last_window_time()) is not None:
            self._last_window = monitor.settings.sampling.hours.local(time)
        if self._batched and self._keep and self._waiting.exists():  # a crash left it
            self._move_waiting()

    def notify(self, event: Event) -> None:
        super().notify(event)
        if self._rows_waiting and monotonic() >= self._rested:
            grown = self._rows_waiting > _GROWTH * self._rows_stored
            if isinstance(event, PeriodReport) or (grown and monotonic() >= self._moved + _QUIET_SECONDS):
                self._move_waiting()

    def preview(self, window: WindowClosed, monitor: Monitor) -> None:
        if self._last_window is not None:  # or else the next run could not tell these rows from earlier ones
            self._take(window, monitor)

    def close(self, failed: bool) -> None:
        if self._rows_waiting and not failed:
            self._move_waiting()

    def _write(self, rows: Rows) -> None:
        start = time = rows.columns[self._table.time_column]
        if not self.periods_only:  # a provisional window may have ended at any time since the last real one
            start = time if self._last_window is None else self._last_window.astimezone(UTC) + _INSTANT
            self._last_window = time
        if not self._started and self._keep:
            self._match_columns()
        if self._was_written(start, rows):
            pass
        elif self._format != "parquet":
            text.replace_from(self.path, self._format, self._table, start if self._keep else None, rows)
        elif self._batched and self._started:
            text.replace_from(self._waiting, "json", self._table, start if self._rows_waiting else None, rows)
            self._rows_waiting += rows.count
        else:
            self._rewrite(start, self._table.as_arrow(rows, self._zone))
        self._keep = self._started = True

    def _was_written(self, start: datetime, rows: Rows) -> bool:
        """A period that was final before a crash stays as it was, though the release or the rule has changed."""
        if not (self._keep and self._monitor.from_journal and rows.count and rows.columns.get("complete")):
            return False
        if self._format == "parquet":
            return parquet.complete_rows(self.path, self._table.time_column, start) == rows.count
        return text.complete_rows(self.path, self._format, self._table, start) == rows.count

    def _match_columns(self) -> None:
        """Make the table and the file that it carries on agree, by widening the narrower."""
        plain, detailed = (list(self._table.with_detail(wanted).columns) for wanted in (False, True))
        if self._format == "parquet":
            stored = getattr(parquet.stored_schema(self.path), "names", [])
        else:
            stored = text.stored_columns(self.path, self._format)
        if stored == detailed:
            self._table = self._table.with_detail(True)
        elif stored == plain != list(self._table.columns) and self._format != "parquet":
            text.add_columns(self.path, self._format, list(self._table.detail))

    def _rewrite(self, start: datetime, new: Any) -> None:
        stored = parquet.stored_schema(self.path) if self._keep else None
        known = (new.schema, self._table.with_detail(False).schema(self._zone))
        ours = stored is not None and any(map(stored.equals, known))
        self._rows_stored = parquet.replace_from(self.path, start if ours else None, new)
        self._waiting.unlink(missing_ok=True)

    def _move_waiting(self) -> None:
        import pyarrow.json as pj

        started = monotonic()
        with writing(self.path):
            if lines := self._waiting.read_bytes().rpartition(b"\n")[0]:
                options = pj.ParseOptions(explicit_schema=self._table.schema(self._zone))
                new = pj.read_json(io.BytesIO(lines), parse_options=options)
                self._rewrite(new[0][0].as_py(), new)
        self._rows_waiting, self._moved = 0, monotonic()
        self._rested = started + (self._moved - started) / _REWRITING_SHARE
