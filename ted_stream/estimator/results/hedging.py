"""How a hedge did over one window."""

import numpy as np

from ted_stream.arrays import Floats, nan_median
from ted_stream.estimator.algebra.linear import each_times

# A hedging error of this many times the window's median one is a jump: four deviations, were errors Gaussian.
JUMP = 4 / 0.6745


def score_hedge(hedge: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """Each target's squared hedging error, its squared increments, and their ratio without the jumps.

    All are (T,), and NaN where no hedge (T, p) was held over x (k, p) and y (k, T).
    """
    x, unknown = np.where(np.isnan(x), 0.0, x), np.isnan(hedge)
    y = np.ascontiguousarray(y.T)
    residual = y - each_times(np.where(unknown, 0.0, hedge), x.T)
    ready = ~unknown.all(axis=1) & ~np.isnan(y).all(axis=1)
    error, variation = np.nansum(residual**2, axis=1), np.nansum(y**2, axis=1)
    size = np.abs(residual)
    calm = size <= JUMP * nan_median(np.where(y != 0, size, np.nan), axis=1)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        unhedged = np.sum(residual**2, axis=1, where=calm) / np.sum(y**2, axis=1, where=calm)
    return (
        np.where(ready, error, np.nan),
        np.where(ready, variation, np.nan),
        np.where(ready, unhedged, np.nan),
    )
