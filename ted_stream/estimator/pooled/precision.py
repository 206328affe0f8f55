"""The pooled precision matrix, whose columns pick out the part of each factor that the others lack."""

import math
from collections import Counter

import numpy as np

from ted_stream.arrays import Floats, Ints, State
from ted_stream.estimator.algebra.linear import sparse_times
from ted_stream.estimator.method import count_solver_failures
from ted_stream.estimator.pooled.moments import MAIN, Moments, Standardised
from ted_stream.solvers import solve_paths
from ted_stream.solvers.status import INFEASIBLE
from ted_stream.storage.keys import expect_keys

# CLIME's level, in units of sqrt(log p / rows), the size of the largest chance correlation.
LEVEL = 1.0
# The level multiplies the pilot's error, which is itself of the order of a standard error, so going lower
# removes no bias worth the denser columns and their noise.
LOWEST_LEVEL = 0.1
HIGHEST_LEVEL = 0.5  # still feasible for a duplicated factor
# Times that a column is solved again while the pooled rows are replaced once.
RENEWALS = 1.0
# POET gives all columns at once, so they grow old together and are renewed more often.
POET_RENEWALS = 4.0


class Precision:
    """CLIME columns in the factors' own units, renewed in turn as fast as the pooled rows are."""

    def __init__(self, n_factors: int, kind: str, solver: str) -> None:
        self._kind, self._solver = kind, solver
        self._columns = np.zeros((n_factors, n_factors))  # row j holds column j
        self._age = np.zeros(n_factors)

    def blends(self, x: Floats, moments: Moments, main: Standardised, counts: Counter[str]) -> Floats:
        """Renew the columns that are due, and return their blends z (k, p) of x, with mean z_j x_j = 1."""
        inverse = moments.inverse_scale
        live = np.flatnonzero(inverse)
        self._columns[inverse == 0] = 0.0
        self._age += 1
        gain = self._gain(moments, slice(None))
        due = self._due(moments, live, gain[live], len(x))
        if len(due):
            gram = main.gram if len(live) == len(inverse) else main.gram[np.ix_(live, live)]
            solved = self._solve(gram, np.searchsorted(live, due), main.rows, counts)
            renewed = np.zeros((len(due), len(inverse)))
            renewed[:, live] = solved
            self._columns[due], self._age[due] = renewed * np.outer(inverse[due], inverse), 0
            gain[due] = self._gain(moments, due)
        return np.ascontiguousarray(sparse_times(self._columns, x.T).T) / np.where(gain > 0, gain, np.inf)

    def _due(self, moments: Moments, live: Ints, gain: Floats, new_rows: int) -> Ints:
        # Unsolved columns, and those whose factor has changed beyond recognition, do not wait their turn.
        due = gain < 0.1
        if self._kind == "poet":
            aged = self._age[live] * POET_RENEWALS * new_rows >= moments.weight[MAIN]
            return live if due.any() or aged.any() else live[:0]
        quota = math.ceil(len(live) * RENEWALS * new_rows / moments.weight[MAIN])
        # Among columns of one age the weakest go first, so that the order of the factors plays no part.
        due[np.lexsort((gain, -self._age[live]))[:quota]] = True
        return live[due]

    def _gain(self, moments: Moments, factors: Ints | slice) -> Floats:
        products = np.einsum("ji,ji->j", self._columns[factors], moments.gram[MAIN][factors])
        return np.asarray(products / moments.weight[MAIN])

    def _solve(self, gram: Floats, due: Ints, rows: float, counts: Counter[str]) -> Floats:
        if self._kind == "poet":
            from ted_stream.estimator.poet import poet_precision

            return poet_precision(gram, round(rows))[due]
        level = min(max(LEVEL * math.sqrt(math.log(len(gram)) / rows), LOWEST_LEVEL), HIGHEST_LEVEL)
        units = np.arange(len(gram)) == due[:, None]
        paths = solve_paths(gram, units.astype(float), np.array([level]), solver=self._solver)
        counts["infeasible CLIME columns"] += int((paths.status == INFEASIBLE).sum())
        count_solver_failures(paths, counts)
        return paths.coef[:, 0]

    def state(self) -> State:
        return {"columns": self._columns, "age": self._age}

    def restore(self, state: State) -> None:
        expect_keys(state, "the precision matrix", "columns", "age")
        self._columns, self._age = np.array(state["columns"]), np.array(state["age"])
