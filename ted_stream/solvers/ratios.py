"""The ratio tests: how far the primal and the dual point can move, and what stops them.

Each bound is given a little leeway when the candidates are ranked (Harris's rule). Among ties the steepest
wins, which keeps pivots large, and a duplicate of a row already in the basis is never chosen.
"""

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.compiled import subroutine
from ted_stream.solvers.basis import Side, weigh

_LEEWAY = 1e-11
_ROUNDING = 1e-15
_TINY = 1e-280

# A pivot this small beside the terms that sum to it is taken for zero: this is what finds the rank of gram.
_ZERO_PIVOT = 1e-10
# Near-duplicate factors make real pivots smaller still, which a caller wary of long steps can afford to heed.
_FAINTEST_PIVOT = 1e-14


@subroutine
def float_order(value: float) -> int:
    """An integer ordered as a positive `value` is.

    A loop that finds the largest integer is vectorised, and can carry the winner's place in its last bits.
    One that finds the largest float is not.
    """
    return int(np.float64(value).view(np.int64))


@subroutine
def _place_mask(count: int) -> int:
    mask = 1
    while mask < count:
        mask = 2 * mask + 1
    return mask


@subroutine
def _first_to_zero(side: Side, m: int, leeway: float, zero: float) -> tuple[int, float, float]:
    """The place whose value falls to zero first, its slack and its rate; a rate of 0 if none falls."""
    mask, best = _place_mask(m), 0
    for k in range(m):
        unit = side.sign[k] * side.scale[k]
        slack, rate = max(unit * side.value[k], 0.0), -unit * side.slope[k]
        best = max(best, float_order((rate if rate > zero else 0.0) / (slack + leeway)) & ~mask | k)
    if best <= mask:
        return -1, 0.0, 0.0
    k = best & mask
    unit = side.sign[k] * side.scale[k]
    return k, max(unit * side.value[k], 0.0), -unit * side.slope[k]


@subroutine
def _approach(cross: Floats, primal: Side, level: float, j: int) -> tuple[float, float, float]:
    """The bound that constraint j is heading for: its sign, the slack, and the rate at which that shrinks."""
    residual, fall = cross[j] - primal.image[j], primal.image_slope[j]
    sign = 1.0 if residual > level * fall else -1.0  # the side on which it would end at level 0
    return sign, max(level - sign * residual, 0.0), 1.0 - sign * fall


@subroutine
def primal_step(
    cross: Floats, scale: Floats, primal: Side, m: int, level: float, goal: float, top: float
) -> tuple[float, int, int, float]:
    """How far the level can fall towards `goal`; `top` is where the path began.

    Returns the step and the place that leaves (-1 for none). For place m, the constraint that becomes
    tight and its sign follow.
    """
    # At level 0 every constraint of a singular gram becomes tight at once, give or take more rounding.
    rounding = (_LEEWAY if goal <= _LEEWAY * top else _ROUNDING) * weigh(
        primal.value, primal.scale, m
    ) + _TINY
    least, most = _LEEWAY * level, _LEEWAY * top
    mask, best = _place_mask(len(cross)), 0
    for j in range(len(cross)):
        _, slack, rate = _approach(cross, primal, level, j)
        best = max(best, float_order(rate / (slack + least + min(rounding * scale[j], most))) & ~mask | j)
    step, limit, leaving, constraint = level - goal, level - goal, -1, best & mask
    sign, slack, rate = _approach(cross, primal, level, constraint)
    leeway = least + min(rounding * scale[constraint], most)
    if slack + leeway < limit * rate:
        step, limit, leaving = slack / rate, (slack + leeway) / rate, m
    place, slack, rate = _first_to_zero(primal, m, rounding, 0.0)
    if slack + rounding < limit * rate:
        step, leaving = slack / rate, place
    return step, leaving, constraint, sign


@subroutine
def dual_step(scale: Floats, dual: Side, m: int, size: float, wary: bool) -> tuple[float, int, int, float]:
    """How far the dual point can go along a direction of the given `size`; infinite if nothing stops it.

    Returns the step, the factor that enters or else the place released (-1 for none), and the relative pivot.
    """
    mask, best, zero = _place_mask(len(scale)), 0, (_FAINTEST_PIVOT if wary else _ZERO_PIVOT) * size
    for j in range(len(scale)):
        rate = dual.image_slope[j]
        slack = max(1.0 - (dual.image[j] if rate > 0.0 else -dual.image[j]), 0.0) + _LEEWAY
        best = max(best, float_order((abs(rate) if abs(rate) > zero * scale[j] else 0.0) / slack) & ~mask | j)
    step, limit, entering, pivot = np.inf, np.inf, -1, 0.0
    if best > mask:
        entering = best & mask
        rate = dual.image_slope[entering]
        slack = max(1.0 - (dual.image[entering] if rate > 0.0 else -dual.image[entering]), 0.0)
        step, limit, pivot = slack / abs(rate), (slack + _LEEWAY) / abs(rate), abs(rate) / scale[entering]
    rounding = _ROUNDING * weigh(dual.value, dual.scale, m) + _TINY
    place, slack, rate = _first_to_zero(dual, m, rounding, _ZERO_PIVOT * size)
    if place >= 0 and slack + rounding < limit * rate:
        return slack / rate, -1, place, rate / size
    return step, entering, -1, pivot / size
