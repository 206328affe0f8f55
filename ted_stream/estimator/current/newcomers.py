"""What a target's windows say of the factors that it does not hold. s stretches of windows, m factors held."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import bare_kernel
from ted_stream.estimator.algebra.tiles import multiply
from ted_stream.estimator.current.blocks import RIDGE, History

RISK = 0.05  # a bound on the chance that an unrelated factor is let in; stretches overlap, so it is far less
PIECES = 5
FEWEST_FREE_ROWS = 8
# A factor of which those held leave less than this share cannot be told from them.
COLLINEAR = 1e-4


class Outsiders(NamedTuple):
    newcomer: int | None  # the factor that is most clearly called for, if any is
    doubt: Floats  # (p,) the root mean square of each beta now, were it added; infinite if nothing is known


def outsiders(history: History, x: Floats, noise: Floats, eligible: Bools) -> Outsiders:
    """Add each `eligible` factor in turn to the regression on x (n, m), over stretches of windows.

    The stretches reach back from the last window, for a factor that has just come, or on from the first, for
    one whose beta has passed through zero and so has no average to show.
    """
    windows, m = len(history.x), x.shape[1]
    even = windows * np.arange(PIECES + 1) // PIECES
    cuts = np.unique([*even, *np.maximum(windows - np.array([1, 2, 4]), 0)])
    last, inside = len(cuts) - 1, np.searchsorted(cuts, np.unique(even)[1:-1])
    first, stop = np.append(np.arange(last), 0 * inside), np.append(np.full(last, last), inside)
    weight = history.used / np.repeat(noise, np.diff(history.edges))
    products, squares, inner, rows = (
        each[stop] - each[first] for each in _running_sums(history, x, weight, cuts)
    )

    inverse = np.linalg.inv(inner[:, :m, :m] + RIDGE * np.diag(np.diagonal(inner[0])[:m]))
    blends, coef = inverse @ products[:, :m], (inverse @ inner[:, :m, m:])[:, :, 0]
    left = squares - np.einsum("smp,smp->sp", blends, products[:, :m])
    score = products[:, m] - np.einsum("sm,smp->sp", coef, products[:, :m])
    unexplained = (inner[:, m, m] - np.einsum("sm,sm->s", coef, inner[:, m, :m]))[:, None]
    free = (rows / history.overlap - m - 1)[:, None]
    distinct = eligible & (left > COLLINEAR * squares) & (free > 0)
    left = np.where(distinct, left, 1.0)
    beta, rounding = score / left, np.maximum(1e-8 * inner[:, m, m:], 1e-300)
    variance = np.maximum(unexplained - beta * score, rounding) / np.maximum(free, 1) / left
    square = np.where(distinct, beta**2 + variance, np.inf)
    recent = square[np.searchsorted(cuts, even[-2])]
    doubt = np.sqrt(np.where(np.isfinite(recent), recent, square[0]))

    bar = -stdtrit(np.maximum(free, 1), RISK / 2 / len(first) / max(eligible.sum(), 1))
    strength = np.abs(beta) / np.sqrt(np.where(distinct & (free >= FEWEST_FREE_ROWS), variance, np.inf)) / bar
    strongest = strength.max(axis=1)
    for s in np.argsort(-strongest, kind="stable")[: (strongest > 1).sum()]:
        j, begin, end = int(strength[s].argmax()), cuts[first[s]], cuts[stop[s]]
        part = slice(history.edges[begin], history.edges[end])
        own = np.concatenate([each[:, j] for each in history.x[begin:end]]) - x[part] @ blends[s, :, j]
        residual = history.y[part] - x[part] @ coef[s] - own * beta[s, j]
        # With heavy tails a few rows can make the case, which a sandwich variance sees through.
        sandwich = np.linalg.norm(weight[part] * own * residual) * np.sqrt(rows[s] / free[s, 0])
        if abs(score[s, j]) > bar[s, 0] * sandwich:
            return Outsiders(j, doubt)
    return Outsiders(None, doubt)


def _running_sums(history: History, x: Floats, weight: Floats, cuts: Ints) -> list[Floats]:
    """Up to each of c `cuts`: [x y]' X (c, m + 1, p), X's squares (c, p), [x y]' [x y], and the rows (c,)."""
    known = np.column_stack([x, history.y])
    weighted, size, p = known * weight[:, None], known.shape[1], history.x[0].shape[1]
    products, squares = np.zeros((len(cuts), size, p)), np.zeros((len(cuts), p))
    inner, rows, added = np.zeros((len(cuts), size, size)), np.zeros(len(cuts)), np.empty((size, p))
    edges = history.edges.tolist()
    for piece in range(1, len(cuts)):
        begin, end = cuts[piece - 1 : piece + 1].tolist()
        part = slice(edges[begin], edges[end])
        inner[piece], rows[piece] = weighted[part].T @ known[part], history.used[part].sum()
        total, total_squares = products[piece], squares[piece]
        for window in range(begin, end):  # one at a time, so that its rows are read once and never copied
            part, others = slice(edges[window], edges[window + 1]), np.ascontiguousarray(history.x[window])
            multiply(weighted[part].T.copy(), others, added)
            _add_squares(others, weight[part], total_squares)
            total += added
        for sums in (products, squares, inner, rows):
            sums[piece] += sums[piece - 1]
    return [products, squares, inner, rows]


@bare_kernel
def _add_squares(x: Floats, weight: Floats, squares: Floats) -> None:
    """squares (p,) += weight (k,) @ x (k, p) ** 2."""
    for i in range(len(x)):
        for j in range(len(squares)):
            squares[j] += weight[i] * x[i, j] ** 2
