"""One window's debiased betas: standardise, fit locally, debias, scale back."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.paper.covariance import Covariance
from ted_stream.estimator.paper.local import Folds, Local
from ted_stream.estimator.paper.precision import Precision
from ted_stream.estimator.paper.tuning import C_LAMBDA, Tuning, lambda_rate


@dataclass(frozen=True)
class WindowSteps:
    """The interchangeable parts. Rows are free of NaN, and every factor moves in them."""

    covariance: Covariance
    local: Local
    precision: Precision
    lambda_: Tuning

    def invert(self, x: Floats, period: int, overlap: float, counts: Counter[str]) -> Floats:
        """The precision matrix of the standardised factors, which all targets share."""
        rows, _ = standardise(self.covariance.tame(x))
        gram = self.covariance.moments(rows)
        spread = np.sqrt(np.maximum(np.diag(gram), 1e-12))  # 1, except under a user's covariance
        rank = x.shape[1] if callable(self.covariance.choice) else min(x.shape[1], len(x) - 1)
        scaling = np.outer(spread, spread)
        omega: Floats = (
            self.precision.estimate(gram / scaling, len(x) / overlap, rank, period, counts) / scaling
        )
        return omega

    def regress(
        self, x: Floats, y: Floats, omega: Floats, period: int, overlap: float, counts: Counter[str]
    ) -> tuple[Floats, Floats]:
        """One target's debiased betas (p,) and their variances (p,)."""
        k, p = x.shape
        if not moving(y[:, None])[0]:
            return np.zeros(p), np.zeros(p)
        rows, scale = standardise(self.covariance.tame(np.column_stack([x, y])))
        folds = Folds(rows, self.covariance)
        papers_grid = self.lambda_.fixed or self.local.choice == "dantzig"
        levels = self.lambda_.levels(C_LAMBDA, lambda_rate(period, p)) if papers_grid else None
        coef, residuals = self.local.fit(folds, levels, counts)
        debiased = coef + omega.T @ (folds.crosses[-1] - folds.grams[-1] @ coef)

        # The fit all but interpolates, so only out-of-fold residuals show the noise.
        scores = rows[:, :-1] @ omega
        variance = overlap * (residuals**2 @ scores**2) / k**2
        variance = np.maximum(variance, overlap * np.mean(residuals**2) / k)
        units = scale[-1] / scale[:-1]
        return debiased * units, variance * units**2


def moving(increments: Floats) -> Bools:
    """The columns whose present values differ by more than rounding."""
    highest = np.fmax.reduce(increments, axis=0, initial=-np.inf)
    lowest = np.fmin.reduce(increments, axis=0, initial=np.inf)
    moves: Bools = highest - lowest > 1e-9 * np.maximum(np.abs(highest), np.abs(lowest))
    return moves


def standardise(increments: Floats) -> tuple[Floats, Floats]:
    """Columns of mean 0 and variance 1, and the standard deviations they were divided by."""
    centred = increments - increments.mean(axis=0)
    scale = np.sqrt((centred**2).mean(axis=0))
    scale[scale == 0] = 1
    return centred / scale, scale
