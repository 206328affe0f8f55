"""Forward selection on sums of products. p factors."""

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.estimator.algebra.linear import COLLINEAR


@kernel
def select_forward(
    gram: Floats, dropped: Floats, cross: Floats, square: float, first: Ints, open_to: Bools, bars: Floats
) -> tuple[Ints, Floats]:
    """Take the factors `first`, then add those `open_to` (p,) it that cut the squared error most.

    The sums are `gram` (p, p) less the products of the rows `dropped` (d, p), `cross` (p,) and `square`.
    With m factors taken, the next must gain `bars[m, 0]` and the share `bars[m, 1]` of the error left; the
    length of `bars` is the most factors. Returns them (m,) and their least-squares coefficients (p,).
    """
    p, most = len(cross), len(bars)
    # A pivoted Cholesky factor: `variance` and `covariance` are what the chosen factors leave unexplained.
    factor, chosen, reach = np.empty((most, p)), np.empty(most, np.int64), np.empty(most)
    whole, covariance = np.empty(p), cross.copy()
    for j in range(p):
        whole[j] = gram[j, j]
    for i in range(len(dropped)):
        for j in range(p):
            whole[j] -= dropped[i, j] ** 2
    variance, size, offered = whole.copy(), 0, 0
    while size < most:
        best, gain = -1, max(bars[size, 0], bars[size, 1] * square)
        if offered < len(first):
            best, offered = first[offered], offered + 1
            if not variance[best] > COLLINEAR * gram[best, best]:
                continue
        else:
            for j in range(p):
                if (
                    open_to[j]
                    and variance[j] > COLLINEAR * gram[j, j]
                    and covariance[j] ** 2 > gain * variance[j]
                ):
                    best, gain = j, covariance[j] ** 2 / variance[j]
            if best < 0:
                break
        row, root = factor[size], np.sqrt(variance[best])
        _residual_column(gram, dropped, factor[:size], best, row)
        chosen[size], reach[size] = best, covariance[best] / root
        for j in range(p):
            row[j] /= root
            covariance[j] -= reach[size] * row[j]
            variance[j] -= row[j] ** 2
        square, size = square - reach[size] ** 2, size + 1
    coef = np.zeros(p)
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            reach[a] -= factor[a, chosen[b]] * coef[chosen[b]]
        coef[chosen[a]] = reach[a] / factor[a, chosen[a]]
    return chosen[:size], coef


@kernel
def _residual_column(gram: Floats, dropped: Floats, factor: Floats, column: int, into: Floats) -> None:
    """Fill `into` (p,) with a column of gram - dropped' dropped - factor' factor."""
    for j in range(len(into)):
        into[j] = gram[column, j]
    for rows in (dropped, factor):
        for i in range(len(rows)):
            weight = rows[i, column]
            for j in range(len(into)):
                into[j] -= weight * rows[i, j]
