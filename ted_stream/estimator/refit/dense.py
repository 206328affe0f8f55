"""A few free betas beside small ones on every factor, whose common size the data choose."""

from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Floats, Ints

# Ridge penalties on offer, as multiples of a factor's sum of squares.
PENALTIES = np.geomspace(1e3, 1e-2, 16)
# Twice the gain in log likelihood that a truth without small betas passes once in a hundred times.
EVIDENCE = 5.4


class DenseFit(NamedTuple):
    coef: Floats  # (p,) the free betas and the small ones together
    free: Ints
    small_variance: float  # of one small beta about zero; 0 if the data show none


class Rotated(NamedTuple):
    """A regression along the r principal components of its factors, which are uncorrelated."""

    values: Floats  # (r,) their sums of squares
    vectors: Floats  # (p, r)
    y: Floats  # (r,) the response's coordinate along each
    rest: float  # the response's squares off all of them
    rows: int


def fit_dense(data: Rotated, free: Ints, hurdle: float) -> DenseFit | None:
    """None if the factors `free` leave no sign of small betas. Otherwise they stay free only while their
    squared t statistic passes `hurdle`: among many small betas, the luckiest would pass for large ones.
    """
    fit = _likeliest(data, free, EVIDENCE)
    if fit is None:
        return None
    while len(fit[0].free) and fit[1].min() < hurdle:
        if (fewer := _likeliest(data, np.delete(fit[0].free, fit[1].argmin()), -np.inf)) is None:
            break
        fit = fewer
    return fit[0]


def _likeliest(data: Rotated, free: Ints, evidence: float) -> tuple[DenseFit, Floats] | None:
    """The penalty of highest restricted likelihood, if it beats none by `evidence`; and the free betas' t²."""
    values, vectors, y, rest, rows = data
    design, penalties = vectors[free] * np.sqrt(values), rows * PENALTIES
    # A component's weight is the share of its variance that is noise. The first row has no small betas.
    weights = np.vstack([np.ones(len(values)), penalties[:, None] / (penalties[:, None] + values)])
    weighted = weights[:, None, :] * design
    information, score = weighted @ design.T, weighted @ y
    try:
        inverse = np.linalg.inv(information)
    except np.linalg.LinAlgError:
        return None
    coef = (inverse @ score[:, :, None])[:, :, 0]
    error = rest + weights @ y**2 - (coef * score).sum(axis=1)
    if not error.min() > 0:
        return None
    freedom = rows - len(free)
    deviance = freedom * np.log(error) - np.log(weights).sum(axis=1) + np.linalg.slogdet(information)[1]
    best = 1 + int(deviance[1:].argmin())
    if deviance[0] - deviance[best] < evidence:
        return None
    penalty, noise = penalties[best - 1], error[best] / freedom
    whole = vectors @ (np.sqrt(values) / (values + penalty) * (y - coef[best] @ design))
    whole[free] += coef[best]
    return DenseFit(whole, free, noise / penalty), coef[best] ** 2 / np.diagonal(inverse[best]) / noise
