"""Kernels for one target's robust regression on a few factors over one window's k rows."""

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.estimator.algebra.linear import COLLINEAR, add_multiple, dot
from ted_stream.estimator.algebra.tiles import multiply

# A Gaussian residual passes this many deviations once in 16,000 rows, so what does is a jump.
OUTLIER_LEVEL = 4.0
# The search for outliers is robust rather than efficient: a residual this many deviations out weighs a quarter.
WIDTH = 2.0
ROBUST_STEPS = 5
LEVERAGE = 3.0  # the usual rule: a row with three times the mean leverage has too much
MEDIAN_ABSOLUTE_NORMAL = 0.6745


@kernel
def orthonormalise(x: Floats, active: Ints, weight: Floats) -> tuple[Floats, Floats]:
    """Gram-Schmidt on the `active` (m,) columns of x (k, p), with rows multiplied by `weight` (k,).

    Returns the basis (m, k) and the influence (m, k), whose product with a weighted response is its least
    squares coefficients. A collinear column gets zeros in both.
    """
    m, k = len(active), len(weight)
    basis, recipe, influence = np.zeros((m, k)), np.zeros((m, m)), np.zeros((m, k))
    for a in range(m):
        for i in range(k):
            basis[a, i] = x[i, active[a]] * weight[i]
        size, recipe[a, a] = dot(basis[a], basis[a]), 1.0
        for b in range(a):
            overlap = dot(basis[a], basis[b])
            add_multiple(basis[a], -overlap, basis[b])
            add_multiple(recipe[a], -overlap, recipe[b])
        left = dot(basis[a], basis[a])
        shrink = 1 / np.sqrt(left) if left > COLLINEAR * size else 0.0
        for i in range(k):
            basis[a, i] *= shrink
        for b in range(a + 1):
            recipe[a, b] *= shrink
            add_multiple(influence[b], recipe[a, b], basis[a])
    return basis, influence


@kernel
def weighted_fit(x: Floats, active: Ints, response: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Least squares with rows multiplied by `weight` (k,): coefficients (m,) and all k plain residuals."""
    influence = orthonormalise(x, active, weight)[1]
    coef, residual = np.zeros(len(active)), response.copy()
    for a in range(len(active)):
        for i in range(len(weight)):
            coef[a] += influence[a, i] * weight[i] * response[i]
        for i in range(len(weight)):
            residual[i] -= coef[a] * x[i, active[a]]
    return coef, residual


@kernel
def median_abs(values: Floats, among: Bools, skip: int) -> float:
    """The median of |values| in `among`, leaving out the `skip` smallest; 0 if there are none."""
    sizes, count = np.empty(len(values)), 0
    for i in range(len(values)):
        if among[i]:
            place = count
            while place > 0 and sizes[place - 1] > abs(values[i]):
                sizes[place] = sizes[place - 1]
                place -= 1
            sizes[place], count = abs(values[i]), count + 1
    return sizes[min((count + skip) // 2, count - 1)] if count else 0.0


@kernel
def _bounded_leverage(x: Floats, active: Ints, usable: Bools) -> Floats:
    """Row weights (k,) that keep a lone move of one factor from fitting itself (Mallows' weights)."""
    weight = np.zeros(len(usable))
    for i in range(len(weight)):
        weight[i] = usable[i]
    basis = orthonormalise(x, active, weight)[0]
    most = LEVERAGE * len(active) / max(dot(weight, weight) - len(active), 1.0)
    for i in range(len(weight)):
        leverage = 0.0
        for a in range(len(active)):
            leverage += basis[a, i] ** 2
        if leverage > most * (1 - leverage):
            weight[i] *= max(most * (1 - leverage) / leverage, 0.01)
    return weight


@kernel
def find_inliers(
    x: Floats,
    active: Ints,
    response: Floats,
    usable: Bools,
    moved: Bools,
    rounding: float,
    keep: Floats,
    start: Floats,
) -> float:
    """Set `keep` (k,) to 1 for `usable` rows that are no outliers, and return the residuals' scale.

    Geman-McClure steps go on from the residuals `start` (k,), which they update. At first these are the
    pilot's, so a jump in a factor has no chance to drag the fit onto itself. The scale is taken where the
    target `moved`, as a thin target's zeros would make every trade an outlier, and skips the m residuals
    that m coefficients can zero.
    """
    residual, weight = start, _bounded_leverage(x, active, usable)
    for _ in range(ROBUST_STEPS):
        width = WIDTH * max(median_abs(residual, moved, len(active) // 2) / MEDIAN_ABSOLUTE_NORMAL, rounding)
        for i in range(len(keep)):
            keep[i] = weight[i] / (1 + (residual[i] / width) ** 2)
        residual = weighted_fit(x, active, response, keep)[1]
    scale = median_abs(residual, moved, len(active)) / MEDIAN_ABSOLUTE_NORMAL
    limit = OUTLIER_LEVEL * max(scale, rounding)
    for i in range(len(keep)):
        keep[i], start[i] = usable[i] and abs(residual[i]) <= limit, residual[i]
    return scale


@kernel
def project_out(basis: Floats, values: Floats, keep: Floats) -> Floats:
    """values (k, p) on the kept rows, less their projection on the orthonormal `basis` (m, k)."""
    (k, p), m = values.shape, len(basis)
    overlap, rest, across = np.empty((m, p)), np.empty((k, p)), np.empty((k, m))
    for i in range(k):
        for a in range(m):
            across[i, a] = basis[a, i]
    multiply(basis, values, overlap)
    multiply(across, overlap, rest)
    for i in range(k):
        kept = keep[i]
        for j in range(p):
            rest[i, j] = kept * values[i, j] - rest[i, j]
    return rest
