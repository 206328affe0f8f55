"""Paths of min b'Gb / 2 - c'b + penalty, for m problems at L descending levels.

`ease` (m, p) divides each coefficient's penalty; where it is 0 the coefficient stays 0. These solvers start
from the moments, so they serve any covariance estimator, and need no optional package.
"""

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.compiled import kernel

SCAD_SHAPE = 3.7
TOLERANCE = 1e-7  # on the optimality conditions, in correlations
MOST_SWEEPS = 20_000


def ridge_paths(grams: Floats, crosses: Floats, levels: Floats, ease: Floats) -> Floats:
    """Coefficients (m, L, p) under the penalty level * sum((b / ease)^2) / 2."""
    values, vectors = np.linalg.eigh(grams * ease[:, :, None] * ease[:, None, :])
    rotated = (crosses * ease)[:, None, :] @ vectors
    divisors = np.maximum(values, 0)[:, None, :] + levels[None, :, None]
    solved = np.divide(rotated, divisors, out=np.zeros_like(divisors), where=divisors > 1e-10)
    coef: Floats = solved @ vectors.transpose(0, 2, 1) * ease[:, None, :]
    return coef


def descent_paths(
    grams: Floats, crosses: Floats, levels: Floats, ease: Floats, penalty: str
) -> tuple[Floats, Bools]:
    """Coefficients (m, L, p) for "lasso", "elastic_net" or "scad"; the last problem's unfinished levels."""
    ridge_share = 0.5 if penalty == "elastic_net" else 0.0
    coef = np.zeros((len(grams), len(levels), crosses.shape[1]))
    unfinished = np.zeros(len(levels), dtype=bool)
    for gram, cross, eased, path in zip(grams, crosses, ease, coef, strict=True):
        b, gradient = np.zeros(len(cross)), cross.copy()
        for i, level in enumerate(levels):
            l1 = np.divide((1 - ridge_share) * level, eased, out=np.full_like(b, np.inf), where=eased > 1e-12)
            unfinished[i] = not _descend(gram, b, gradient, l1, ridge_share * level, penalty == "scad")
            path[i] = b
    return coef, unfinished


@kernel
def _descend(gram: Floats, b: Floats, gradient: Floats, l1: Floats, l2: float, scad: bool) -> bool:
    """Coordinate descent in place on b (p,) and gradient = c - Gb (p,). True if it converged."""
    everything = True
    for _ in range(MOST_SWEEPS):
        largest = 0.0
        for j in range(len(b)):
            if gram[j, j] < 1e-12 or (b[j] == 0 and not everything):
                continue
            slope = l1[j]
            if scad and abs(b[j]) > slope:  # the tangent lies above the penalty, so each step descends
                slope = max(SCAD_SHAPE * slope - abs(b[j]), 0.0) / (SCAD_SHAPE - 1)
            pull = gradient[j] + gram[j, j] * b[j]
            step = np.sign(pull) * max(abs(pull) - slope, 0.0) / (gram[j, j] + l2) - b[j]
            if step != 0:
                b[j] += step
                for i in range(len(b)):
                    gradient[i] -= step * gram[j, i]
                largest = max(largest, abs(step) * gram[j, j])
        if largest > 1e6:  # a user's covariance that is not positive semidefinite has no minimum
            return False
        if largest < TOLERANCE and everything:
            return True
        everything = largest < TOLERANCE
    return False
