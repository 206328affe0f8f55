"""POET (Fan, Liao and Mincheva, 2013): a few principal components plus a thresholded remainder, inverted."""

import math

import numpy as np

from ted_stream.arrays import Floats

MOST_COMPONENTS = 8
THRESHOLD_CONSTANT = 0.5
SMALLEST_EIGENVALUE = 0.1  # of the remainder's correlation: a barely definite matrix has a wild inverse
SMALLEST_VARIANCE = 1e-3  # of a factor's remainder, which is zero where the components explain all of it


def poet_precision(correlation: Floats, rows: float) -> Floats:
    """The inverse (p, p) of the POET estimate of a correlation matrix that came from `rows` increments.

    The number of components minimises Bai and Ng's criterion. The remainder's correlations are
    soft-thresholded, more strongly if need be, until their matrix is safely positive definite.
    """
    from scipy.linalg import cho_factor, cho_solve

    p, rows = len(correlation), max(rows, 2.0)
    loadings = _principal_loadings(correlation, rows)
    remainder = correlation - loadings @ loadings.T
    scale = np.sqrt(np.maximum(np.diag(remainder), SMALLEST_VARIANCE))
    remainder /= np.outer(scale, scale)

    rate = math.sqrt(math.log(max(p, 2)) / rows) + (1 / math.sqrt(p) if loadings.size else 0)
    sparse = _threshold_until_definite(remainder, THRESHOLD_CONSTANT * rate)
    estimate = loadings @ loadings.T + sparse * np.outer(scale, scale)
    precision: Floats = cho_solve(cho_factor(estimate, check_finite=False), np.eye(p), check_finite=False)
    return precision


def _principal_loadings(correlation: Floats, rows: float) -> Floats:
    """The chosen eigenvectors, each times the root of its eigenvalue: (p, components)."""
    from scipy.linalg import eigh

    p = len(correlation)
    # The criterion always favours taking every component, so it is offered only a small share of them.
    most = min(MOST_COMPONENTS, int(min(p, rows)) // 4)
    if most == 0:
        return np.empty((p, 0))
    values, vectors = eigh(correlation, subset_by_index=(p - most, p - 1), check_finite=False)
    if len(values) < most:  # LAPACK's partial solver can come back short when eigenvalues tie
        values, vectors = np.linalg.eigh(correlation)
    values, vectors = np.maximum(values[::-1][:most], 0), vectors[:, ::-1]
    unexplained = np.maximum(np.trace(correlation) - np.cumsum([0, *values]), 1e-9)
    penalty = (p + rows) / (p * rows) * math.log(p * rows / (p + rows))
    count = int(np.argmin(np.log(unexplained) + penalty * np.arange(most + 1)))
    loadings: Floats = vectors[:, :count] * np.sqrt(values[:count])
    return loadings


def _threshold_until_definite(correlation: Floats, level: float) -> Floats:
    from scipy.linalg.lapack import dpotrf

    while True:
        sparse: Floats = correlation - np.clip(correlation, -level, level)
        np.fill_diagonal(sparse, 1 - SMALLEST_EIGENVALUE)
        if dpotrf(sparse)[1] == 0:
            np.fill_diagonal(sparse, 1)
            return sparse
        if level > 1:
            return np.eye(len(sparse))
        level *= 1.25
