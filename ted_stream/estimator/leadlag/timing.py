"""What is known of when a run of rows happened. k rows, m symbols: the factors, then the targets."""

from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints, State
from ted_stream.storage.keys import expect_keys

# Stamps this many usual steps apart have a night or an outage between them. A long weekend of days has not.
GAP_STEPS = 10


@dataclass(frozen=True)
class Timing:
    ages: Floats  # (k, m) of the last tick at the row's end, in rows; NaN if the row had none
    late: Floats  # (k, m) the return that ends a silence so long that the increments are masked; else NaN
    steps: Floats  # (k,) the time since the row before: infinite for a known gap, zero for none or if unknown

    @classmethod
    def regular(
        cls, rows: int, symbols: int, stamps: Ints | None = None, last: int | None = None
    ) -> "Timing":
        """For increments that come without ticks: each price is taken to be of its row's end."""
        steps = np.zeros(rows)
        if stamps is not None and rows:
            steps[:] = np.diff(stamps, prepend=stamps[0] if last is None else last)
        return cls(np.zeros((rows, symbols)), np.full((rows, symbols), np.nan), steps)

    @property
    def after_gap(self) -> Bools:
        known = self.steps[np.isfinite(self.steps) & (self.steps > 0)]
        return self.steps > (GAP_STEPS * np.median(known) if len(known) else 0.0)

    def __getitem__(self, rows: slice) -> "Timing":
        return Timing(self.ages[rows], self.late[rows], self.steps[rows])

    def joined(self, later: "Timing") -> "Timing":
        return Timing(
            np.concatenate([self.ages, later.ages]),
            np.concatenate([self.late, later.late]),
            np.concatenate([self.steps, later.steps]),
        )

    def state(self) -> State:
        return {"ages": self.ages, "late": self.late, "steps": self.steps}

    @classmethod
    def from_state(cls, state: State) -> "Timing":
        expect_keys(state, "the ticks' timing", "ages", "late", "steps")
        return cls(state["ages"], state["late"], state["steps"])
