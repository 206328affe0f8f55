"""The form in which every source hands over prices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ted_stream.arrays import Bools, Floats, Ints

# In place of a price: the symbol's feed was lost at this time, so its price is unknown until its next tick.
# It travels as a tick so that a recording, which holds nothing else, replays to the same increments.
OUTAGE = -1e300


@dataclass(frozen=True)
class TickBatch:
    """Prices in arrival order, as three arrays of one length."""

    time: Ints  # nanoseconds since the epoch, UTC, at which the price was known (a bar's end)
    symbol: NDArray[np.int32]  # position in the source's list of symbols
    price: Floats

    def __len__(self) -> int:
        return len(self.time)


NO_TICKS = TickBatch(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0))


def select(ticks: TickBatch, rows: slice | Bools | Ints) -> TickBatch:
    return TickBatch(ticks.time[rows], ticks.symbol[rows], ticks.price[rows])


def join(batches: list[TickBatch]) -> TickBatch:
    batches = [each for each in batches if len(each)] or [NO_TICKS]
    if len(batches) == 1:
        return batches[0]
    return TickBatch(
        np.concatenate([each.time for each in batches]),
        np.concatenate([each.symbol for each in batches]),
        np.concatenate([each.price for each in batches]),
    )
