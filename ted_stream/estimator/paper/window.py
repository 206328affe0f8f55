"""One window's debiased betas: standardise, fit locally, debias, scale back."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.paper.covariance import Covariance
from ted_stream.estimator.paper.local import Folds, Local
from ted_stream.estimator.paper.precision import Precision
from ted_stream.estimator.paper.tuning import C_LAMBDA, Tuning, lambda_rate

FEWEST_ROWS = 3  # of a target or factor in a window: centring takes one, and cross-validation another


@dataclass(frozen=True)
class WindowSteps:
    """The interchangeable parts. `overlap` rows carry the information of one independent row."""

    covariance: Covariance
    local: Local
    precision: Precision
    lambda_: Tuning

    def fit(
        self, x: Floats, y: Floats, period: int, overlap: float
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        """Betas and variances (T, p), NaN where there is no estimate, and counts (T,) by kind."""
        beta, variance = np.full((2, y.shape[1], x.shape[1]), np.nan)
        counts: dict[str, Floats] = defaultdict(lambda: np.zeros(y.shape[1]))
        for present, targets in _by_presence(y):
            usable = moving(x[present]) & ((~np.isnan(x[present])).sum(axis=0) >= FEWEST_ROWS)
            if not usable.any():
                continue
            rows = x[np.ix_(present, usable)]
            rows = np.where(np.isnan(rows), np.nanmean(rows, axis=0), rows)  # zero, once centred
            shared: Counter[str] = Counter()
            omega = self._invert(rows, period, overlap, shared)
            for target in targets:
                tally = shared.copy()
                fit = self._regress(rows, y[present, target], omega, period, overlap, tally)
                beta[target, usable], variance[target, usable] = fit
                for kind, count in tally.items():
                    counts[kind][target] = count
        return beta, variance, dict(counts)

    def _invert(self, x: Floats, period: int, overlap: float, counts: Counter[str]) -> Floats:
        """The precision matrix of the standardised factors, which all targets share."""
        rows, _ = standardise(self.covariance.shrink_outliers(x))
        gram = self.covariance.moments(rows)
        deviation = np.sqrt(np.maximum(np.diag(gram), 1e-12))  # 1, except under a user's covariance
        scaling = np.outer(deviation, deviation)
        omega: Floats = self.precision.estimate(gram / scaling, len(x) / overlap, period, counts) / scaling
        return omega

    def _regress(
        self, x: Floats, y: Floats, omega: Floats, period: int, overlap: float, counts: Counter[str]
    ) -> tuple[Floats, Floats]:
        """One target's debiased betas (p,) and their variances (p,)."""
        k, p = x.shape
        if not moving(y[:, None])[0]:
            return np.zeros(p), np.zeros(p)
        rows, scale = standardise(self.covariance.shrink_outliers(np.column_stack([x, y])))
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


def _by_presence(y: Floats) -> list[tuple[Bools, list[int]]]:
    """Each pattern of present rows, with the targets that have it."""
    groups: dict[bytes, tuple[Bools, list[int]]] = {}
    for target, present in enumerate(~np.isnan(y.T)):
        groups.setdefault(present.tobytes(), (present, []))[1].append(target)
    return list(groups.values())
