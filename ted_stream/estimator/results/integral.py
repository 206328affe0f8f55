"""The time average of spot betas over a run of windows, with its standard error."""

from collections.abc import Sequence

import numpy as np

from ted_stream.arrays import Floats, nan_median
from ted_stream.estimator.integral import Integral
from ted_stream.estimator.method import COLD_WINDOWS
from ted_stream.estimator.results.window import WindowClosed

# A sandwich variance sums products of two squares, so a row carries about a third of a degree of freedom.
FREEDOM_PER_ROW = 1 / 3
# A spot beta this many standard errors above both neighbours, or below both, is a failed fit and not a move.
SPIKE = 4.5
# A pilot fitted on few rows leaves every window the same error, which their residuals cannot show. Over n rows
# it is of the order of (2 + log p) / sqrt(n) standard errors: the cost of fitting the factors, and that of finding
# them. This is the square of the multiple allowed for.
PILOT_ERROR = 5.0


def integrate(windows: Sequence[WindowClosed], target: int, n_factors: int, unseen: int = 0) -> Integral:
    """Weigh each window by the rows in which the factor was present: a gap shrinks nothing.

    `unseen` rows after the last window belong to the period but to no window. They are taken to be like the
    average, and the error that this would be if they were like the last window is added to the variance.
    """
    shape = (len(windows), n_factors)
    path = np.reshape([window.beta[target] for window in windows], shape)
    rows = np.reshape([window.increments[target] for window in windows], shape)
    stderr = np.reshape([window.stderr[target] for window in windows], shape)
    cold = np.reshape([cold_start(window)[target] for window in windows], (-1, 1))
    return integrate_columns(path, stderr, rows, cold, n_factors, unseen)


def integrate_columns(
    path: Floats, stderr: Floats, rows: Floats, cold: Floats, n_factors: int, unseen: int = 0
) -> Integral:
    """`integrate` on arrays (windows, columns), which need not be all `n_factors`. `cold` may be (windows, 1)."""
    stated = np.where(rows > 0, stderr, np.nan)
    spot_stderr = _widen_at_spikes(np.where(rows > 0, path, np.nan), stated)
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = rows / rows.sum(axis=0)
        shares = np.where(rows > 0, weight * path, 0.0)
        parts = np.where(rows > 0, weight * spot_stderr, 0.0) ** 2
        debiased, (variance, freedom) = shares.sum(axis=0), _total(parts, rows)
        # A beta of zero has a mean of zero under any weights, so unlike the time average a test may choose them.
        discount = (
            _test_weights(stated)[:, None] * np.where(spot_stderr > stated, stated / spot_stderr, 1.0) ** 2
        )
        tested_variance, tested_freedom = _total(discount**2 * parts, rows)
        evidence = (discount * shares).sum(axis=0) / np.sqrt(tested_variance)
        cold_share = (cold * weight).sum(axis=0)
        variance *= 1 + PILOT_ERROR * (2 + np.log(n_factors)) ** 2 * cold_share / rows.sum(axis=0)
        if unseen and len(path):
            share = unseen / (unseen + rows.sum(axis=0))
            variance += np.where(rows[-1] > 0, share * (path[-1] - debiased), 0.0) ** 2
    seen = rows.any(axis=0)
    # A factor that was there but never moved on its own has no exposure to show, and none can be ruled out.
    idle = ~np.isnan(path).all(axis=0) & seen.any()
    return Integral(
        path=path,
        path_stderr=spot_stderr,
        rows=rows,
        increments=rows.sum(axis=0),
        debiased=np.where(seen | idle, debiased, np.nan),
        stderr=np.where(seen, np.sqrt(variance), np.where(idle, np.inf, np.nan)),
        freedom=freedom,
        evidence=evidence,
        evidence_freedom=tested_freedom,
    )


def cold_start(window: WindowClosed) -> Floats:
    """(targets,): 1 where the method counted this window as having little history behind it."""
    count = window.counts.get(COLD_WINDOWS)
    return count if isinstance(count, np.ndarray) else np.zeros(len(window.beta))


def _total(parts: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The sum (p,) of the windows' variances `parts` (N, p), and its degrees of freedom."""
    variance = parts.sum(axis=0)
    # Satterthwaite's rule: few degrees of freedom when a few windows hold most of the variance.
    concentration = np.where(parts > 0, (parts / variance) ** 2 / rows, 0.0).sum(axis=0)
    return variance, np.maximum(FREEDOM_PER_ROW / concentration, 1.0)


def _test_weights(stderr: Floats) -> Floats:
    """Each window's weight (N,) in a test: 1, or less where its typical variance is above the median window's."""
    typical = nan_median(stderr, axis=1, high=True)
    known = typical > 0
    if not known.any():
        return np.ones(len(stderr))
    return np.where(known, np.minimum(np.median(typical[known]) / typical, 1.0) ** 2, 1.0)


def _widen_at_spikes(path: Floats, stderr: Floats) -> Floats:
    """`stderr` (N, p), raised for each spike in `path` to its distance from the nearer neighbour."""
    if len(path) < 3:
        return stderr
    mirrored = np.concatenate([path[1:2], path, path[-2:-1]])
    before, after = path - mirrored[:-2], path - mirrored[2:]
    distance = np.where(before * after > 0, np.minimum(np.abs(before), np.abs(after)), 0.0)
    usual = nan_median(stderr, axis=0, high=True)
    return np.where(distance > SPIKE * np.maximum(stderr, usual), distance, stderr)
