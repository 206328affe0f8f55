"""The pilot: a Dantzig path on the pooled sums, cut down to the factors that earn their place, and refitted."""

from collections import Counter

import numpy as np
from scipy.special import ndtri

from ted_stream.arrays import Floats, Ints
from ted_stream.compiled import bare_kernel, kernel
from ted_stream.estimator.algebra.linear import COLLINEAR, add_multiple, first_largest
from ted_stream.estimator.method import count_solver_failures
from ted_stream.estimator.pooled.moments import Standardised
from ted_stream.solvers import solve_paths
from ted_stream.threads import parallel_for

# Levels of the path, as shares of the largest covariance with the target.
LEVELS = np.array([0.1, 0.03, 0.01, 0.001])
# The path stops at this many factors. Each pivot costs more than the last, and ridge serves dense fits better.
LONGEST_PATH = 30
# Forward steps may go on from there, for an index of many members, while each factor has this many rows.
LARGEST_PILOT, ROWS_PER_FACTOR = 120, 4
# Chance that an unrelated factor is in the pilot.
RISK = 0.05
# A smaller share of the target's variance cannot be told from rounding in the pooled sums.
SMALLEST_GAIN = 1e-11


def fit_pilots(
    main: Standardised, square: Floats, solver: str, counts: Counter[str]
) -> tuple[Floats, Floats]:
    """Pilots (T, p) and the path's solutions (T, levels, p), for standardised factors.

    `square` (T,) is each target's mean square.
    """
    largest = np.abs(main.cross).max(axis=1, keepdims=True)
    unit = np.where(largest > 0, largest, 1.0)
    most = int(np.clip(main.rows // ROWS_PER_FACTOR, 1, LARGEST_PILOT))
    paths = solve_paths(
        main.gram, main.cross / unit, LEVELS, solver=solver, max_active=min(LONGEST_PATH, most)
    )
    count_solver_failures(paths, counts)
    path = paths.coef
    path *= unit[:, None]
    hurdle = ndtri(RISK / (2 * max(int(np.count_nonzero(np.diagonal(main.gram))), 1))) ** 2
    pilot = np.zeros_like(main.cross)

    def work(start: int, stop: int) -> None:
        for t in range(start, stop):
            chosen = np.flatnonzero(path[t, -1])[:most]
            _stepwise(main.gram, main.cross[t], square[t], main.rows, hurdle, chosen, most, pilot[t])

    parallel_for(work, len(pilot))
    return pilot, path


@kernel
def _stepwise(
    gram: Floats,
    cross: Floats,
    square: float,
    rows: float,
    hurdle: float,
    start: Ints,
    most: int,
    coef: Floats,
) -> Ints:
    """Prune the factors `start`, then add others, by likelihood ratio against `hurdle`. Fills `coef` (p,)."""
    p = len(cross)
    kept = _prune(gram, cross, square, rows, hurdle, start)
    # A pivoted Cholesky factor: `variance` and `covariance` are what the chosen factors leave unexplained.
    factor, chosen, reach = np.empty((most, p)), np.empty(most, np.int64), np.empty(most)
    variance, covariance, error, size = np.empty(p), cross.copy(), square, 0
    gain = np.empty(p)
    for j in range(p):
        variance[j] = gram[j, j]
    while size < most:
        if size < len(kept):
            best = kept[size]
        else:
            for j in range(p):
                gain[j] = covariance[j] ** 2 / variance[j] if variance[j] > COLLINEAR else 0.0
            best = first_largest(gain)
            if not gain[best] > _worthwhile(error, square, rows - size - 1, hurdle):
                break
        row, root = factor[size], np.sqrt(variance[best])
        for j in range(p):
            row[j] = gram[best, j] / root
        for earlier in range(size):
            add_multiple(row, -factor[earlier, best] / root, factor[earlier])
        chosen[size], reach[size] = best, covariance[best] / root
        add_multiple(covariance, -reach[size], row)
        for j in range(p):
            variance[j] -= row[j] ** 2
        error, size = error - reach[size] ** 2, size + 1
    for j in range(p):
        coef[j] = 0.0
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            reach[a] -= factor[a, chosen[b]] * coef[chosen[b]]
        coef[chosen[a]] = reach[a] / factor[a, chosen[a]]
    return chosen[:size]


@kernel
def _prune(gram: Floats, cross: Floats, square: float, rows: float, hurdle: float, start: Ints) -> Ints:
    """Backward elimination on the factors `start` (m,), by sweeping their matrix bordered with the target."""
    m = len(start)
    table, inside, size = np.empty((m + 1, m + 1)), np.zeros(m, np.bool_), 0
    table[m, m], row = square, np.empty(m + 1)
    for a in range(m):
        table[a, m] = table[m, a] = cross[start[a]]
        for b in range(m):
            table[a, b] = gram[start[a], start[b]]
    for a in range(m):
        if table[a, a] > COLLINEAR:
            _sweep(table, a, row)
            inside[a], size = True, size + 1
    while size:
        weakest, loss = 0, np.inf
        for a in range(m):
            if inside[a] and table[a, m] ** 2 / table[a, a] < loss:
                weakest, loss = a, table[a, m] ** 2 / table[a, a]
        if loss > _worthwhile(table[m, m] + loss, square, rows - size, hurdle):
            break
        _sweep(table, weakest, row)
        inside[weakest], size = False, size - 1
    kept, size = np.empty(size, np.int64), 0
    for a in range(m):
        if inside[a]:
            kept[size], size = start[a], size + 1
    return kept


@kernel
def _worthwhile(error: float, square: float, free_rows: float, hurdle: float) -> float:
    """The cut in mean squared `error` at which a factor's likelihood ratio statistic reaches `hurdle`."""
    return float(max(error * (1 - np.exp(-hurdle / max(free_rows, 1.0))), SMALLEST_GAIN * square))


@bare_kernel
def _sweep(table: Floats, a: int, row: Floats) -> None:
    """Gauss-Jordan exchange on pivot a, in place. Doing it twice undoes it. `row` is work space."""
    pivot = table[a, a]
    table[a, a] = 1.0
    for b in range(len(table)):
        row[b] = table[a, b] = table[a, b] / pivot
    for b in range(len(table)):
        if b != a:
            weight, table[b, a] = table[b, a], 0.0
            for c in range(len(table)):
                table[b, c] -= weight * row[c]
