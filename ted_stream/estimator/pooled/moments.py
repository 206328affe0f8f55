"""Decaying sums of x'x, x'y and y'y at three lengths of memory, and what they say of absent factors."""

from dataclasses import dataclass, replace

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.compiled import bare_kernel
from ted_stream.estimator.algebra.linear import decay_and_add, each_times, ridge_inverse, sparse_times
from ted_stream.estimator.pooled.rows import Rows
from ted_stream.storage.keys import expect_keys

# Multiples of the main memory. The short one follows a crash and the long one steadies small weights.
MEMORIES = np.array([0.25, 1.0, 4.0])
SHORT, MAIN, LONG = range(3)
# The main memory is never under this many rows a factor, or the pooled matrix would be near singular.
ROWS_PER_FACTOR = 3
# Ridge, in units of factors / rows, for predicting an absent factor: just enough to keep the inverse tame.
IMPUTING_RIDGE = 0.05
# A factor is forgotten once its decayed number of moves is under this.
FEWEST_MOVES = 0.5


@dataclass(frozen=True)
class Standardised:
    """One memory's mean products, with each factor divided by its scale in the main memory."""

    gram: Floats  # (p, p); rows and columns of factors that are not live are zero
    cross: Floats  # (T, p)
    rows: float  # the number of equally weighted rows that would be as informative


class Moments:
    def __init__(self, n_factors: int, n_targets: int, memory: float) -> None:
        self._memory = memory
        self.gram = np.zeros((len(MEMORIES), n_factors, n_factors))
        self.cross = np.zeros((len(MEMORIES), n_targets, n_factors))
        self.square = np.zeros((len(MEMORIES), n_targets))
        self.weight, self.squared_weight = np.zeros(len(MEMORIES)), np.zeros(len(MEMORIES))
        self.moves = np.zeros(n_factors)
        # All targets share one gram, so where a target was absent its y is taken to have been x . fill_beta.
        self.fill_beta = np.zeros((n_targets, n_factors))
        self.missed = np.zeros((len(MEMORIES), n_targets))  # the weight of those rows
        self.inverse_scale = np.zeros(n_factors)  # of each factor's pooled moves; zero if it is not live

    @property
    def live(self) -> Bools:
        return self.moves >= FEWEST_MOVES

    def _rescale(self) -> None:
        variance = np.diagonal(self.gram[MAIN]) / max(self.weight[MAIN], 1.0)
        usable = self.live & (variance > 0)
        self.inverse_scale = np.where(usable, 1 / np.sqrt(np.where(usable, variance, 1.0)), 0.0)

    def standardised(self, memory: int) -> Standardised:
        inverse, weight = self.inverse_scale, max(self.weight[memory], 1.0)
        gram = np.empty(self.gram.shape[1:])
        _scale_both_ways(self.gram[memory], inverse / np.sqrt(weight), gram)
        rows = weight**2 / max(self.squared_weight[memory], 1.0)
        return Standardised(gram, self.cross[memory] * (inverse / weight), rows)

    def impute(self, rows: Rows) -> tuple[Rows, Floats]:
        """Put each absent factor's expectation, given those present, in its place.

        Also returns a row for each such factor holding the variation that expectations lack. Without these
        rows in the sums, a halted factor would come to look like an exact blend of the others.
        """
        inverse = self.inverse_scale
        holes = rows.absent & (inverse > 0)
        if not holes.any():
            return rows, np.empty((0, len(inverse)))
        precision, ridge = self._precision()
        filled, missing_variance = np.zeros_like(rows.x), np.zeros(len(inverse))
        patterns, pattern_of_row = np.unique(holes, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            where, gone = np.flatnonzero(pattern_of_row.ravel() == number), np.flatnonzero(pattern)
            covariance = np.linalg.inv(precision[np.ix_(gone, gone)])
            expected = -(rows.truncated[where] * inverse) @ precision[:, gone] @ covariance
            filled[np.ix_(where, gone)] = expected / inverse[gone]
            missing_variance[gone] += (
                len(where) * np.maximum(np.diagonal(covariance) - ridge, 0) / inverse[gone] ** 2
            )
        variance_rows = np.diag(np.sqrt(missing_variance))[missing_variance > 0]
        return replace(rows, x=rows.x + filled, truncated=rows.truncated + filled), variance_rows

    def without(self, betas: Floats, gone: Bools) -> Floats:
        """`betas` (T, p), with the weight on `gone` factors moved to their best replacements."""
        inverse = self.inverse_scale
        moved = np.flatnonzero(gone & (inverse > 0))
        if len(moved):
            precision, _ = self._precision()
            blend = -np.linalg.solve(precision[np.ix_(moved, moved)], precision[moved])
            betas = betas + each_times(betas[:, moved] / inverse[moved], blend * inverse)
        return np.where(gone, 0.0, betas)

    def add_factors(self, rows: Rows, variance_rows: Floats, window: int) -> None:
        """Pool a window's x. `add_targets` must follow."""
        x, count = np.concatenate([rows.truncated, variance_rows]), len(rows.x)
        span = MEMORIES * max(self._memory * window, ROWS_PER_FACTOR * x.shape[1])
        self._decay = np.exp(-count / span)
        self._added = each_times(x.T, x)
        for gram, decay in zip(self.gram, self._decay, strict=True):
            decay_and_add(gram, decay, self._added)
        self.weight = self._decay * self.weight + count
        self.squared_weight = self._decay**2 * self.squared_weight + count
        self.moves = self._decay[MAIN] * self.moves + ((rows.x != 0) & ~rows.absent).sum(axis=0)
        self._rescale()

    def add_targets(self, x: Floats, local: Floats, residual: Floats, fitted: Bools) -> None:
        """Pool y = x . local + residual for x (k, p), local (T, p) and residual (T, k), zero unless `fitted`."""
        self.cross *= self._decay[:, None, None]
        self.square *= self._decay[:, None]
        self.missed *= self._decay[:, None]
        self._revise_fill_beta(local, fitted, len(x))
        local = np.where(fitted[:, None], local, self.fill_beta)
        explained, left = sparse_times(local, self._added), each_times(residual, x)
        self.cross += explained + left
        self.square += (local * (explained + 2 * left)).sum(axis=1) + (residual**2).sum(axis=1)
        self.missed += len(x) * ~fitted
        del self._added

    def forget(self, factor: int, exposure: Floats) -> None:
        """Take a factor out of the sums, and `exposure` (T,) times it out of y. The others carry the rest."""
        for memory, column in enumerate(self.gram[:, factor]):
            self.square[memory] -= exposure * (2 * self.cross[memory, :, factor] - exposure * column[factor])
            self.cross[memory] -= exposure[:, None] * column
        self.gram[:, factor] = self.gram[:, :, factor] = self.cross[:, :, factor] = 0.0
        self.moves[factor] = self.fill_beta[:, factor] = 0.0
        self._rescale()

    def _revise_fill_beta(self, local: Floats, fitted: Bools, count: int) -> None:
        """Keep `fill_beta` at the mean local beta, and redo the missed rows with it: a late listing starts level."""
        rate = np.where(fitted, count / np.maximum(self.weight[MAIN] - self.missed[MAIN], count), 0.0)
        step = rate[:, None] * (local - self.fill_beta)
        with_gaps = np.flatnonzero(fitted & (self.missed[LONG] > 1e-6 * self.weight[LONG]))
        for memory in range(len(MEMORIES) if len(with_gaps) else 0):
            share = self.missed[memory, with_gaps] / max(self.weight[memory] - count, 1.0)
            change = share[:, None] * each_times(step[with_gaps], self.gram[memory] - self._added)
            self.cross[memory, with_gaps] += change
            self.square[memory, with_gaps] += (
                change * (2 * self.fill_beta[with_gaps] + step[with_gaps])
            ).sum(axis=1)
        self.fill_beta = self.fill_beta + step

    def _precision(self) -> tuple[Floats, float]:
        main = self.standardised(MAIN)
        ridge = IMPUTING_RIDGE * self.live.sum() / main.rows
        return ridge_inverse(main.gram, ridge), ridge

    def state(self) -> State:
        return {
            "gram": self.gram,
            "cross": self.cross,
            "square": self.square,
            "weight": self.weight,
            "squared_weight": self.squared_weight,
            "moves": self.moves,
            "stand_in": self.fill_beta,
            "missed": self.missed,
        }

    def restore(self, state: State) -> None:
        expect_keys(
            state,
            "the pooled moments",
            "gram",
            "cross",
            "square",
            "weight",
            "squared_weight",
            "moves",
            "stand_in",
            "missed",
        )
        self.gram = np.array(state["gram"], order="C")
        self.cross = np.array(state["cross"])
        self.square = np.array(state["square"])
        self.weight = np.array(state["weight"])
        self.squared_weight = np.array(state["squared_weight"])
        self.moves = np.array(state["moves"])
        self.fill_beta = np.array(state["stand_in"])
        self.missed = np.array(state["missed"])
        self._rescale()


@bare_kernel
def _scale_both_ways(gram: Floats, scale: Floats, scaled: Floats) -> None:
    """Fill `scaled` (p, p) with gram times the outer product of `scale` (p,)."""
    for i in range(len(gram)):
        for j in range(len(gram)):
            scaled[i, j] = scale[i] * scale[j]
        for j in range(len(gram)):  # a loop of its own, or reordered products would spoil the symmetry
            scaled[i, j] *= gram[i, j]
