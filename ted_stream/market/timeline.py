"""From samples to what an estimator is told: how long a period will be, its increments, and its end."""

import numpy as np

from ted_stream.arrays import State
from ted_stream.market.ages import Ages
from ted_stream.market.baskets.holdings import Baskets
from ted_stream.market.baskets.mixer import Mixer
from ted_stream.market.breaks.verdicts import Verdicts
from ted_stream.market.durations import NEVER
from ted_stream.market.increments import FACTOR, TARGET, Differencer, Increments, Notice
from ted_stream.market.periods import Periods, Step
from ted_stream.market.sampler import TICK_COUNTS, Samples
from ted_stream.market.sampling import Sampling
from ted_stream.storage.keys import expect_keys


class Timeline:
    """Increments have the factors, then the targets. `until` is the time up to which samples have been taken.

    Samples have the same symbols, unless there are `baskets`: then they have `symbols`.
    """

    def __init__(
        self,
        sampling: Sampling,
        factors: tuple[str, ...],
        targets: tuple[str, ...],
        baskets: Baskets | None = None,
        symbols: tuple[str, ...] = (),
    ) -> None:
        roles = np.array([FACTOR] * len(factors) + [TARGET] * len(targets), np.uint8)
        self._mixer = Mixer(baskets, symbols, factors, targets) if baskets else None
        if self._mixer is None:
            self.differencer = Differencer(sampling, factors + targets, roles)
        else:
            self.differencer = Differencer(sampling, symbols, self._mixer.roles)
        self._verdicts = Verdicts(sampling)
        self._ages = Ages(sampling)
        self.periods = Periods(sampling)
        self.until = NEVER
        self._tick_counts = np.zeros(len(TICK_COUNTS), np.int64)

    @property
    def counts(self) -> dict[str, int]:
        ticks = dict(zip(TICK_COUNTS, self._tick_counts.tolist(), strict=True))
        mixed = self._mixer.counts if self._mixer else {}
        return ticks | self.differencer.counts | self._verdicts.counts | mixed

    @property
    def absences(self) -> dict[str, int]:
        """For each symbol and basket, the increments from which it was absent."""
        return self.differencer.absences | (self._mixer.absences if self._mixer else {})

    def update(self, samples: Samples) -> tuple[list[Step], list[Notice]]:
        if self._mixer is not None:
            self.differencer.roles = self._mixer.roles
        rows, notices = self.differencer.update(samples)
        breaks = self._verdicts.update(rows)
        ticks = self._ages.update(samples, rows)
        if self._mixer is None:
            kept = rows.start[rows.keep], rows.end[rows.keep], rows.values[rows.keep]
            increments = Increments(*kept, tuple(told for told, _ in breaks), ticks=ticks)
        else:
            increments = self._mixer.mix(rows, samples.price, breaks, ticks)
        self.until = samples.until
        self._tick_counts = self._tick_counts + samples.counts
        return self.periods.update(increments, samples.until), notices

    def state(self) -> State:
        return {
            "until": self.until,
            "tick_counts": self._tick_counts,
            "increments": self.differencer.state(),
            "breaks": self._verdicts.state(),
            "baskets": self._mixer and self._mixer.state(),
            "ages": self._ages.state(),
            "periods": self.periods.state(),
        }

    def restore(self, state: State) -> None:
        expect_keys(
            state,
            "the timeline",
            "until",
            "tick_counts",
            "increments",
            "breaks",
            "baskets",
            "ages",
            "periods",
        )
        self.until, self._tick_counts = state["until"], state["tick_counts"]
        self.differencer.restore(state["increments"])
        self._verdicts.restore(state["breaks"])
        if self._mixer and state["baskets"]:
            self._mixer.restore(state["baskets"])
        self._ages.restore(state["ages"])
        self.periods.restore(state["periods"])
