"""Which factors have gone for good, and which have just come. p factors."""

import numpy as np

from ted_stream.arrays import Bools, State
from ted_stream.storage.keys import expect_keys


class Lifetimes:
    def __init__(self, n_factors: int) -> None:
        self._absent = np.zeros(n_factors, np.int64)  # windows running without a row
        self._known = np.zeros(n_factors, np.int64)  # windows since the pooled sums took it in

    def update(self, absent: Bools, live: Bools, memory: float) -> tuple[Bools, Bools]:
        """The factors to forget after a window whose rows were `absent` (k, p), and their possible successors.

        A factor has gone once it has been absent for the `memory` of the sums, in windows. It has gone at
        once if another came as it left, which is what a change of ticker looks like.
        """
        self._absent = np.where(absent.all(axis=0), self._absent + 1, 0)
        self._known = np.where(live, self._known + 1, 0)
        missing = live & (self._absent > 0)
        come = live & (self._absent == 0) & (self._known < self._known.max())
        # (missing, come): one was first seen within a window of the other's last row.
        handovers = np.abs(self._absent[missing, None] - self._known[come]) <= 1
        departed, successors = missing & (self._absent > memory), come.copy()
        departed[missing] |= handovers.any(axis=1)
        successors[come] = handovers.any(axis=0)
        return departed, successors

    def state(self) -> State:
        return {"absent": self._absent, "known": self._known}

    def restore(self, state: State) -> None:
        expect_keys(state, "the factors' lifetimes", "absent", "known")
        self._absent, self._known = state["absent"], state["known"]
