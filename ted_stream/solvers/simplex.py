"""The parametric dual simplex, which follows the piecewise linear solution down from b = 0."""

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.compiled import bare_kernel, subroutine
from ted_stream.solvers.basis import (
    ACCURATE,
    Basis,
    Side,
    exchange,
    move,
    multiply_left,
    refactorise,
    seat,
    settle,
)
from ted_stream.solvers.certificate import certify
from ted_stream.solvers.ratios import dual_step, primal_step
from ted_stream.solvers.status import CAPPED, FAILED, INFEASIBLE, SOLVED

_WORN = 1e-11  # a residual at which the inverse is computed afresh
_DOUBTFUL_PIVOT = 1e-6
_NEARLY_THERE = 1e-9
_STEEPEST = 1e7  # of the objective against the level, in the factors' own scale; little is certifiable beyond

# A path that cannot be certified is traced again, in the next of these ways. A careful pass refines every
# direction, so that little error builds up, and then leaves the points alone: on an ill-conditioned basis,
# refining them moves them off the other constraints. The last pass also stops short of a near-singular basis.
_QUICK, _CAREFUL, _WARY = range(3)


def trace_paths(
    problems: tuple[Floats, Floats, Floats],
    max_active: int,
    answers: tuple[Floats, Floats, Floats, Ints],
    start: int,
    stop: int,
) -> None:
    """Solve the problems from `start` to `stop`: grams (m or 1, p, p), crosses (m, p), levels (m or 1, L).

    Fills the answers: coef (m, L, p), which must come as zeros, and reached, error and status (m, L).
    """
    width = (max_active + 8) // 8 * 8 | 8  # rows an odd number of cache lines apart do not evict each other
    grams, crosses, levels = problems
    short, long = np.empty((max_active + 12, width)), np.empty((5, crosses.shape[1]))
    _trace_all(grams, crosses, levels, *answers, short, long, np.empty((2, width), np.int64), start, stop)


@bare_kernel
def _trace_all(
    grams: Floats,
    crosses: Floats,
    levels: Floats,
    coef: Floats,
    reached: Floats,
    error: Floats,
    status: Ints,
    short: Floats,
    long: Floats,
    factors: Ints,
    start: int,
    stop: int,
) -> None:
    """The work space: short (11 + n, >= n), ending with the inverse; long (5, p); factors (2, >= n)."""
    primal = Side(factors[0], short[0], short[1], short[2], short[3], long[0], long[1])
    dual = Side(factors[1], short[4], short[5], short[6], short[7], long[2], long[3])
    basis = Basis(short[11:], long[4], short[8], short[9], short[10])
    for k in range(start, stop):
        gram, grid = grams[min(k, len(grams) - 1)], levels[min(k, len(levels) - 1)]
        if k == start or len(grams) > 1:
            for j in range(len(gram)):
                basis.scale[j] = np.sqrt(abs(gram[j, j]))
        solved = 0
        for manner in range(_QUICK, _WARY + 1):
            solved, ending = _trace(
                gram,
                crosses[k],
                grid,
                basis,
                primal,
                dual,
                manner,
                solved,
                coef[k],
                reached[k],
                error[k],
            )
            for row in range(len(grid)):
                status[k, row] = SOLVED if row < solved else ending
            if ending != FAILED:
                break


@subroutine
def _trace(
    gram: Floats,
    cross: Floats,
    levels: Floats,
    basis: Basis,
    primal: Side,
    dual: Side,
    manner: int,
    first: int,
    coef: Floats,
    reached: Floats,
    error: Floats,
) -> tuple[int, int]:
    """One path, through levels[first:]. Returns how many levels are now solved, and the status of the rest."""
    for row in range(len(levels)):
        if not 0.0 <= levels[row] <= levels[max(row - 1, 0)]:
            return 0, FAILED
    top = 0.0
    for j in range(len(cross)):
        top = max(top, abs(cross[j]))
        primal.image[j] = dual.image[j] = 0.0
    level, m, ending = top, 0, SOLVED
    for row in range(first, len(levels)):
        goal = levels[row]
        if ending == SOLVED and goal < level:
            level, m, ending = _descend(gram, cross, basis, primal, dual, m, level, goal, top, manner)
        if ending == FAILED:
            return row, FAILED
        _recompute(gram, cross, basis, primal, dual, m, level, ACCURATE if manner == _QUICK else _WORN)
        # A singular gram meets level 0 only to within rounding, so a path may end a hair above its goal.
        met = level - goal <= _NEARLY_THERE * top
        while True:
            residual = certify(cross, basis.scale, primal, dual, m, goal if met else level, top)
            if residual < np.inf:
                break
            if not met or ending == SOLVED:
                return row, FAILED
            met = False
        for filled in range(row, row + 1 if met else len(levels)):
            reached[filled], error[filled] = goal if met else level, residual
            for a in range(m):
                coef[filled, primal.factor[a]] = primal.value[a]
        if not met:
            return row, ending
    return len(levels), SOLVED


@subroutine
def _descend(
    gram: Floats,
    cross: Floats,
    basis: Basis,
    primal: Side,
    dual: Side,
    m: int,
    level: float,
    goal: float,
    top: float,
    manner: int,
) -> tuple[float, int, int]:
    """Pivot from `level` down to `goal`. Returns the level reached, the size of the basis and a status."""
    for _ in range(1000 + 100 * len(cross)):  # far more than a path takes, unless it cycles
        _aim_primal(gram, basis, primal, dual, m, ACCURATE if manner == _QUICK else 0.0)
        step, leaving, constraint, sign = primal_step(cross, basis.scale, primal, m, level, goal, top)
        move(primal, m, step)
        if leaving < 0:
            return goal, m, SOLVED
        level -= step
        seat(dual, m, constraint, sign, basis.scale[constraint], 0.0)
        step, entering, released, wear = _aim_dual(gram, basis, primal, dual, m, leaving, manner)
        if step == np.inf or (manner == _WARY and _too_steep(basis, primal, dual, m, step, entering)):
            return level, m, INFEASIBLE
        if leaving == len(basis.inverse) - 1 and released < 0:
            return level, m, CAPPED
        move(dual, max(m, leaving + 1), step)
        m = exchange(gram, basis, primal, dual, m, leaving, entering, released)
        if wear > _WORN:
            refactorise(gram, basis, primal, dual, m)
    return level, m, FAILED


@subroutine
def _too_steep(basis: Basis, primal: Side, dual: Side, m: int, step: float, entering: int) -> bool:
    """Whether this dual step leads where the coefficients explode. The dual point is the objective's slope."""
    least_scale, size = basis.scale[entering] if entering >= 0 else np.inf, 0.0
    for k in range(m):
        least_scale = min(least_scale, primal.scale[k])
        size += abs(dual.value[k] + step * dual.slope[k]) * dual.scale[k]
    return bool(size * least_scale > _STEEPEST)


@subroutine
def _aim_primal(gram: Floats, basis: Basis, primal: Side, dual: Side, m: int, tolerance: float) -> None:
    """Find how the residuals move as the level falls."""
    for k in range(m):
        basis.goal[k] = dual.sign[k]
    settle(gram, basis, m, primal, dual, False, primal.slope, m, primal.image_slope, tolerance)
    for t in range(m):
        primal.image_slope[dual.factor[t]] = dual.sign[t]


@subroutine
def _aim_dual(
    gram: Floats, basis: Basis, primal: Side, dual: Side, m: int, leaving: int, manner: int
) -> tuple[float, int, int, float]:
    """Find the dual direction that frees place `leaving`. Returns its ratio test, and the inverse's wear."""
    for k in range(m):
        basis.goal[k] = 0.0
    if leaving == m:
        for a in range(m):
            basis.scratch[a] = gram[primal.factor[a], dual.factor[m]]
        multiply_left(basis, m)
        dual.slope[m] = dual.sign[m]
        row, weight = basis.column, -dual.sign[m]
    else:
        row, weight = basis.inverse[leaving], -primal.sign[leaving]
        basis.goal[leaving] = weight
    for t in range(m):
        dual.slope[t] = weight * row[t]
    count, wear, tolerance = max(m, leaving + 1), 0.0, ACCURATE if manner == _QUICK else 0.0
    while True:
        size, residual = settle(
            gram, basis, m, dual, primal, True, dual.slope, count, dual.image_slope, tolerance
        )
        wear = max(wear, residual)
        for a in range(m):
            dual.image_slope[primal.factor[a]] = basis.goal[a]
        step, entering, released, pivot = dual_step(basis.scale, dual, m, size, manner == _WARY)
        if pivot > _DOUBTFUL_PIVOT or tolerance == 0.0:
            return step, entering, released, wear
        tolerance = 0.0  # refine the direction, to tell a small pivot from rounding error


@subroutine
def _recompute(
    gram: Floats,
    cross: Floats,
    basis: Basis,
    primal: Side,
    dual: Side,
    m: int,
    level: float,
    tolerance: float,
) -> None:
    """Form both images afresh from gram, ridding the points of the error that the pivots left."""
    for side, other, is_dual in ((primal, dual, False), (dual, primal, True)):
        for k in range(m):
            basis.goal[k] = primal.sign[k] if is_dual else cross[dual.factor[k]] - level * dual.sign[k]
        settle(gram, basis, m, side, other, is_dual, side.value, m, side.image, tolerance)
