"""Jump truncation: an increment beyond 3 n^-0.47 sqrt(bipower variation) becomes zero."""

import math

import numpy as np

from ted_stream.arrays import Floats, Ints, State
from ted_stream.storage.keys import expect_keys


def truncate_period(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The paper's exact rule, which needs the whole period: x (n, p), and y (n,) or (n, T). NaN stays NaN."""
    return _truncate_whole(x), _truncate_whole(y.reshape(len(y), -1)).reshape(y.shape)


class RunningTruncation:
    """The same rule from the windows so far, remembering about one period."""

    def __init__(self, columns: int) -> None:
        self._products, self._pairs = np.zeros(columns), np.zeros(columns)

    def apply(self, increments: Floats, period: int, block: int) -> tuple[Floats, Ints]:
        """Learn from a window (k, columns), and return it truncated with each column's count of jumps.

        Each row stands for `block` of the period's increments.
        """
        lag = 1 if block == 1 else 2  # neighbouring pre-averaged rows share their jumps
        products, pairs = _bipower_sums(increments, lag)
        memory = period / np.maximum(self._pairs * block, period)
        self._products, self._pairs = memory * self._products + products, memory * self._pairs + pairs
        jumps = np.abs(increments) > _limits(self._products, self._pairs, period)
        return np.where(jumps, 0.0, increments), jumps.sum(axis=0)

    def state(self) -> State:
        return {"products": self._products, "pairs": self._pairs}

    def restore(self, state: State) -> None:
        expect_keys(state, "the jump truncation", "products", "pairs")
        self._products, self._pairs = np.array(state["products"]), np.array(state["pairs"])


def _truncate_whole(increments: Floats) -> Floats:
    n = len(increments)
    if n < 2:
        return increments.copy()
    products, pairs = _bipower_sums(increments, 1)
    # A period has n - 1 pairs; absent ones count as the average of the rest.
    limits = _limits(products * (n - 1) / n, pairs, n)
    return np.where(np.abs(increments) > limits, 0.0, increments)


def _bipower_sums(increments: Floats, lag: int) -> tuple[Floats, Floats]:
    # By rows of the transpose, so that a column's rounding does not depend on how many others there are.
    products = np.ascontiguousarray(np.abs(increments[lag:] * increments[:-lag]).T)
    return np.nansum(products, axis=1), np.isfinite(products).sum(axis=1).astype(float)


def _limits(products: Floats, pairs: Floats, n: int) -> Floats:
    bipower = math.pi / 2 * n * products / np.maximum(pairs, 1)
    # A symbol that never moved twice running has no bipower variation, and would lose every move.
    return np.where(bipower > 0, 3 * n**-0.47 * np.sqrt(bipower), np.inf)
