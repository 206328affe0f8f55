"""One target's chart lines, from its windows. Arrays are (windows, factors), NaN where there is no estimate."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from ted_stream.arrays import Floats, Ints
from ted_stream.estimator.results.integral import integrate_columns
from ted_stream.outputs.dashboard.history import Snapshot, Window
from ted_stream.outputs.exposures import Z95

# The t quantile is smooth in 1 / freedom, and interpolating it is far faster than computing it.
_INVERSE_FREEDOM = np.linspace(1e-9, 1, 200)
_QUANTILES = stdtrit(1 / _INVERSE_FREEDOM, 0.975)


class Band(NamedTuple):
    value: Floats
    reach: Floats  # half the width of the 95% interval


class Curves:
    """The averages are those of `Stream.rolling` and `Stream.estimate`, as they stood at each window."""

    def __init__(self, snapshot: Snapshot, target: int, factors: Sequence[int]) -> None:
        self._snapshot, self._ends = snapshot, np.arange(len(snapshot.windows))
        self._path = np.array(
            [_gather(snapshot.windows, name, target, factors) for name in ("beta", "stderr", "increments")]
        )
        self._cold = np.array([window.cold[target] for window in snapshot.windows], float)

    def spot(self) -> Band:
        return self._averages(np.ones_like(self._ends), widened=False)

    def rolling(self) -> Band:
        """NaN where some of the windows to be averaged are no longer kept."""
        snapshot = self._snapshot
        wanted = np.minimum(self._ends + 1 + snapshot.windows_seen - len(self._ends), snapshot.span)
        return self._averages(np.where(wanted <= self._ends + 1, wanted, 0))

    def integral(self) -> Band:
        """The integral of beta since each period began, with the period as the unit of time."""
        snapshot, windows = self._snapshot, self._snapshot.windows
        whole = {period.number for period in snapshot.periods if period.complete}
        lengths, elapsed = np.zeros_like(self._ends), np.zeros((len(windows), 1))
        firsts = [number for number, window in enumerate(windows) if window.opens]
        for first, stop in pairwise([*firsts, len(windows)]):
            rows = np.cumsum([window.rows for window in windows[first:stop]])
            ended = stop < len(windows) or windows[first].period in whole
            elapsed[first:stop, 0] = rows / (rows[-1] if ended else max(snapshot.expected, rows[-1]))
            lengths[first:stop] = np.arange(1, stop - first + 1)
        value, reach = self._averages(lengths)
        return Band(value * elapsed, reach * elapsed)

    def _averages(self, lengths: Ints, widened: bool = True) -> Band:
        """At each window, the average of that many windows up to it, `widened` for a cold start."""
        value, reach = np.full((2, *self._path.shape[1:]), np.nan)
        for length in np.unique(lengths[lengths > 0]).tolist() if value.size else ():
            ends = np.flatnonzero(lengths == length)
            # Each column is taken on its own, so all stretches of one length go through side by side.
            picked = ends + np.arange(1 - length, 1)[:, None]
            beta, stderr, rows = self._path[:, picked].reshape(3, length, -1)
            cold = np.repeat(self._cold[picked] * widened, value.shape[1], axis=1)
            average = integrate_columns(beta, stderr, rows, cold, self._snapshot.windows[0].beta.shape[1])
            known = average.rows.any(axis=0)
            quantile = np.interp(1 / np.fmax(average.freedom, 1), _INVERSE_FREEDOM, _QUANTILES)
            value[ends] = np.where(known, average.debiased, np.nan).reshape(len(ends), -1)
            reach[ends] = np.where(known, quantile * average.stderr, np.nan).reshape(len(ends), -1)
        return Band(value, reach)


def current_betas(windows: Sequence[Window], target: int, factors: Sequence[int]) -> Band:
    """`Stream.current` as it stood at each window; NaN where the factor was not held."""
    found = np.full((2, len(windows), len(factors)), np.nan)
    for number, window in enumerate(windows):
        held = window.held[window.held[:, 0] == target]
        rows, columns = np.nonzero(np.equal.outer(held[:, 1], factors))
        found[:, number, columns] = held[rows, 2:4].T
    return Band(found[0], Z95 * found[1])


def market_betas(windows: Sequence[Window], target: int, market: int) -> Band:
    """The current beta (windows,) on this market; NaN for as long as another factor stood for the market."""
    found = np.full((2, len(windows)), np.nan)
    for number, window in enumerate(windows):
        for row in window.market[(window.market[:, :2] == (target, market)).all(axis=1)]:
            found[:, number] = row[2:]
    return Band(found[0], Z95 * found[1])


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
