"""Small quadratics over nonnegative vectors. Importing scipy's `nnls` took a tenth of a small replay."""

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.compiled import bare_kernel, subroutine

_ROUNDING = 1e-14  # of a gradient, as a share of the terms that it is the difference of


def least_nonnegative(loss: Floats, aim: Floats) -> Floats:
    """The v >= 0 (T, m) that minimise v' loss v / 2 - aim' v, for positive definite loss (T, m, m)."""
    found, m = np.zeros(aim.shape), aim.shape[1]
    given = np.ascontiguousarray(loss), np.ascontiguousarray(aim)
    _solve_all(*given, found, np.empty(m, np.int64), np.empty((m, m)), np.empty(m))
    return found


@bare_kernel
def _solve_all(loss: Floats, aim: Floats, found: Floats, free: Ints, root: Floats, trial: Floats) -> None:
    """Lawson and Hanson's active set. The first `count` of `free` (m,) are the places that may be positive."""
    for target in range(len(aim)):
        matrix, v, count = loss[target], found[target], 0
        for _ in range(50 * len(v)):
            entering = _steepest(matrix, aim[target], v)
            if entering < 0:
                break
            free[count] = entering
            count = _descend(matrix, aim[target], v, free, count + 1, root, trial)
            if v[entering] == 0:  # its gradient was rounding after all
                break


@subroutine
def _steepest(loss: Floats, aim: Floats, v: Floats) -> int:
    """The zero of v that it pays most to raise; -1 if none."""
    best, steepest = -1, 0.0
    for a in range(len(v)):
        slope = aim[a]
        for b in range(len(v)):
            slope -= loss[a, b] * v[b]
        if v[a] == 0 and slope > max(steepest, _ROUNDING * aim[a]):
            best, steepest = a, slope
    return best


@subroutine
def _descend(
    loss: Floats, aim: Floats, v: Floats, free: Ints, count: int, root: Floats, trial: Floats
) -> int:
    """Move v to the minimum over the free places, dropping each that reaches zero. Returns how many stay."""
    while True:
        _solve_free(loss, aim, free, count, root, trial)
        step, leaving = 1.0, -1
        for i in range(count):
            if not trial[i] > 0:
                reach = v[free[i]] / (v[free[i]] - trial[i]) if v[free[i]] > 0 else 0.0
                if reach <= step:
                    step, leaving = reach, i
        kept = 0
        for i in range(count):
            a = free[i]
            v[a] = 0.0 if i == leaving else max(v[a] + step * (trial[i] - v[a]), 0.0)
            if v[a] > 0:
                free[kept] = a
                kept += 1
        count = kept
        if leaving < 0:
            return count


@subroutine
def _solve_free(loss: Floats, aim: Floats, free: Ints, count: int, root: Floats, trial: Floats) -> None:
    """By Cholesky's method, into the first `count` of `trial`."""
    for i in range(count):
        rest = aim[free[i]]
        for j in range(i + 1):
            value = loss[free[i], free[j]]
            for k in range(j):
                value -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = value / root[j, j]
                rest -= root[i, j] * trial[j]
            else:
                root[i, i] = np.sqrt(max(value, _ROUNDING * loss[free[i], free[i]]))
        trial[i] = rest / root[i, i]
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            trial[i] -= root[j, i] * trial[j]
        trial[i] /= root[i, i]
