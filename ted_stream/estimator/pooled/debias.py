"""The debiasing step, and a sandwich variance for each debiased spot beta."""

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.estimator.algebra.linear import COLLINEAR, add_multiple, dot
from ted_stream.estimator.pooled.local import LocalFits
from ted_stream.estimator.pooled.regression import orthonormalise, project_out
from ted_stream.estimator.pooled.rows import Rows
from ted_stream.medians import low_median
from ted_stream.threads import parallel_for

# A factor's divisor is kept above this share of its expected value: a window in which the factor had
# little movement of its own then leans on the pilot instead of adding a wild estimate to the integral.
SMALLEST_DIVISOR = 0.7
# Expected values follow the window's median factor, but not below this share of the pooled level.
QUIETEST_WINDOW = 0.25
# Debiasing may add at most this multiple of a refitted beta's variance. The limit binds for a factor that
# the others all but span, such as an index among its members, where noise in prices would decide the split.
# That noise matters only beside a small residual, so the limit eases as the residual outgrows what the factor's
# own part explains: there it would leave the members' small betas with the index.
MOST_ADDED_VARIANCE = 2.0


def debias(rows: Rows, fits: LocalFits, blends: Floats, bounce: Floats) -> tuple[Floats, Floats]:
    """Debiased betas and their variances, (T, p). A variance is infinite where the window tells nothing.

    `blends` (k, p) are the parts of each factor that the others lack. `bounce` (T,) is the correlation of each
    target's successive residuals, which is whitened away.
    """
    observed = ~(rows.absent | rows.jump)
    z = np.where(observed, blends, 0.0)
    exposure = observed.mean(axis=0) * ((rows.x != 0) & observed).any(axis=0)
    beta, variance = fits.beta.copy(), np.full(fits.beta.shape, np.inf)
    fitted = np.flatnonzero(fits.fitted)

    def work(start: int, stop: int) -> None:
        for t in fitted[start:stop]:
            active, keep, residual = fits.active[t, : fits.size[t]], fits.keep[t], fits.residual[t]
            x, white_z, residual = _whiten(rows.truncated, z, residual, keep, bounce[t])
            trust = 1 + 2 * bounce[t]  # the share of the residual that is not noise in prices
            _debias(
                x, white_z, exposure, active, keep, residual, fits.rounding[t], trust, beta[t], variance[t]
            )

    parallel_for(work, len(fitted))
    return beta, variance


@kernel
def _whiten(
    x: Floats, z: Floats, residual: Floats, keep: Floats, bounce: float
) -> tuple[Floats, Floats, Floats]:
    """x, z (k, p) and the residual (k,), filtered to undo a correlation `bounce` between successive kept rows."""
    if bounce == 0:
        return x, z, residual
    white_x, white_z, white = np.zeros(x.shape), np.zeros(z.shape), np.zeros(len(keep))
    root = 1.0
    for i in range(len(keep)):  # forward substitution with the Cholesky factor of a tridiagonal matrix
        link = bounce * keep[i] * keep[i - 1] / root if i else 0.0
        root = np.sqrt(1 - link**2)
        own, carried = keep[i] / root, link / root
        white[i] = own * residual[i] - carried * white[i - 1]
        for values, filtered in ((x, white_x), (z, white_z)):
            add_multiple(filtered[i], own, values[i])
            add_multiple(filtered[i], -carried, filtered[i - 1])
    return white_x, white_z, white


@kernel
def _debias(
    x: Floats,
    z: Floats,
    exposure: Floats,
    active: Ints,
    keep: Floats,
    residual: Floats,
    rounding: float,
    trust: float,
    beta: Floats,
    variance: Floats,
) -> None:
    """Correct `beta` (p,) and fill `variance` (p,), from x and z (k, p) and one target's local fit."""
    k, p = x.shape
    basis, influence = orthonormalise(x, active, keep)
    free_rows = dot(keep, keep) - len(active)
    if free_rows < 1:
        return
    residual = residual.copy()
    for a, j in enumerate(active):  # whitening moves the refit
        beta[j] += dot(influence[a], residual)
    for a in range(len(basis)):
        add_multiple(residual, -dot(basis[a], residual), basis[a])
    z_rest = project_out(basis, z, keep)
    noise, cautious = _row_variances(basis, keep, residual, rounding)
    size, left, divisor, score, sandwich = np.zeros(p), np.zeros(p), np.zeros(p), np.zeros(p), np.zeros(p)
    for i in range(k):
        for j in range(p):
            size[j] += z[i, j] ** 2
            left[j] += z_rest[i, j] ** 2
            divisor[j] += z_rest[i, j] * x[i, j]
            score[j] += z_rest[i, j] * residual[i]
            sandwich[j] += z_rest[i, j] ** 2 * noise[i]

    free, per_row = np.zeros(p, np.bool_), np.zeros(p)
    for j in range(p):
        free[j] = exposure[j] > 0 and left[j] > COLLINEAR * size[j]
        per_row[j] = divisor[j] / (free_rows * exposure[j])
    for j in active:
        free[j] = False
    expected = free_rows * max(_typical(per_row, free), QUIETEST_WINDOW)
    for j in range(p):
        if free[j]:
            bounded = max(divisor[j], SMALLEST_DIVISOR * expected * exposure[j])
            beta[j] += score[j] / bounded
            variance[j] = sandwich[j] / bounded**2

    for a, j in enumerate(active):
        refit_variance = dot(influence[a], influence[a])
        if refit_variance > 0:
            added = max(left[j] / expected**2, 1e-300) / refit_variance
            own_signal = max(beta[j] ** 2 * expected**2 / max(left[j], 1e-300), 1e-300)
            most = MOST_ADDED_VARIANCE * (1 + dot(residual, residual) / own_signal)
            weight = trust * min(1.0, most / added) / expected
            beta[j] += weight * score[j]
            variance[j] = 0.0
            for i in range(k):
                variance[j] += (influence[a, i] + weight * z_rest[i, j]) ** 2 * cautious[i]


@kernel
def _row_variances(basis: Floats, keep: Floats, residual: Floats, rounding: float) -> tuple[Floats, Floats]:
    """Each row's squared residual (k,), raised for what the fit absorbed: by the HC2 rule, and by HC3.

    HC3 is for the refitted factors, whose rows of high leverage are where a small jump goes unnoticed.
    A row that the fit all but passes through has no residual to speak of, and takes the window's mean.
    """
    mean = dot(residual, residual) / (dot(keep, keep) - len(basis))
    noise, cautious = np.zeros(len(keep)), np.zeros(len(keep))
    for i in range(len(keep)):
        spare = 1.0
        for a in range(len(basis)):
            spare -= basis[a, i] ** 2
        noise[i] = max(residual[i] ** 2 / spare if spare > 0.1 else mean, rounding**2)
        cautious[i] = noise[i] / max(spare, 0.1)
    return noise, cautious


@kernel
def _typical(values: Floats, among: Bools) -> float:
    """The median size of `values` in `among`; 1 if there are none."""
    sizes, count = np.empty(len(values)), 0
    for j in range(len(values)):
        sizes[count] = abs(values[j])
        count += among[j]
    return low_median(sizes[:count]) if count else 1.0
