"""The table of `--series`: a row for each window, target and factor held."""

from datetime import datetime

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.estimator.events import WindowClosed
from ted_stream.outputs.tables.table import Labels, Rows, Table
from ted_stream.pipeline.events import Event
from ted_stream.pipeline.monitor import Monitor
from ted_stream.pipeline.settings import Settings

_BETAS = ("current", "stderr", "rolling", "hedge")


def series_rows(time: datetime, held: Floats, settings: Settings) -> Rows:
    """`held` is as `held_now` gives it."""
    targets, factors = held[:, :2].T.astype(np.int64)
    names = {"target": Labels(settings.targets, targets), "factor": Labels(settings.factors, factors)}
    return Rows(len(held), {"time": time, **names, **dict(zip(_BETAS, held[:, 2:].T, strict=True))})


def _rows(window: Event, monitor: Monitor) -> Rows | None:
    if not isinstance(window, WindowClosed):
        return None
    settings = monitor.settings
    return series_rows(settings.sampling.hours.local(window.time or 0), monitor.backend.held(), settings)


SERIES = Table(
    {"time": "time", "target": "text", "factor": "text", **dict.fromkeys(_BETAS, "float")},
    _rows,
    periods_only=False,
    reads_held=True,
)
