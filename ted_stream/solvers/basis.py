"""The simplex basis: m active coefficients, m tight constraints, and the inverse of their block of gram."""

from typing import NamedTuple

from ted_stream.arrays import Floats, Ints
from ted_stream.compiled import subroutine

# The residual left by a solve with the basis, relative to the size of its terms.
ACCURATE = 1e-13


class Side(NamedTuple):
    """The primal or the dual point, and the direction in which it moves. The first m places count."""

    factor: Ints  # (n,) the active coefficients, or the tight constraints
    sign: Floats  # (n,) the sign that each value must keep
    scale: Floats  # (n,) of each factor
    value: Floats  # (n,)
    slope: Floats  # (n,)
    image: Floats  # (p,) gram @ value
    image_slope: Floats  # (p,) gram @ slope


class Basis(NamedTuple):
    """The inverse and the work space around it, for a basis of up to n - 1 pairs."""

    inverse: Floats  # (n, n) of gram[tight, active]: a row for each coefficient, a column for each constraint
    scale: Floats  # (p,) root of gram's diagonal; every tolerance is relative to it
    goal: Floats  # (n,) right-hand side for `settle`
    column: Floats  # (n,) the entering column in terms of the basis
    scratch: Floats  # (n,)


@subroutine
def weigh(weights: Floats, scale: Floats, count: int) -> float:
    """The weights' size. Entry j of gram @ weights is rounded relative to it, times factor j's scale."""
    size = 0.0
    for k in range(count):
        size += abs(weights[k]) * scale[k]
    return size


@subroutine
def settle(
    gram: Floats,
    basis: Basis,
    m: int,
    side: Side,
    other: Side,
    is_dual: bool,
    weights: Floats,
    count: int,
    image: Floats,
    tolerance: float,
) -> tuple[float, float]:
    """Set `image` (p,) to gram @ the side's weights, refined until it equals `basis.goal` on the other side.

    Returns the weights' size, and the relative residual before any refinement.
    """
    size = first = 0.0
    for attempt in range(4):
        _combine_rows(gram, side.factor, weights, count, image)
        size, residual = weigh(weights, side.scale, count), 0.0
        for k in range(m):
            basis.scratch[k] = basis.goal[k] - image[other.factor[k]]
            residual = max(residual, abs(basis.scratch[k]) / other.scale[k])
        if attempt == 0 and size > 0.0:
            first = residual / size
        if residual <= (tolerance if attempt == 0 else ACCURATE) * size or attempt == 3:
            break
        if is_dual:
            multiply_left(basis, m)
        else:
            _multiply(basis, m)
        for k in range(m):
            weights[k] += basis.column[k]
    return size, first


@subroutine
def _combine_rows(gram: Floats, rows: Ints, weights: Floats, count: int, out: Floats) -> None:
    """out (p,) = weights @ gram[rows], four rows to a pass over `out`."""
    for j in range(len(out)):
        out[j] = 0.0
    last = count - 1
    for k in range(0, count, 4):
        row0, weight0 = gram[rows[k]], weights[k]
        row1, weight1 = gram[rows[min(k + 1, last)]], weights[k + 1] if k + 1 < count else 0.0
        row2, weight2 = gram[rows[min(k + 2, last)]], weights[k + 2] if k + 2 < count else 0.0
        row3, weight3 = gram[rows[min(k + 3, last)]], weights[k + 3] if k + 3 < count else 0.0
        for j in range(len(out)):
            out[j] += weight0 * row0[j] + weight1 * row1[j] + weight2 * row2[j] + weight3 * row3[j]


@subroutine
def _multiply(basis: Basis, m: int) -> None:
    """basis.column = inverse @ basis.scratch."""
    for a in range(m):
        total = 0.0
        for t in range(m):
            total += basis.inverse[a, t] * basis.scratch[t]
        basis.column[a] = total


@subroutine
def multiply_left(basis: Basis, m: int) -> None:
    """basis.column = basis.scratch @ inverse."""
    for t in range(m):
        basis.column[t] = 0.0
    for a in range(m):
        weight = basis.scratch[a]
        for t in range(m):
            basis.column[t] += weight * basis.inverse[a, t]


@subroutine
def _express(gram: Floats, basis: Basis, m: int, tight: Ints, factor: int) -> None:
    """basis.column = inverse @ gram[tight, factor]."""
    for t in range(m):
        basis.scratch[t] = gram[tight[t], factor]
    _multiply(basis, m)


@subroutine
def _eliminate(basis: Basis, m: int, leaving: int) -> None:
    """The rank-one change of the inverse that puts `basis.column` in place `leaving`."""
    inverse, row, pivot = basis.inverse, basis.scratch, basis.column[leaving]
    for t in range(m):
        row[t] = inverse[leaving, t] / pivot
    for a in range(m):
        weight = basis.column[a]
        for t in range(m):
            inverse[a, t] -= weight * row[t]
    for t in range(m):
        inverse[leaving, t] = row[t]


@subroutine
def refactorise(gram: Floats, basis: Basis, primal: Side, dual: Side, m: int) -> None:
    """Invert gram[tight, active] afresh, by Gauss-Jordan elimination with scaled partial pivoting."""
    inverse, column, row_scale = basis.inverse, basis.column, basis.goal
    for a in range(m):
        for t in range(m):
            inverse[a, t] = 0.0
        inverse[a, a], row_scale[a] = 1.0, dual.scale[a]
    for k in range(m):
        _express(gram, basis, m, dual.factor, primal.factor[k])
        best = k
        for a in range(k + 1, m):
            if abs(column[a]) * row_scale[best] > abs(column[best]) * row_scale[a]:
                best = a
        column[k], column[best], row_scale[best] = column[best], column[k], row_scale[k]
        for t in range(m):
            inverse[k, t], inverse[best, t] = inverse[best, t], inverse[k, t]
        _eliminate(basis, m, k)


@subroutine
def move(side: Side, count: int, step: float) -> None:
    """Go `step` along the side's direction."""
    for k in range(count):
        side.value[k] += step * side.slope[k]
    for j in range(len(side.image)):
        side.image[j] += step * side.image_slope[j]


@subroutine
def seat(side: Side, place: int, factor: int, sign: float, scale: float, value: float) -> None:
    """Put a factor in the side's `place`."""
    side.factor[place], side.sign[place], side.scale[place], side.value[place] = factor, sign, scale, value


@subroutine
def exchange(
    gram: Floats, basis: Basis, primal: Side, dual: Side, m: int, leaving: int, entering: int, released: int
) -> int:
    """Pivot, and return the new m.

    `leaving` is the place of a coefficient that fell to zero, or m if the constraint seated there became
    tight. Either the factor `entering` becomes active, or else the constraint in place `released` goes slack.
    """
    inverse, column, size = basis.inverse, basis.column, max(m, leaving + 1)
    if leaving == m:
        # The new constraint joins with its slack as a coefficient, and it is that slack which leaves.
        for t in range(size):
            inverse[t, m] = 0.0
            inverse[m, t] = dual.sign[m] * dual.slope[t]
        primal.slope[m] = dual.sign[m] - primal.image_slope[dual.factor[m]]
    if released < 0:
        _express(gram, basis, size, dual.factor, entering)
    else:
        for a in range(size):
            column[a] = inverse[a, released]
    _eliminate(basis, size, leaving)
    slope = primal.slope[leaving] / column[leaving]
    for a in range(size):
        primal.slope[a] -= column[a] * slope
    if released < 0:
        seat(
            primal,
            leaving,
            entering,
            1.0 if dual.image_slope[entering] > 0 else -1.0,
            basis.scale[entering],
            0.0,
        )
        primal.slope[leaving] = slope
        return size
    last = size - 1
    for side, place in ((primal, leaving), (dual, released)):
        seat(side, place, side.factor[last], side.sign[last], side.scale[last], side.value[last])
    primal.slope[leaving] = primal.slope[last]
    for t in range(size):
        inverse[leaving, t] = inverse[last, t]
    for a in range(last):
        inverse[a, released] = inverse[a, last]
    return last
