"""A target's risk as it is held now, which after a trade is not that of the rolling estimate."""

import math
from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.estimator.current.result import Current


class RiskNow(NamedTuple):
    """Variances per increment, without jumps."""

    by_factor: Floats  # (p,): each exposure's covariance with all of them together, so a hedge's is negative
    specific: float

    @property
    def volatility(self) -> float:
        return math.sqrt(self.by_factor.sum() + self.specific)


def risk_now(now: Current) -> RiskNow:
    """The current betas, on the rows that they were filtered from. `now` must be ready."""
    source, beta = now._source, np.nan_to_num(now.beta.to_numpy())
    held = np.flatnonzero(beta)
    x = np.concatenate([each.x[:, held] * each.scale[:, None] for each in source.windows])
    y = np.concatenate([each.y[source.position] * each.scale for each in source.windows])
    used = np.concatenate([each.used[source.position] for each in source.windows])
    used[: source.skipped] = False
    x, y, by_factor = x[used], y[used], np.zeros(len(beta))
    by_factor[held] = beta[held] * (x @ beta[held] @ x) / len(y)
    # Fitted afresh, or else betas that have moved would pass for specific risk.
    residual = y - x @ np.linalg.lstsq(x, y, rcond=None)[0] if len(held) else y
    excess = sum(each.realigned.excess[source.position] for each in source.windows if each.realigned)
    return RiskNow(by_factor, max(float(residual @ residual - excess), 0.0) / max(len(y) - len(held), 1))
