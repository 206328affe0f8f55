"""One target's chart lines, from its windows. Arrays are (windows, factors), NaN where there is no estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from ted_stream.arrays import Floats
from ted_stream.estimator.integral import FREEDOM_PER_ROW
from ted_stream.monitor.dashboard.history import Snapshot, Window


class Band(NamedTuple):
    value: Floats
    reach: Floats  # half the width of the 95% interval


class Curves:
    """The averages are those of `Stream.rolling` and `Stream.estimate`, as they stood at each window."""

    def __init__(self, snapshot: Snapshot, target: int, factors: Sequence[int]) -> None:
        self._snapshot, windows = snapshot, snapshot.windows
        beta, stderr, rows = (
            _gather(windows, name, target, factors) for name in ("beta", "stderr", "increments")
        )
        used = rows > 0
        part = np.where(used, rows * np.where(used, stderr, 0.0), 0.0) ** 2
        # Sums of these four give a mean, its variance and Satterthwaite's degrees of freedom.
        self._terms = np.array([rows, rows * np.where(used, beta, 0.0), part, part**2 / np.maximum(rows, 1)])

    def spot(self) -> Band:
        return _band(self._terms)

    def rolling(self) -> Band:
        return _band(_trailing(self._terms, self._snapshot.span))

    def integral(self) -> Band:
        """The integral of beta since each period began, with the period as the unit of time."""
        snapshot, windows = self._snapshot, self._snapshot.windows
        whole = {period.number for period in snapshot.periods if period.complete}
        sums, elapsed = np.zeros_like(self._terms), np.zeros((len(windows), 1))
        firsts = [number for number, window in enumerate(windows) if window.opens]
        for first, stop in zip(firsts, [*firsts[1:], len(windows)], strict=False):
            rows = np.cumsum([window.rows for window in windows[first:stop]])
            ended = stop < len(windows) or windows[first].period in whole
            elapsed[first:stop, 0] = rows / (rows[-1] if ended else max(snapshot.expected, rows[-1]))
            sums[:, first:stop] = np.cumsum(self._terms[:, first:stop], axis=1)
        value, reach = _band(sums)
        return Band(value * elapsed, reach * elapsed)


def hedge_r2(windows: Sequence[Window], span: int) -> Floats:
    """Each target's R² (windows, targets) over the `span` windows up to each."""
    error, variation = _trailing(np.nan_to_num(np.stack([window.hedge for window in windows], axis=1)), span)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.where(variation > 0, 1 - error / variation, np.nan))


def _gather(windows: Sequence[Window], name: str, target: int, factors: Sequence[int]) -> Floats:
    arrays = (getattr(window, name) for window in windows)
    return np.array([each[target % len(each)] for each in arrays])[:, list(factors)].astype(float)


def _trailing(terms: Floats, span: int) -> Floats:
    """Sums along axis 1. Not differences of a running sum, which one huge term would spoil for good."""
    padded = np.pad(terms, ((0, 0), (span - 1, 0), (0, 0)))
    return np.asarray(sliding_window_view(padded, span, axis=1).sum(axis=-1))


def _band(sums: Floats) -> Band:
    rows, total, variance, fourth = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = np.fmax(FREEDOM_PER_ROW * variance**2 / fourth, 1.0)
        # The quantile is smooth in 1 / freedom, and interpolating it is a hundred times faster.
        return Band(
            total / rows, np.interp(1 / freedom, _INVERSE_FREEDOM, _QUANTILES) * np.sqrt(variance) / rows
        )


_INVERSE_FREEDOM = np.linspace(1e-9, 1, 200)
_QUANTILES = stdtrit(1 / _INVERSE_FREEDOM, 0.975)
