"""The table of `--series`: a row for each window, target and factor held."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.estimator.events import WindowClosed
from ted_stream.estimator.stream import Stream
from ted_stream.outputs.tables.table import Labels, Rows, Table
from ted_stream.pipeline.events import Event
from ted_stream.pipeline.monitor import Monitor
from ted_stream.pipeline.settings import Settings

_BETAS = ("current", "stderr", "rolling", "hedge")


def held_now(stream: Stream, targets: Sequence[int]) -> Floats:
    """A row for each factor that these targets hold: the positions of both, and then `_BETAS`."""
    parts = [np.empty((0, 2 + len(_BETAS)))]
    for target in targets:
        name = stream.targets[target]
        now = stream.current(name)
        held = np.flatnonzero(np.nan_to_num(now.beta.to_numpy()))
        if len(held):
            betas = now.beta, now.stderr, stream.rolling(name).beta, stream.hedge(name)
            values = [each.to_numpy()[held] + 0.0 for each in betas]  # no negative zeros
            parts.append(np.column_stack([np.full(len(held), target), held, *values]))
    return np.concatenate(parts)


def series_rows(time: datetime, held: Floats, settings: Settings) -> Rows:
    """`held` is as `held_now` gives it."""
    targets, factors = held[:, :2].T.astype(np.int64)
    names = {"target": Labels(settings.targets, targets), "factor": Labels(settings.factors, factors)}
    return Rows(len(held), {"time": time, **names, **dict(zip(_BETAS, held[:, 2:].T, strict=True))})


def _rows(window: Event, monitor: Monitor) -> Rows | None:
    if not isinstance(window, WindowClosed):
        return None
    settings = monitor.settings
    held = held_now(monitor.stream, range(len(settings.targets)))
    return series_rows(settings.sampling.hours.local(window.time or 0), held, settings)


SERIES = Table(
    {"time": "time", "target": "text", "factor": "text", **dict.fromkeys(_BETAS, "float")},
    _rows,
    periods_only=False,
)
