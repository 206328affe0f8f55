"""The table of `--hedge-out`: a row for each window, target and line of its hedge."""

import numpy as np

from ted_stream.estimator.events import WindowClosed
from ted_stream.outputs.tables.table import Labels, Rows, Table
from ted_stream.pipeline.events import Event
from ted_stream.pipeline.hedges import hedge_ticket
from ted_stream.pipeline.monitor import Monitor

_FIGURES = ("beta", "value", "units")


def _rows(window: Event, monitor: Monitor) -> Rows | None:
    if not isinstance(window, WindowClosed):
        return None
    settings = monitor.settings
    tickets = [hedge_ticket(monitor, target) for target in settings.targets]
    targets = np.repeat(np.arange(len(tickets)), [len(each.lines) for each in tickets])
    columns = {
        "time": settings.sampling.hours.local(window.time or 0),
        "target": Labels(settings.targets, targets),
        "instrument": Labels(settings.factors, np.concatenate([each.lines for each in tickets])),
        **{name: np.concatenate([getattr(each, name) for each in tickets]) for name in _FIGURES},
    }
    return Rows(len(targets), columns)


HEDGES = Table(
    {"time": "time", "target": "text", "instrument": "text", **dict.fromkeys(_FIGURES, "float")},
    _rows,
    periods_only=False,
)
