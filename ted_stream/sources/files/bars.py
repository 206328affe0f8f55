"""Dating a bar's close at the bar's end."""

import numpy as np
import pandas as pd

from ted_stream.arrays import Ints
from ted_stream.market.durations import DAY, MILLISECOND, SECOND
from ted_stream.market.ticks import TickBatch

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
    if length % DAY or zone in (None, "UTC"):
        return starts + length
    walls = pd.to_datetime(starts, utc=True).tz_convert(zone).tz_localize(None) + pd.Timedelta(length)
    ends = walls.tz_localize(zone, ambiguous=np.ones(len(walls), np.bool_), nonexistent="shift_forward")
    return np.asarray(ends.as_unit("ns").asi8)


def whole_seconds(ends: Ints) -> Ints:
    """Move a close time such as 09:34:59.999, the last instant in its bar, to the bar's end."""
    left = -ends % SECOND
    return np.where(left <= MILLISECOND, ends + left, ends)
