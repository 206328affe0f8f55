"""From samples to what an estimator is told: how long a period will be, its increments, and its end."""

import numpy as np

from ted_stream.arrays import State
from ted_stream.market.breaks.verdicts import Verdicts
from ted_stream.market.durations import NEVER
from ted_stream.market.increments import FACTOR, TARGET, Differencer, Increments, Notice
from ted_stream.market.periods import Periods, Step
from ted_stream.market.sampler import TICK_COUNTS, Samples
from ted_stream.market.sampling import Sampling
from ted_stream.storage.keys import expect_keys


class Timeline:
    """Symbols are the factors, then the targets. `until` is the time up to which samples have been taken."""

    def __init__(self, sampling: Sampling, factors: tuple[str, ...], targets: tuple[str, ...]) -> None:
        roles = np.array([FACTOR] * len(factors) + [TARGET] * len(targets), np.uint8)
        self.differencer = Differencer(sampling, factors + targets, roles)
        self._verdicts = Verdicts(sampling)
        self.periods = Periods(sampling)
        self.until = NEVER
        self._tick_counts = np.zeros(len(TICK_COUNTS), np.int64)

    @property
    def counts(self) -> dict[str, int]:
        ticks = dict(zip(TICK_COUNTS, self._tick_counts.tolist(), strict=True))
        return ticks | self.differencer.counts | self._verdicts.counts

    def update(self, samples: Samples) -> tuple[list[Step], list[Notice]]:
        rows, notices = self.differencer.update(samples)
        breaks = tuple(told for told, _ in self._verdicts.update(rows))
        increments = Increments(rows.start[rows.keep], rows.end[rows.keep], rows.values[rows.keep], breaks)
        self.until = samples.until
        self._tick_counts = self._tick_counts + samples.counts
        return self.periods.update(increments, samples.until), notices

    def state(self) -> State:
        return {
            "until": self.until,
            "tick_counts": self._tick_counts,
            "increments": self.differencer.state(),
            "breaks": self._verdicts.state(),
            "periods": self.periods.state(),
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the timeline", "until", "tick_counts", "increments", "breaks", "periods")
        self.until, self._tick_counts = state["until"], state["tick_counts"]
        self.differencer.restore(state["increments"])
        self._verdicts.restore(state["breaks"])
        self.periods.restore(state["periods"])
