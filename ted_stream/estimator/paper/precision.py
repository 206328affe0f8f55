"""The inverse of a window's correlation matrix, with which the local fit is debiased."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator.paper.covariance import checked_result
from ted_stream.estimator.paper.edge import edge_columns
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
    may_use_edge: bool  # only where the residual's moments lie in the range of the correlation matrix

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
        if self.loss == "entrywise":
            # Squared entry by entry, as R's packages for CLIME do, the loss sums the columns' squared
            # levels, since a column's own constraint always binds. So the lowest level wins.
            levels = levels[-1:]
        columns, at_edge = np.zeros((p, p)), np.zeros(p, dtype=bool)
        if self.may_use_edge and len(levels) == 1:
            columns, at_edge = edge_columns(correlation, levels[0])

        paths = solve_paths(correlation, np.eye(p)[~at_edge], levels, solver=self.solver)
        best = _least_loss(correlation, paths.coef) if len(levels) > 1 else 0
        columns[~at_edge] = paths.coef[:, best]
        counts["infeasible CLIME columns"] += int(at_edge.sum() + (paths.status[:, best] == INFEASIBLE).sum())
        counts["uncertified solves"] += int((paths.status[:, best] == FAILED).sum())
        counts["solver fallbacks"] += int(paths.fallbacks.sum())
        return columns.T


def _least_loss(correlation: Floats, paths: Floats) -> int:
    """The level at which the columns' paths (p, L, p) minimise tr[(G Omega - I)^2], the square a matrix's."""
    errors = (paths[:, i] @ correlation - np.eye(len(correlation)) for i in range(paths.shape[1]))
    return first_best(np.array([(error * error.T).sum() for error in errors]))
