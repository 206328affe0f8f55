"""A lasso on rows as they came: the hedge's one candidate that learns from crashes and jumps at their full size."""

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.compiled import kernel
from ted_stream.estimator.algebra.linear import add_multiple, decay_and_add, dot, each_times, first_largest
from ted_stream.storage.keys import expect_keys
from ted_stream.threads import parallel_for

DECAY = 1 - 1 / 64  # a window
PENALTY = 2.0  # in standard errors of a factor's product with the residual
# Each window starts from the last one's solution, so a few steps keep up with it.
STEPS = 100
SMALLEST_STEP = 0.01  # of the penalty


class RawLasso:
    def __init__(self, n_factors: int, n_targets: int) -> None:
        self.beta = np.zeros((n_targets, n_factors))
        self._gram, self._cross = np.zeros((n_factors, n_factors)), np.zeros((n_targets, n_factors))
        self._square, self._rows = np.zeros(n_targets), np.zeros(n_targets)
        self._weight = 0.0  # the decayed number of rows, whether or not a target was present

    def update(self, x: Floats, y: Floats) -> None:
        """Learn from x (k, p) and y (T, k), which is NaN where absent."""
        present = ~np.isnan(y)
        self._rows = DECAY * self._rows + present.sum(axis=1)
        self._weight = DECAY * self._weight + len(x)
        y = np.where(present, y, 0.0)
        decay_and_add(self._gram, DECAY, each_times(x.T, x))
        self._cross = DECAY * self._cross + each_times(y, x)
        self._square = DECAY * self._square + (y**2).sum(axis=1)

        def work(start: int, stop: int) -> None:
            for t in start + np.flatnonzero(self._rows[start:stop] >= 1):
                # All targets share one gram, so the rows that one missed are taken to be like its others.
                whole = self._weight / self._rows[t]
                cross, square = whole * self._cross[t], whole * self._square[t]
                _descend(self._gram, scale, inverse, cross, square, self._rows[t], self.beta[t])

        scale = np.sqrt(np.diagonal(self._gram))
        inverse = 1 / np.where(scale > 0, scale, np.inf)
        parallel_for(work, len(self.beta))

    def state(self) -> State:
        return {
            "beta": self.beta,
            "gram": self._gram,
            "cross": self._cross,
            "square": self._square,
            "rows": self._rows,
            "weight": self._weight,
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the hedge's lasso", "beta", "gram", "cross", "square", "rows", "weight")
        self.beta, self._gram = np.array(state["beta"]), np.array(state["gram"], order="C")
        self._cross, self._square = state["cross"], state["square"]
        self._rows, self._weight = state["rows"], state["weight"]


@kernel
def _descend(
    gram: Floats, scale: Floats, inverse: Floats, cross: Floats, square: float, rows: float, beta: Floats
) -> None:
    """Move `beta` (p,) towards the lasso's solution, always by the best coordinate, so their order has no say.

    `scale` (p,) is the root of the gram's diagonal, and `inverse` is one over it or zero.
    """
    p = len(beta)
    slope, shrunk, step = cross.copy(), np.empty(p), np.empty(p)
    for j in range(p):
        if beta[j] != 0:
            add_multiple(slope, -beta[j], gram[j])
    level = PENALTY * np.sqrt(max(square - dot(beta, cross) - dot(beta, slope), 1e-12 * square) / rows)
    for _ in range(STEPS):
        for j in range(p):
            free = beta[j] * scale[j] + slope[j] * inverse[j]
            shrunk[j] = free - min(max(free, -level), level)
            step[j] = abs(shrunk[j] - beta[j] * scale[j])
        best = first_largest(step)
        if not step[best] > SMALLEST_STEP * level:
            return
        to = shrunk[best] * inverse[best]
        add_multiple(slope, beta[best] - to, gram[best])
        beta[best] = to
