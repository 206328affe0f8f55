"""From samples to what an estimator is told: how long a period will be, its increments, and its end."""

import numpy as np

from ted_stream.arrays import State
from ted_stream.market.durations import NEVER
from ted_stream.market.increments import Differencer, Notice
from ted_stream.market.periods import Periods, Step
from ted_stream.market.sampler import TICK_COUNTS, Samples
from ted_stream.market.sampling import Sampling
from ted_stream.storage.keys import expect_keys


class Timeline:
    """Symbols are the factors, then the targets. `until` is the time up to which samples have been taken."""

    def __init__(self, sampling: Sampling, factors: tuple[str, ...], targets: tuple[str, ...]) -> None:
        self.differencer = Differencer(sampling, factors + targets, len(factors))
        self.periods = Periods(sampling)
        self.until = NEVER
        self._tick_counts = np.zeros(len(TICK_COUNTS), np.int64)

    @property
    def counts(self) -> dict[str, int]:
        return dict(zip(TICK_COUNTS, self._tick_counts.tolist(), strict=True)) | self.differencer.counts

    def update(self, samples: Samples) -> tuple[list[Step], list[Notice]]:
        increments, notices = self.differencer.update(samples)
        self.until = samples.until
        self._tick_counts = self._tick_counts + samples.counts
        return self.periods.update(increments, samples.until), notices

    def state(self) -> State:
        return {
            "until": self.until,
            "tick_counts": self._tick_counts,
            "increments": self.differencer.state(),
            "periods": self.periods.state(),
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the timeline", "until", "tick_counts", "increments", "periods")
        self.until, self._tick_counts = state["until"], state["tick_counts"]
        self.differencer.restore(state["increments"])
        self.periods.restore(state["periods"])
