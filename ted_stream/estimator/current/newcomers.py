"""What a target's windows say of the factors that it does not hold. s stretches of windows, m factors held."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ted_stream.arrays import Bools, Floats
from ted_stream.compiled import bare_kernel
from ted_stream.estimator.algebra.linear import COLLINEAR
from ted_stream.estimator.algebra.tiles import multiply
from ted_stream.estimator.current.blocks import RIDGE, History

RISK = 0.05  # a bound on the chance that an unrelated factor is let in; stretches overlap, so it is far less
PIECES = 5
FEWEST_FREE_ROWS = 8
MOST_NEWCOMERS = 8


class Newcomers(NamedTuple):
    """Arrays (p,)."""

    admitted: Bools
    proven: Bools  # of those, the ones that needed no credit for being familiar
    doubt: Floats  # the root mean square of each beta now, were it added; infinite if nothing is known


class _Trials(NamedTuple):
    """Each factor added in turn to the regression on the held ones, in each stretch."""

    coef: Floats  # (s, m) of the target on the held factors
    blends: Floats  # (s, m, p) of each factor on them
    score: Floats  # (s, p) the product of what they leave of the factor and of the target
    beta: Floats  # (s, p)
    variance: Floats  # (s, p), infinite for a factor that cannot be told from them
    free: Floats  # (s, 1) degrees of freedom


def newcomers(history: History, x: Floats, noise: Floats, eligible: Bools, familiar: Bools) -> Newcomers:
    """Add `eligible` factors to the regression on x (n, m), one at a time, while any is called for.

    A stranger must pass Bonferroni's bound over all factors and stretches. A `familiar` factor, which the
    target has lately had, need only pass that over the familiar ones.
    """
    stretches = _Stretches(history, x, history.used / noise)
    admitted, proven = np.zeros((2, len(eligible)), bool)
    tests = np.array([len(stretches.rows) * max(eligible.sum(), 1), max((familiar & eligible).sum(), 1)])
    while True:
        trials = stretches.trials(eligible & ~admitted)
        bars = -stdtrit(np.maximum(trials.free, 1), RISK / 2 / tests)  # (s, 2)
        called = admitted.sum() < MOST_NEWCOMERS and _most_called_for(stretches, trials, bars, familiar)
        if not called:
            square = trials.beta**2 + trials.variance
            recent = square[stretches.last_piece]
            return Newcomers(admitted, proven, np.sqrt(np.where(np.isfinite(recent), recent, square[0])))
        factor, proven[factor] = called
        admitted[factor] = True
        stretches.hold(history.columns(np.array([factor])))


def _most_called_for(
    stretches: "_Stretches", trials: _Trials, bars: Floats, familiar: Bools
) -> tuple[int, bool] | None:
    """The factor that is furthest past its bar, if any is, and whether it is past a stranger's too."""
    statistic = np.abs(trials.beta) / np.sqrt(trials.variance) * (trials.free >= FEWEST_FREE_ROWS)
    bar = bars[:, familiar.astype(int)]
    strength = statistic / bar
    strongest = strength.max(axis=1)
    for s in np.argsort(-strongest, kind="stable")[: (strongest > 1).sum()].tolist():
        j = int(strength[s].argmax())
        # With heavy tails a few rows can make the case, which a sandwich variance sees through.
        sandwich = stretches.sandwich(trials, s, j)
        if abs(trials.score[s, j]) > bar[s, j] * sandwich:
            return j, bool(statistic[s, j] > bars[s, 0] and abs(trials.score[s, j]) > bars[s, 0] * sandwich)
    return None


class _Stretches:
    """Weighted sums of products over stretches of windows.

    The stretches reach back from the last window, for a factor that has just come, or on from the first, for
    one whose beta has passed through zero and so has no average to show. The first is the whole span.
    """

    def __init__(self, history: History, x: Floats, weight: Floats) -> None:
        windows = len(history.x)
        even = windows * np.arange(PIECES + 1) // PIECES
        cuts = np.unique([*even, *np.maximum(windows - np.array([1, 2, 4]), 0)])
        last, inside = len(cuts) - 1, np.searchsorted(cuts, np.unique(even)[1:-1])
        first, stop = np.append(np.arange(last), 0 * inside), np.append(np.full(last, last), inside)
        self._history, self._weight, self._cuts = history, weight, cuts.tolist()
        self._bounds, self.last_piece = (
            np.column_stack([cuts[first], cuts[stop]]),
            cuts.searchsorted(even[-2]),
        )
        self._pieces = ((first[:, None] <= np.arange(last)) & (np.arange(last) < stop[:, None])).astype(float)
        self.rows = self._pieces @ np.add.reduceat(history.used, history.edges[cuts[:-1]])
        squares = np.zeros((last, history.x[0].shape[1]))
        for piece, rows, others in self._windows():
            _add_squares(others, weight[rows], squares[piece])
        self._squares = self._pieces @ squares
        self._known = np.column_stack([history.y, x])  # (n, 1 + m)
        self._products = self._times_factors(self._known)  # (s, 1 + m, p)

    def hold(self, column: Floats) -> None:
        """Add a `column` (n, 1) to the held factors."""
        self._known = np.column_stack([self._known, column])
        self._products = np.concatenate([self._products, self._times_factors(column)], axis=1)

    def trials(self, eligible: Bools) -> _Trials:
        inner, held, m = self._inner(), self._products[:, 1:], self._known.shape[1] - 1
        inverse = np.linalg.inv(inner[:, 1:, 1:] + RIDGE * np.diag(np.diagonal(inner[0])[1:]))
        blends, coef = inverse @ held, (inverse @ inner[:, 1:, :1])[:, :, 0]
        left = self._squares - np.einsum("smp,smp->sp", blends, held)
        score = self._products[:, 0] - np.einsum("sm,smp->sp", coef, held)
        unexplained = (inner[:, 0, 0] - np.einsum("sm,sm->s", coef, inner[:, 0, 1:]))[:, None]
        free = (self.rows / self._history.overlap - m - 1)[:, None]
        distinct = eligible & (left > COLLINEAR * self._squares) & (free > 0)
        left = np.where(distinct, left, 1.0)
        beta, rounding = score / left, np.maximum(1e-8 * inner[:, 0, :1], 1e-300)
        variance = np.maximum(unexplained - beta * score, rounding) / np.maximum(free, 1) / left
        return _Trials(coef, blends, score, beta, np.where(distinct, variance, np.inf), free)

    def sandwich(self, trials: _Trials, s: int, j: int) -> float:
        """The standard error of factor j's score in stretch s, from each row's own residual."""
        history, (begin, end) = self._history, self._bounds[s]
        rows = slice(history.edges[begin], history.edges[end])
        x = self._known[rows, 1:]
        own = np.concatenate([each[:, j] for each in history.x[begin:end]]) - x @ trials.blends[s, :, j]
        residual = history.y[rows] - x @ trials.coef[s] - own * trials.beta[s, j]
        size = np.linalg.norm(self._weight[rows] * own * residual)
        return float(size * np.sqrt(self.rows[s] / trials.free[s, 0]))

    def _inner(self) -> Floats:
        """(s, 1 + m, 1 + m): the products of the target and the held factors with each other."""
        weighted, edges = self._known * self._weight[:, None], self._history.edges[self._cuts].tolist()
        pieces = [weighted[start:stop].T @ self._known[start:stop] for start, stop in pairwise(edges)]
        return np.tensordot(self._pieces, pieces, 1)

    def _times_factors(self, columns: Floats) -> Floats:
        """(s, c, p): the products of `columns` (n, c) with every factor."""
        weighted, shape = columns * self._weight[:, None], (columns.shape[1], self._squares.shape[1])
        sums, added = np.zeros((self._pieces.shape[1], *shape)), np.empty(shape)
        for piece, rows, others in self._windows():
            multiply(weighted[rows].T.copy(), others, added)
            sums[piece] += added
        return np.tensordot(self._pieces, sums, 1)

    def _windows(self) -> Iterator[tuple[int, slice, Floats]]:
        """Each window's piece, rows and factors. One at a time, so that the factors are never copied."""
        edges = self._history.edges.tolist()
        for piece, (begin, end) in enumerate(pairwise(self._cuts)):
            for window in range(begin, end):
                yield piece, slice(*edges[window : window + 2]), np.ascontiguousarray(self._history.x[window])


@bare_kernel
def _add_squares(x: Floats, weight: Floats, squares: Floats) -> None:
    """squares (p,) += weight (k,) @ x (k, p) ** 2."""
    for i in range(len(x)):
        for j in range(len(squares)):
            squares[j] += weight[i] * x[i, j] ** 2
