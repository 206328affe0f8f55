"""Forward selection on sums of products. p factors."""

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import bare_kernel, kernel
from ted_stream.estimator.algebra.linear import COLLINEAR, add_multiple, first_largest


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
    variance, covariance, floor, gain = np.empty(p), cross.copy(), np.empty(p), np.empty(p)
    for j in range(p):
        variance[j], floor[j] = gram[j, j], COLLINEAR * gram[j, j]
    for i in range(len(dropped)):
        for j in range(p):
            variance[j] -= dropped[i, j] ** 2
    size = offered = 0
    while size < most:
        if offered < len(first):
            best, offered = first[offered], offered + 1
            if not variance[best] > floor[best]:
                continue
        else:
            for j in range(p):
                gain[j] = covariance[j] ** 2 / variance[j] if open_to[j] & (variance[j] > floor[j]) else 0.0
            best = first_largest(gain)
            if not gain[best] > max(bars[size, 0], bars[size, 1] * square, 0.0):
                break
        row, root = factor[size], np.sqrt(variance[best])
        _residual_column(gram, dropped, factor[:size], best, row)
        chosen[size], reach[size] = best, covariance[best] / root
        for j in range(p):
            row[j] /= root
            variance[j] -= row[j] ** 2
        add_multiple(covariance, -reach[size], row)
        square, size = square - reach[size] ** 2, size + 1
    coef = np.zeros(p)
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            reach[a] -= factor[a, chosen[b]] * coef[chosen[b]]
        coef[chosen[a]] = reach[a] / factor[a, chosen[a]]
    return chosen[:size], coef


@bare_kernel
def _residual_column(gram: Floats, dropped: Floats, factor: Floats, column: int, into: Floats) -> None:
    """Fill `into` (p,) with a column of gram - dropped' dropped - factor' factor."""
    for j in range(len(into)):
        into[j] = gram[column, j]
    for i in range(len(dropped)):
        add_multiple(into, -dropped[i, column], dropped[i])
    for i in range(len(factor)):
        add_multiple(into, -factor[i, column], factor[i])
