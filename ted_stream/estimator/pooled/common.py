"""The factors' common moves, along which small errors in many betas would add up. m moves, p factors, T targets."""

from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.algebra.linear import each_times
from ted_stream.estimator.pooled.local import LocalFits

LANCZOS_STEPS = 8
SMALLEST_MOVE = 2.0  # variance of a common move, where one standardised factor has 1


@dataclass(frozen=True)
class CommonMoves:
    """Leading principal components of the pooled factors, in the factors' own units and of unit variance."""

    weights: Floats  # (m, p): a move is x @ weights
    loadings: Floats  # (m, p): each factor's covariance with it

    @classmethod
    def of(cls, correlation: Floats, inverse_scale: Floats) -> "CommonMoves":
        basis, products = _krylov_basis(correlation, inverse_scale > 0)
        values, rotation = np.linalg.eigh(products @ basis.T)
        large = values > SMALLEST_MOVE
        rotation = (rotation[:, large] / np.sqrt(values[large])).T
        scale = 1 / np.where(inverse_scale > 0, inverse_scale, np.inf)
        return cls(rotation @ basis * inverse_scale, rotation @ products * scale)

    def balance(self, x: Floats, fits: LocalFits, beta: Floats, variance: Floats) -> Floats:
        """Debiased `beta` (T, p), moved so that together they load on the common moves as the window x (k, p) says.

        Each is debiased on its own, so their errors do not cancel as those of a joint fit would. The gap is
        shared out by `variance` (T, p), and is a small part of any one beta's error.
        """
        m = len(self.weights)
        if not m:
            return beta
        free_rows = np.maximum(fits.keep.sum(axis=1) - fits.size, 1.0)[:, None]
        gap = each_times(fits.residual, x @ self.weights.T) / free_rows
        gap -= each_times(beta - fits.beta, self.loadings.T)
        doubt = np.where(np.isfinite(variance), variance, 0.0)
        pairs = (self.loadings[:, None] * self.loadings).reshape(m * m, -1)
        covariance = each_times(doubt, pairs.T).reshape(-1, m, m)
        noise = (fits.residual**2).sum(axis=1) / free_rows[:, 0] ** 2
        rounding = np.maximum(
            1e-12 * np.trace(covariance, axis1=1, axis2=2), 1e-300
        )  # an exact fit has no noise
        covariance += np.maximum(noise, rounding)[:, None, None] * np.eye(m)
        return beta + doubt * each_times(np.linalg.solve(covariance, gap[:, :, None])[:, :, 0], self.loadings)


def _krylov_basis(correlation: Floats, live: Bools) -> tuple[Floats, Floats]:
    """Orthonormal rows that hold the leading eigenvectors, and their products with `correlation`.

    Their start treats all factors alike.
    """
    (basis, products), vector = np.empty((2, LANCZOS_STEPS, len(live))), live.astype(float)
    for step in range(LANCZOS_STEPS):
        whole, found = vector @ vector, basis[:step]
        for _ in range(2):  # once leaves rounding error that the next step would amplify
            vector = vector - (found @ vector) @ found
        if not (left := vector @ vector) > 1e-8 * whole:
            return found, products[:step]
        basis[step] = vector / np.sqrt(left)
        vector = products[step] = correlation @ basis[step]
    return basis, products
