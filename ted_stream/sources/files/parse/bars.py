"""Dating a bar's close at the bar's end."""

from typing import Any

import numpy as np
import pandas as pd

from ted_stream.arrays import Ints
from ted_stream.market.durations import DAY, MILLISECOND, SECOND
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.cells.stamps import match_date

_FEW = 20  # steps between bars


def usual_length(bars: TickBatch, stated: int | None) -> int | None:
    """The commonest step from a symbol's bar to its next. The file's name may have `stated` a length."""
    order = np.lexsort((bars.time, bars.symbol))
    steps = np.diff(bars.time[order])[np.diff(bars.symbol[order]) == 0]
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    if not len(lengths):
        return stated or (DAY if (bars.time % DAY == 0).all() else None)
    usual = int(lengths[counts.argmax()])
    if stated and usual % stated == 0 and (counts.sum() < _FEW or stated in lengths):
        return stated
    return DAY if 0.9 * DAY < usual < 6 * DAY else usual


def bar_ends(starts: Ints, length: int, zone: str | None) -> Ints:
    """A day's bar ends at the same time on the wall, which is not 24 hours later when the clocks change."""
    if length % DAY or zone is None or zone == "UTC":
        return starts + length
    walls = _walls(starts, zone) + pd.Timedelta(length)
    ends = walls.tz_localize(zone, ambiguous=np.ones(len(walls), np.bool_), nonexistent="shift_forward")
    return np.asarray(ends.as_unit("ns").asi8)


def are_days(time: Ints, zone: str | None, first_stamp: str) -> bool:
    """Whether stamps name days and not instants: dates alone, or several local midnights and nothing else."""
    if zone is None or any((_walls(part, zone).asi8 % DAY).any() for part in (time[:2], time)):
        return False
    date = match_date(first_stamp)
    return bool(np.ptp(time)) or (date is not None and "H" not in date.groupdict())


def _walls(time: Ints, zone: str) -> Any:
    return pd.DatetimeIndex(time.view("M8[ns]"), tz="UTC").tz_convert(zone).tz_localize(None)


def whole_seconds(ends: Ints) -> Ints:
    """Move a close time such as 09:34:59.999, the last instant in its bar, to the bar's end."""
    left = -ends % SECOND
    return np.where(left <= MILLISECOND, ends + left, ends)
