"""The pilot: a Dantzig path on the pooled sums, cut down to the factors that earn their place, and refitted."""

from collections import Counter

import numpy as np
from scipy.special import ndtri

from ted_stream.arrays import Floats, Ints
from ted_stream.compiled import bare_kernel, kernel
from ted_stream.estimator.algebra.linear import COLLINEAR
from ted_stream.estimator.method import count_solver_failures
from ted_stream.estimator.pooled.moments import Standardised
from ted_stream.estimator.refit.forward import select_forward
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
    most = min(max(int(main.rows // ROWS_PER_FACTOR), 1), LARGEST_PILOT)
    paths = solve_paths(
        main.gram, main.cross / unit, LEVELS, solver=solver, max_active=min(LONGEST_PATH, most)
    )
    count_solver_failures(paths, counts)
    path = paths.coef
    path *= unit[:, None]
    hurdle = ndtri(RISK / (2 * max(int(np.count_nonzero(np.diagonal(main.gram))), 1))) ** 2
    # With m factors in, one more passes the hurdle of the likelihood ratio if it cuts the error by shares[m].
    shares = 1 - np.exp(-hurdle / np.maximum(main.rows - 1 - np.arange(most), 1.0))
    bars = np.column_stack([np.full(most, SMALLEST_GAIN), shares])
    pilot, no_rows = np.zeros_like(main.cross), np.empty((0, len(main.gram)))
    everyone = np.ones(len(main.gram), np.bool_)

    def work(start: int, stop: int) -> None:
        for t in range(start, stop):
            cross, own_bars = main.cross[t], bars * (square[t], 1.0)
            kept = _prune(main.gram, cross, square[t], own_bars, path[t, -1].nonzero()[0][:most])
            pilot[t] = select_forward(main.gram, no_rows, cross, square[t], kept, everyone, own_bars)[1]

    parallel_for(work, len(pilot))
    return pilot, path


@kernel
def _prune(gram: Floats, cross: Floats, square: float, bars: Floats, start: Ints) -> Ints:
    """Drop those of the factors `start` (m,) that miss `select_forward`'s `bars`, by sweeping a bordered matrix."""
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
        if loss > max(bars[size - 1, 0], bars[size - 1, 1] * (table[m, m] + loss)):
            break
        _sweep(table, weakest, row)
        inside[weakest], size = False, size - 1
    kept, size = np.empty(size, np.int64), 0
    for a in range(m):
        if inside[a]:
            kept[size], size = start[a], size + 1
    return kept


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
