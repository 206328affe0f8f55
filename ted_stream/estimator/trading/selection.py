"""The next hedge of one target, given the one that it holds. There are m instruments."""

import numpy as np
from scipy.special import chdtri

from ted_stream.arrays import Bools, Floats

# What a trade must save for each line, in units of what a line that is fitted to noise would seem to.
_TO_REWEIGH, _TO_REPLACE = 0.1, 3.0
_FALSE_LINE = 0.05  # the chance that any useless instrument passes for a line
_ROWS_PER_LINE = 4
_LEAST_GAIN = 1e-6  # of the target's variance, so that an exact hedge takes on no more lines
_DISTINCT = 1e-6  # the share of an instrument's variance that the other lines must leave


class Evidence:
    """Weighted sums of x'x (m, m), x'y (m,) and y'y over about `rows` rows. A loss is a sum of squared errors."""

    def __init__(self, gram: Floats, cross: Floats, total: float, rows: float, present: Bools) -> None:
        self._gram, self._cross, self._total, self.rows = gram, cross, total, rows
        self._square = np.diagonal(gram)
        self.tradable = present & (self._square > 0)

    def loss(self, beta: Floats) -> float:
        lines = np.flatnonzero(beta)
        held = beta[lines]
        return float(self._total - held @ (2 * self._cross[lines] - self._gram[np.ix_(lines, lines)] @ held))

    def noise(self, loss: float) -> float:
        """What a line that is fitted to noise would seem to save."""
        return max(loss / self.rows, _LEAST_GAIN * self._total)

    def fit(self, lines: list[int]) -> Floats:
        """Least squares on these lines, as (m,)."""
        beta = np.zeros(len(self._cross))
        beta[lines] = self._solve(lines, self._cross[lines])
        return beta

    def gains(self, lines: list[int]) -> Floats:
        """(m,): the loss that each instrument would save beside these lines."""
        products = self._gram[lines]
        explained = self._solve(lines, products)
        square = self._square - (products * explained).sum(axis=0)
        usable = self.tradable & (square > _DISTINCT * self._square)
        left = self._cross - self._cross[lines] @ explained
        return np.where(usable, left**2 / np.where(usable, square, 1.0), 0.0)

    def _solve(self, lines: list[int], right: Floats) -> Floats:
        square = self._gram[np.ix_(lines, lines)]
        ridge = 1e-12 * np.diag(self._square[lines])  # two lines may since have come to move as one
        return np.asarray(np.linalg.solve(square + ridge, right), np.float64)


def next_hedge(evidence: Evidence, held: Floats, most: int) -> Floats:
    """Betas (m,). `held` is NaN if there is no hedge yet, and stands while there are too few rows."""
    most = min(most, int(evidence.rows / _ROWS_PER_LINE))
    if most < 1:
        return held
    kept = np.where(evidence.tradable, np.nan_to_num(held), 0.0)
    lines = np.flatnonzero(kept).tolist()
    refitted = evidence.fit(lines)
    loss = evidence.loss(refitted)
    starts = [[], lines] if 0 < len(lines) <= most else [[]]
    best = min((_search(evidence, start, most) for start in starts), key=evidence.loss)
    noise, new = evidence.noise(evidence.loss(best)), np.count_nonzero((best != 0) & (kept == 0))
    if len(lines) < np.count_nonzero(held) or loss - evidence.loss(best) > _TO_REPLACE * noise * new > 0:
        return best
    # Only as far as the edge of the region in which a trade would not pay.
    excess, allowed = evidence.loss(kept) - loss, _TO_REWEIGH * noise * len(lines)
    return refitted + (kept - refitted) * np.sqrt(allowed / excess) if excess > 4 * allowed else kept


def _search(evidence: Evidence, lines: list[int], most: int) -> Floats:
    """Add the best line while one pays, and then exchange each line for a better until none is."""
    lines = list(lines)
    bar = chdtri(1, _FALSE_LINE / max(evidence.tradable.sum(), 1))
    while len(lines) < most:
        gains = evidence.gains(lines)
        if not gains.max() > bar * evidence.noise(evidence.loss(evidence.fit(lines)) - gains.max()):
            break
        lines.append(int(gains.argmax()))
    for _ in lines:
        before = list(lines)
        for place, line in enumerate(before):
            gains = evidence.gains(lines[:place] + lines[place + 1 :])
            lines[place] = int(gains.argmax()) if gains.max() > gains[line] else line
        if lines == before:
            break
    return evidence.fit(lines)
