"""The last few windows of every spot beta, and their means over stretches of them."""

from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.errors import InputError
from ted_stream.estimator.events import WindowClosed
from ted_stream.storage.keys import expect_keys

DEPTH = 24  # windows kept
WARM_UP = 6  # windows before a beta is tested: the estimator has little to lean on in its first ones
PAST_MEMORY = 48  # windows over which those before them fade
VARIANCE_MEMORY = 8  # windows over which a beta's sampling variance is pooled
_SMALLEST_VARIANCE = 1e-24  # a target that is an exact sum of factors has none


class Mean(NamedTuple):
    """Arrays (targets, factors). Where `windows` is 0 the value is NaN and the variance infinite."""

    value: Floats
    variance: Floats
    windows: Floats


class Levels:
    """Windows are numbered backwards: 0 is the one that has just closed."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._beta = np.zeros((DEPTH, *shape))
        self._weight = np.zeros((DEPTH, *shape))  # one over the variance; 0 for no estimate
        self._past = np.zeros((2, *shape))  # fading sums of the weighted betas, and of the weights
        self._log_variance = np.zeros(shape)
        self.seen = np.zeros(shape)  # windows that gave an estimate, since the start

    @property
    def latest(self) -> Bools:
        """Which betas the last window estimated."""
        return np.asarray(self._weight[0] > 0)

    def add(self, window: WindowClosed) -> None:
        usable = (window.increments > 0) & np.isfinite(window.beta) & np.isfinite(window.stderr)
        variance = np.maximum(np.where(usable, window.stderr, 1.0) ** 2, _SMALLEST_VARIANCE)
        self.seen += usable
        rate = usable / np.clip(self.seen, 1, VARIANCE_MEMORY)
        self._log_variance += rate * (np.log(variance) - self._log_variance)
        # One window's variance has few degrees of freedom: believe a large one, but not a lucky small one.
        weight = usable / np.maximum(variance, np.exp(self._log_variance))
        oldest = self._weight[-1] * (self.seen > DEPTH + WARM_UP)
        self._past *= 1 - (oldest > 0) / PAST_MEMORY
        self._past += [oldest * self._beta[-1], oldest]
        for history, new in ((self._beta, np.where(usable, window.beta, 0.0)), (self._weight, weight)):
            history[1:] = history[:-1]
            history[0] = new

    def mean(self, first: int, count: int) -> Mean:
        """The precision-weighted mean of `count` windows, going back from window `first`."""
        beta, weight = self._beta[first : first + count], self._weight[first : first + count]
        total = weight.sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            value = np.einsum("wtf,wtf->tf", beta, weight) / total
            return Mean(value, 1 / total, (weight > 0).sum(axis=0, dtype=float))

    def level(self, target: int, factor: int, first: int, count: int) -> tuple[float, float]:
        """The value and the variance of `mean` for one beta, which must have an estimate among these windows."""
        cell = slice(first, first + count), target, factor
        total = float(self._weight[cell].sum())
        return float(self._beta[cell] @ self._weight[cell]) / total, 1 / total

    def past(self) -> tuple[Floats, Floats]:
        """The mean of the windows before those kept, and its variance."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._past[0] / self._past[1], 1 / self._past[1]

    def forget(self, target: int, factor: int, keep: int) -> None:
        """Drop all but a beta's last `keep` windows, as the others show a level that it has left."""
        self._weight[keep:, target, factor] = 0
        weight = self._weight[:, target, factor]
        self._past[:, target, factor] = weight @ self._beta[:, target, factor], weight.sum()

    def state(self) -> State:
        return {
            "beta": self._beta,
            "weight": self._weight,
            "past": self._past,
            "log_variance": self._log_variance,
            "seen": self.seen,
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the detector's recent betas", "beta", "weight", "past", "log_variance", "seen")
        if state["seen"].shape != self.seen.shape:
            raise InputError("this state is of a detector with other targets or factors")
        self._beta, self._weight = state["beta"].copy(), state["weight"].copy()
        self._past = state["past"].copy()
        self._log_variance, self.seen = state["log_variance"].copy(), state["seen"].copy()
