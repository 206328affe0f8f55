"""Dating a bar's close at the bar's end."""

import numpy as np

from ted_stream.arrays import Ints
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.options import DAY

_SECOND = 10**9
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


def whole_seconds(ends: Ints) -> Ints:
    """Move a close time such as 09:34:59.999, the last instant in its bar, to the bar's end."""
    left = -ends % _SECOND
    return np.where(left <= _SECOND // 1000, ends + left, ends)
