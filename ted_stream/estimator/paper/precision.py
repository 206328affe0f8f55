"""The inverse of a window's correlation matrix, with which the local fit is debiased."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator.paper.covariance import checked_result
from ted_stream.estimator.paper.tuning import C_TAU, Tuning, first_best, tau_rate
from ted_stream.estimator.poet import poet_precision
from ted_stream.solvers import solve_paths
from ted_stream.solvers.status import FAILED, INFEASIBLE

PRECISIONS = ("clime", "poet")
LOSSES = ("entrywise", "matrix")
PrecisionFunction = Callable[[Floats, float], Floats]


@dataclass(frozen=True)
class Precision:
    """The `precision` option: a name, or a function of a correlation matrix and its number of rows."""

    choice: str | PrecisionFunction
    tau: Tuning
    loss: str
    solver: str

    def __post_init__(self) -> None:
        if not callable(self.choice) and self.choice not in PRECISIONS:
            raise unknown_name("precision", self.choice, PRECISIONS)
        if self.loss not in LOSSES:
            raise unknown_name("tau_loss", self.loss, LOSSES)
        if self.choice != "clime" and self.tau.fixed:
            raise InputError("c_tau and tau_level apply only to precision='clime'")

    def estimate(self, correlation: Floats, rows: float, period: int, counts: Counter[str]) -> Floats:
        """The matrix (p, p) whose column j debiases factor j."""
        if callable(self.choice):
            return checked_result("precision", self.choice(correlation.copy(), rows), correlation.shape)
        if self.choice == "poet":
            return poet_precision(correlation, rows)
        p = len(correlation)
        levels = self.tau.levels(C_TAU, tau_rate(period, p))
        paths = solve_paths(correlation, np.eye(p), levels, solver=self.solver)
        best = first_best(np.array([self._loss(correlation, paths.coef[:, i]) for i in range(len(levels))]))
        counts["infeasible CLIME columns"] += int((paths.status[:, best] == INFEASIBLE).sum())
        counts["uncertified solves"] += int((paths.status[:, best] == FAILED).sum())
        counts["solver fallbacks"] += int(paths.fallbacks.sum())
        return np.ascontiguousarray(paths.coef[:, best].T)

    def _loss(self, correlation: Floats, columns: Floats) -> float:
        """The paper's tr[(G Omega - I)^2], with Omega's columns given as rows.

        R's packages for CLIME square each entry before the trace; the formula suggests a matrix square.
        """
        if self.loss == "entrywise":
            return float((((columns * correlation).sum(axis=1) - 1) ** 2).sum())
        error = columns @ correlation - np.eye(len(correlation))
        return float((error * error.T).sum())
