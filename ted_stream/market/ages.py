"""When the prices behind increments really traded, for the correction of prices that are not synchronous."""

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.market.increments import OUTSIZED_MOVE, RESUMED, Differenced, TickAges
from ted_stream.market.sampler import AGE_STEPS, AGE_UNIT, BAR, Samples
from ted_stream.market.sampling import Sampling
from ted_stream.storage.keys import expect_keys


class Ages:
    def __init__(self, sampling: Sampling) -> None:
        self._daily = sampling.daily
        self._interrupted = True  # prices have moved since the last increment, in an interval that gave none

    def update(self, samples: Samples, rows: Differenced) -> TickAges:
        """For the `rows` that are kept."""
        price, flags, before = samples.price[rows.keep], samples.flags[rows.keep], rows.before[rows.keep]
        # A day's stamp is a label more often than the time of a trade.
        ages: Floats = np.where(price > 0, (flags // AGE_UNIT / AGE_STEPS) ** 2 * (not self._daily), np.nan)
        late = np.full(price.shape, np.nan)
        # A bar that is missing is a hole in the data, and no sign that nothing traded.
        resumed = (rows.why[rows.keep] == RESUMED) & (flags & BAR == 0)
        change = np.log(price[resumed] / before[resumed])
        late[resumed] = np.where(np.abs(change) < OUTSIZED_MOVE, change, np.nan)
        return TickAges(ages, late, self._after_gap(samples, rows))

    def state(self) -> State:
        return {"interrupted": self._interrupted}

    def restore(self, state: State) -> None:
        expect_keys(state, "the ticks' ages", "interrupted")
        self._interrupted = state["interrupted"]

    def _after_gap(self, samples: Samples, rows: Differenced) -> Bools:
        lost = ~rows.keep
        price = samples.price[lost]
        lost[lost] = ((price > 0) & (price != rows.before[lost])).any(axis=1)
        so_far = self._interrupted + np.cumsum(lost)
        at_increments = np.r_[0, so_far[rows.keep]]
        if len(so_far):
            self._interrupted = bool(so_far[-1] > at_increments[-1])
        return np.asarray(np.diff(at_increments) > 0)
