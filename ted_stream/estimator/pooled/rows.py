"""Preparing a window's rows: pre-averaging, levelling and jump truncation. No step depends on a target."""

from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Bools, Floats, State, nan_median
from ted_stream.storage.keys import expect_keys

# The paper's truncation level, 3 n^0.03 standard deviations, is 3.7 to 3.9 over its range of n.
JUMP_LEVEL = 3.75
# Share kept from window to window: truncation follows the day's volatility, levelling the month's.
RECENT_DECAY, USUAL_DECAY = 0.8, 0.97
# Bipower variation ignores jumps but needs two moves in a row. A sixth of plain variance serves thin symbols.
BIPOWER_WEIGHT = 5.0
# No one move counts for more than this many typical ones in a scale or a row's level: it may be a split.
LARGEST_MOVE = 10.0
# A quiet window is scaled up no further than this, since tick size and not news then drives its moves.
QUIETEST_LEVEL = 0.5
MEAN_ABSOLUTE_NORMAL = np.sqrt(2 / np.pi)


class RunningScale:
    """Each factor's decaying bipower scale, over the rows in which it moved."""

    def __init__(self, n_factors: int, decay: float) -> None:
        self._decay = decay
        self.total, self.weight = np.zeros(n_factors), np.zeros(n_factors)

    def update(self, x: Floats) -> Floats:
        """Learn from x (k, p), zero where absent. Returns the scales, infinite before a factor's first move."""
        size = np.abs(x)
        moves = np.count_nonzero(size, axis=0)
        median = np.sort(size, axis=0)[len(x) - 1 - moves // 2, np.arange(x.shape[1])]
        before = np.sqrt(self.total / np.maximum(self.weight, 1.0))
        size = np.minimum(size, LARGEST_MOVE * np.maximum(median, before))
        pairs = size[1:] * size[:-1]
        decay = np.where(moves > 0, self._decay, 1.0)
        self.total = decay * self.total + BIPOWER_WEIGHT * np.pi / 2 * pairs.sum(0) + (size**2).sum(0)
        self.weight = decay * self.weight + BIPOWER_WEIGHT * np.count_nonzero(pairs, axis=0) + moves
        return np.where(self.total > 0, np.sqrt(self.total / np.maximum(self.weight, 1.0)), np.inf)


@dataclass(frozen=True)
class Rows:
    """A levelled window. Whole rows are scaled, so y = x beta + noise still holds."""

    x: Floats  # (k, p), zero or imputed where absent
    truncated: Floats  # (k, p), x with its jumps cut back to the truncation level
    y: Floats  # (T, k), NaN where absent
    absent: Bools  # (k, p)
    jump: Bools  # (k, p)
    divisor: Floats  # (k,), what each row was divided by
    emphasis: Floats  # (k,), undoes the levelling of rows within the window, but not of the window


class VolatilityScaler:
    """Evens out volatility over rows and windows, so that the open or a crash does not outvote the rest."""

    def __init__(self, n_factors: int) -> None:
        self._usual = RunningScale(n_factors, USUAL_DECAY)
        self._recent = RunningScale(n_factors, RECENT_DECAY)

    def rescale(self, x: Floats, y: Floats) -> Rows:
        absent = np.isnan(x)
        x = np.where(absent, 0.0, x)
        scale = self._usual.update(x)
        n_present = np.maximum((~absent & np.isfinite(scale)).sum(axis=1), 1)
        level = np.minimum(np.abs(x) / scale, LARGEST_MOVE).sum(axis=1) / n_present / MEAN_ABSOLUTE_NORMAL
        moving = level > 0
        excess, window_level = np.ones(len(x)), 1.0
        if moving.any():
            # With few factors a row's level is mostly chance: allow it two standard errors.
            excess = np.maximum(level / (nan_median(level[moving], 0) * (1 + 2 / np.sqrt(n_present))), 1.0)
            window_level = max(float(np.mean((level / excess)[moving])), QUIETEST_LEVEL)
        divisor = (excess * window_level)[:, None]
        x = x / divisor
        limit = JUMP_LEVEL * self._recent.update(x)
        y = np.ascontiguousarray((y / divisor).T)
        return Rows(x, np.clip(x, -limit, limit), y, absent, np.abs(x) > limit, divisor[:, 0], excess)

    def state(self) -> State:
        return {
            "usual": [self._usual.total, self._usual.weight],
            "recent": [self._recent.total, self._recent.weight],
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the volatility scales", "usual", "recent")
        self._usual.total, self._usual.weight = state["usual"]
        self._recent.total, self._recent.weight = state["recent"]


def preaverage(values: Floats, blocks: int) -> Floats:
    """Sine-weighted sums of (k, m) increments over disjoint blocks of L rows; NaN if any row is.

    The weights keep the variance of the price and cut that of its noise by about 5 / (L + 1)^2.
    """
    sums = []
    for block in np.array_split(values, blocks):
        weights = np.sin(np.pi * np.arange(1, len(block) + 1) / (len(block) + 1))
        weights /= np.linalg.norm(weights)
        sums.append(sum(weight * row for weight, row in zip(weights, block, strict=True)))
    return np.array(sums)
