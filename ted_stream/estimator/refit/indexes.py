"""Factors that contain the target.

If an index is w y + the other members, then y = (index - the other members) / w: a large beta on the index,
offset by negative ones that leave 1 in all. That is arithmetic, and says nothing of what moves y.
"""

import numpy as np

from ted_stream.estimator.refit.regression import Regression

EXPLAINED = 0.8  # the least share of an index's variance that the target and the other exposures explain
INFLATED = 1.3  # the least ratio of the beta on it to the beta taken alone
MOST_WEIGHT = 1.25  # the most that its members' weights may seem to add up to


def containing(fit: Regression) -> list[int]:
    """The positions of the factors that look like such an index, with the largest beta first."""
    beta = fit.beta
    longs, shorts = (fit.significant[side * beta[fit.significant] > 0] for side in (1, -1))
    if len(shorts) < 2:
        return []
    held = np.flatnonzero(beta)
    indexes = np.intersect1d(longs, held[fit.explained_by_the_rest(held) > EXPLAINED])
    simple = fit.simple[0][indexes]
    inflated = (simple > 0) & (beta[indexes] > INFLATED * simple)
    if not inflated.any() or 1 - beta[shorts].sum() > MOST_WEIGHT * beta[indexes].sum():
        return []
    return list(indexes[np.argsort(-beta[indexes])].tolist())
