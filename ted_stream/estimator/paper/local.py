"""A sparse regression from second moments, tuned by cross-validation."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.errors import unknown_name
from ted_stream.estimator.paper.covariance import Covariance, checked_result
from ted_stream.estimator.paper.penalised import descent_paths, ridge_paths
from ted_stream.estimator.paper.tuning import first_best
from ted_stream.solvers import solve_paths

FOLDS = 5
PENALTIES = ("dantzig", "lasso", "ridge", "elastic_net", "scad")
LOCALS = (*PENALTIES, *(f"adaptive_{name}" for name in PENALTIES))
LocalFunction = Callable[[Floats, Floats, float], Floats]

RIDGE_LEVELS = np.geomspace(100, 1e-4, 19)
SHARES = np.geomspace(1, 1e-3, 19)  # of the level at which the first coefficient enters


class Folds:
    """Standardised rows (k, p + 1), the target last, cut into blocks of time.

    Problem f leaves out block f, and the last problem leaves out nothing.
    """

    def __init__(self, rows: Floats, covariance: Covariance) -> None:
        count = min(FOLDS, len(rows))
        edges = [len(rows) * i // count for i in range(count + 1)]
        trained = [np.concatenate([rows[:start], rows[stop:]]) for start, stop in pairwise(edges)] + [rows]
        means = [each.mean(axis=0) for each in trained]
        moments = np.array(
            [covariance.moments(each - mean) for each, mean in zip(trained, means, strict=True)]
        )
        self.grams = np.ascontiguousarray(moments[:, :-1, :-1])  # (folds + 1, p, p)
        self.crosses = np.ascontiguousarray(moments[:, :-1, -1])  # (folds + 1, p)
        self._held = [rows[a:b] - mean for (a, b), mean in zip(pairwise(edges), means[:-1], strict=True)]

    def residuals(self, coef: Floats) -> Floats:
        """Out-of-fold residuals (k, levels) of the paths (folds + 1, levels, p)."""
        pairs = zip(self._held, coef[:-1], strict=True)
        return np.concatenate([held[:, -1:] - held[:, :-1] @ path.T for held, path in pairs])

    def best(self, coef: Floats) -> int:
        return first_best((self.residuals(coef) ** 2).mean(axis=0))


@dataclass(frozen=True)
class Local:
    """The `local` option: a name, or a function of a Gram matrix, cross moments and a level."""

    choice: str | LocalFunction
    solver: str

    def __post_init__(self) -> None:
        if not callable(self.choice) and self.choice not in LOCALS:
            raise unknown_name("local estimator", self.choice, LOCALS)

    def fit(self, folds: Folds, levels: Floats | None, counts: Counter[str]) -> tuple[Floats, Floats]:
        """Coefficients (p,) at the best of `levels` (None: its own grid), and out-of-fold residuals (k,)."""
        name = "own" if callable(self.choice) else self.choice
        penalty = name.removeprefix("adaptive_")
        ease = _pilot_sizes(folds) if penalty != name else np.ones_like(folds.crosses)
        if levels is None:
            entry = np.abs(folds.crosses[-1] * ease[-1]).max() * (2 if penalty == "elastic_net" else 1)
            levels = RIDGE_LEVELS if penalty == "ridge" else SHARES * entry

        relaxed = np.zeros(len(levels), dtype=bool)
        if callable(self.choice):
            coef = _own_paths(self.choice, folds, levels)
        elif penalty == "ridge":
            coef = ridge_paths(folds.grams, folds.crosses, levels, ease)
        elif penalty == "dantzig":
            grams = folds.grams * ease[:, :, None] * ease[:, None, :]
            paths = solve_paths(grams, folds.crosses * ease, levels, solver=self.solver)
            coef, relaxed = paths.coef * ease[:, None, :], paths.reached[-1] > levels
            counts["solver fallbacks"] += int(paths.fallbacks.sum())
        else:
            coef, relaxed = descent_paths(folds.grams, folds.crosses, levels, ease, penalty)

        best = folds.best(coef)
        counts["local fits that missed their level"] += int(relaxed[best])
        return coef[-1, best], folds.residuals(coef[:, best : best + 1])[:, 0]


def _pilot_sizes(folds: Folds) -> Floats:
    """The adaptive forms divide each penalty by these: a ridge fit's sizes, the largest being 1."""
    coef = ridge_paths(folds.grams, folds.crosses, RIDGE_LEVELS, np.ones_like(folds.crosses))
    sizes = np.abs(coef[:, folds.best(coef)])
    shares: Floats = sizes / np.maximum(sizes.max(axis=1, keepdims=True), np.finfo(float).tiny)
    return shares


def _own_paths(function: LocalFunction, folds: Folds, levels: Floats) -> Floats:
    def solve(gram: Floats, cross: Floats, level: float) -> Floats:
        return checked_result("local", function(gram.copy(), cross.copy(), level), cross.shape)

    problems = zip(folds.grams, folds.crosses, strict=True)
    return np.array([[solve(gram, cross, level) for level in levels.tolist()] for gram, cross in problems])
