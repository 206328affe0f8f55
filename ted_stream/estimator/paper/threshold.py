"""Thresholding of the integral, at a level chosen by leaving out one window at a time."""

from collections.abc import Sequence

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.estimator.paper.tuning import first_best


def apply_threshold(beta: Floats, levels: Floats, soft: bool) -> Floats:
    """Zero the betas below their levels; if `soft`, shrink the others by as much."""
    return np.where(np.abs(beta) >= levels, beta - np.sign(beta) * levels if soft else beta, 0.0)


def standard_units(windows: Sequence[tuple[Floats, Floats]]) -> Floats:
    """The beta (p,) that is 1 between standardised columns, from windows of x (k, p) and y (k,) with NaN."""
    x, y = (np.concatenate(part) for part in zip(*windows, strict=True))
    deviation_x, deviation_y = _deviation(x), _deviation(y[:, None])
    units: Floats = np.divide(deviation_y, deviation_x, out=np.zeros_like(deviation_x), where=deviation_x > 0)
    return units


def choose_level(
    path: Floats, rows: Floats, windows: Sequence[tuple[Floats, Floats]], levels: Floats, soft: bool
) -> int:
    """Which of `levels` (L, p) best predicts each window from the other windows' betas `path` (N, p)."""
    weighted = np.where(rows > 0, path * rows, 0.0)
    weight = rows.sum(axis=0) - rows
    others = np.divide(weighted.sum(axis=0) - weighted, weight, out=np.zeros_like(path), where=weight > 0)
    if not others.any():  # one window alone gives no evidence against any factor
        return len(levels) - 1
    loss, variation = np.zeros(len(levels)), 1e-300
    for beta, (x, y) in zip(others, windows, strict=True):
        loss += ((y - apply_threshold(beta, levels, soft) @ x.T) ** 2).sum(axis=1)
        variation += float(y @ y)
    return first_best(loss / variation)


def _deviation(increments: Floats) -> Floats:
    present = np.maximum((~np.isnan(increments)).sum(axis=0), 1)
    centred = increments - np.nansum(increments, axis=0) / present
    deviation: Floats = np.sqrt(np.nansum(centred**2, axis=0) / present)
    return deviation
