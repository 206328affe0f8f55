"""A short cut to CLIME columns whose level cannot be met.

With fewer rows than factors, column j is feasible only down to 1 / (1 + |g|_1), where g is the least-L1 way
to write factor j as a sum of the others. The path needs hundreds of pivots to creep up to that edge; solving
for g takes a few dozen cheaper ones, and its dual gives G Omega there. Debiasing sees Omega only through
G Omega, so any Omega with that product gives the same betas as the one of least norm.
"""

from functools import partial

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.threads import parallel_for

TOLERANCE = 1e-9


def edge_columns(gram: Floats, level: float) -> tuple[Floats, Bools]:
    """Columns of Omega as rows (p, p), and which of them (p,) are certified to lie at an edge above `level`.

    `gram` is positive semidefinite. A column whose edge has several solutions is not certified.
    """
    from scipy.linalg import qr

    p = len(gram)
    values, vectors = np.linalg.eigh(gram)
    in_range = values > 1e-11 * values[-1]
    rank, span, values = int(in_range.sum()), vectors[:, in_range], values[in_range]
    # Each row of the projector on the null space is a feasible dual point, which bounds the edge from below.
    null = np.eye(p) - span @ span.T
    beyond = np.flatnonzero(np.diag(null) > level * np.abs(null).sum(axis=1) + 1e-6)
    products, sums = np.zeros((2, p, p))
    if not len(beyond):
        return products, np.zeros(p, dtype=bool)

    order = qr(span.T, mode="r", pivoting=True)[1].astype(np.int64)
    tableau = np.ascontiguousarray(np.linalg.solve(span[order[:rank]].T, span[order[rank:]].T).T)
    parallel_for(
        partial(_solve, tableau, order, beyond, products, sums), len(beyond), seconds=p * p * rank**2 * 1e-9
    )

    columns = (products @ span / values) @ span.T
    sizes = np.abs(sums).sum(axis=1)
    feasible = np.abs(columns @ gram - np.eye(p)).max(axis=1) * sizes <= 1 + 100 * TOLERANCE
    optimal = np.abs(sums @ gram).max(axis=1) < TOLERANCE * sizes
    return columns, feasible & optimal


@kernel
def _solve(
    start: Floats, start_order: Ints, wanted: Ints, products: Floats, sums: Floats, first: int, stop: int
) -> None:
    """Fill row j of `products` with G Omega_j and of `sums` with e_j - g, for j in wanted[first:stop].

    Row c of the tableau (p - rank, rank) writes factor order[rank + c] in terms of the factors order[:rank].
    """
    rank = start.shape[1]
    for j in wanted[first:stop]:
        tableau, order = start.copy(), start_order.copy()
        place = 0
        while order[place] != j:
            place += 1
        own = place - rank
        if own < 0:
            own = int(np.argmax(np.abs(tableau[:, place])))
            _pivot(tableau, order, own, place)
        prices = np.empty(len(tableau))
        if _minimise(tableau, order, own, prices):
            edge = 1 / (1 + prices[own])
            for i in range(rank):
                products[j, order[i]] = edge if tableau[own, i] > 0 else -edge
                sums[j, order[i]] = -tableau[own, i]
            for c in range(len(tableau)):
                products[j, order[rank + c]] = edge * prices[c]
            sums[j, j] = 1


@kernel
def _minimise(tableau: Floats, order: Ints, own: int, prices: Floats) -> bool:
    """Pivot until row `own` has the least L1 norm, leaving the dual in `prices`. False on degeneracy."""
    count, rank = tableau.shape
    g, signs, steps = tableau[own], np.empty(rank), np.empty(rank)
    for _ in range(20 * rank + 20):
        for i in range(rank):
            if not abs(g[i]) > TOLERANCE:
                return False
            signs[i] = 1.0 if g[i] > 0 else -1.0
        entering, steepest = -1, 0.0
        for c in range(count):
            price, length = 0.0, 1.0
            for i in range(rank):
                price += signs[i] * tableau[c, i]
                length += tableau[c, i] * tableau[c, i]
            prices[c], gain = price, abs(price) - 1
            if c != own and gain > TOLERANCE and gain * gain > steepest * length:
                entering, steepest = c, gain * gain / length
        if entering < 0:
            return True
        # Step past each coefficient's change of sign for as long as the norm still falls.
        for i in range(rank):
            step = g[i] / tableau[entering, i] * prices[entering]
            steps[i] = step if step > 0 else np.inf
        slope, leaving = 1 - abs(prices[entering]), 0
        while slope < 0:
            leaving = int(np.argmin(steps))
            if steps[leaving] == np.inf:
                return False
            slope, steps[leaving] = slope + 2 * abs(tableau[entering, leaving]), np.inf
        _pivot(tableau, order, entering, leaving)
    return False


@kernel
def _pivot(tableau: Floats, order: Ints, entering: int, leaving: int) -> None:
    count, rank = tableau.shape
    row, pivot = tableau[entering].copy(), tableau[entering, leaving]
    for c in range(count):
        share = tableau[c, leaving] / pivot
        for i in range(rank):
            tableau[c, i] -= share * row[i]
        tableau[c, leaving] = share
    for i in range(rank):
        tableau[entering, i] = -row[i] / pivot
    tableau[entering, leaving] = 1 / pivot
    order[leaving], order[rank + entering] = order[rank + entering], order[leaving]
