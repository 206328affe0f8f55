"""Ticks that a feed sends again after a restart, though the open interval has them already."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ted_stream.market.ticks import TickBatch, select


class Repeats:
    """`last` has each symbol's last sampled `time` and `price`. The state was sampled up to `resumed`."""

    def __init__(self, last: NDArray[Any], resumed: int) -> None:
        self._time, self._price, self._resumed = last["time"].copy(), last["price"].copy(), resumed
        self._latest = int(self._time.max())

    def backdate(self, ticks: TickBatch) -> TickBatch:
        """Stamp the repeats as `resumed`, so that they are skipped and counted like any other overlap.

        The ticks are in time order. Those of a symbol's last stamp are repeats up to the one of its last price.
        """
        if not len(ticks) or ticks.time[0] > self._latest:
            return ticks
        last = self._time[ticks.symbol]
        repeated = ticks.time < last
        for row in np.flatnonzero(ticks.time == last):
            symbol = ticks.symbol[row]
            repeated[row] = not np.isnan(self._price[symbol])
            if ticks.price[row] == self._price[symbol]:
                self._price[symbol] = np.nan
        time = np.where(repeated, np.minimum(ticks.time, self._resumed), ticks.time)
        return select(TickBatch(time, ticks.symbol, ticks.price), np.argsort(time, kind="stable"))
