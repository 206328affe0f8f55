"""A table as one file for each period, which a name with `{period}` asks for."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from ted_stream.errors import InputError
from ted_stream.market.durations import DAY, parse_duration
from ted_stream.outputs.tables.files import GrowingTable
from ted_stream.outputs.tables.table import Table, table_format
from ted_stream.pipeline.events import Event, PeriodReport
from ted_stream.pipeline.monitor import Monitor, Observer
from ted_stream.storage.files import Location, check_destination, writing

PLACEHOLDER = "{period}"


class TableByPeriod(Observer):
    """Writes a period's file as the period ends, as a growing table would its rows. It touches no other."""

    periods_only = True

    def __init__(self, table: Table, path: Location, inputs: Iterable[Location], *, resume: bool) -> None:
        self._table, self._inputs, self._resume = table, list(inputs), resume
        self._pattern = Path(path).expanduser()
        if not table.periods_only:
            raise InputError(f"cannot write {path}: only --out and --risk take {PLACEHOLDER}")
        if PLACEHOLDER in str(self._pattern.parent):
            raise InputError(f"cannot write {path}: put {PLACEHOLDER} in the file's name, not the folder's")
        table_format(path)
        with writing(path):
            self._pattern.parent.mkdir(exist_ok=True)
        check_destination(path, self._inputs)

    def attach(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def notify(self, event: Event) -> None:
        if isinstance(event, PeriodReport):
            label = _label(event.start, self._monitor.settings.sampling.period)
            path = self._pattern.with_name(self._pattern.name.replace(PLACEHOLDER, label))
            file = GrowingTable(self._table, path, self._inputs, resume=self._resume)
            file.attach(self._monitor)
            file.notify(event)


def _label(start: datetime, period: str | int) -> str:
    """It rests on the start alone, since a provisional period's end may move. Labels sort by time."""
    if isinstance(period, str) and (period.isalpha() or parse_duration(period, "--period") % DAY == 0):
        return (start + timedelta(hours=12)).date().isoformat()  # a session may open the evening before
    moment = start.astimezone(UTC)  # a local hour can come twice
    return f"{moment:%Y-%m-%dT%H%M%S}Z" + f"{moment.microsecond:06}" * bool(moment.microsecond)
