"""Each target's part of the correction, which no other target affects. k rows, p factors, T targets."""

from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.leadlag.factors import Factors
from ted_stream.estimator.leadlag.lags import MANY_ZEROS, Lags, delay_of_zeros, lagged_products, standardised
from ted_stream.estimator.leadlag.pairs import Pairs
from ted_stream.estimator.leadlag.spans import Spans, without_jumps
from ted_stream.estimator.leadlag.waves import Waves, cancelling, lost_to_delay

# Where a delay is known only from lags, its pattern is unsure: waves are used up to this loss.
MOST_LOST_TO_DELAY = 0.4
FEWEST_ROWS = 4  # that the method fits a target on


@dataclass(frozen=True)
class Residual:
    """What the pilot leaves of T targets, on the n rows of the factors' band."""

    rows: Floats  # (T, n), NaN where absent
    specific: Floats  # (T,) the share of its squares that is risk, and not the correction's noise


def target_delays(
    spans: Spans, signal: Floats, pairs: Pairs, factors: Factors, waves: Waves, lags: Lags, sleepy: Bools
) -> Floats:
    """Delays (T,) that the ticks' ages do not account for, from the fit's products with other rows' residuals.

    `signal` (T, k) is the pilot's fit. A target without one is held against the sum of the factors.
    Only in targets that are `sleepy` (T,) can zeros be a sign of waits.
    """
    cold, paired = np.count_nonzero(signal, axis=1) == 0, pairs.exact.any(axis=1)
    fit = spans[np.flatnonzero(paired)].gather(signal[paired]) + pairs.exact[paired]
    if cold.any():
        signal = np.where(cold[:, None], standardised(factors.rows).sum(axis=0), signal)
    signal, root = standardised(signal), (spans.length > 0) / np.sqrt(spans.noise)
    moves, explained = standardised(spans.value * root), spans.gather(signal) * root
    explained[paired] = standardised(fit * root[paired])
    together = (moves * explained).sum(axis=1)
    slope = together / np.maximum((explained**2).sum(axis=1), 1e-300)
    left = spans.spread((moves - slope[:, None] * explained) * root)
    # The sum of the factors may be a fit of either sign.
    sign = np.where(cold & (together < 0), -1.0, 1.0)
    echo = (
        lagged_products(signal, spans.spread(explained * root), waves.stretches)[:, 0]
        * (sign * slope)[:, None]
    )
    lags.add(sign * together, lagged_products(sign[:, None] * signal, left, waves.stretches), echo)
    delay, still = lags.delay(), spans.still
    believed = sleepy & ((delay > 0) | (still > MANY_ZEROS) & lags.bear_out(still))
    return np.where(believed, np.maximum(delay, delay_of_zeros(still)), delay)


def realign(
    spans: Spans,
    weights: Floats,
    signal: Floats,
    pairs: Pairs,
    lost: Floats,
    delay: Floats,
    factors: Factors,
    waves: Waves,
    negligible: float,
) -> Residual:
    """Move each span's residual back onto its rows, and weigh the waves so that no covariance is lost.

    `weights` (T, k) are the spans'. `lost` (T, k) is what the factors' staleness costs each target. A product of
    the result with a factor's rows has the mean that it would have if all prices were synchronous.
    """
    explained, share = spans.gather(signal) + pairs.exact, pairs.share[:, None]
    residual = without_jumps(spans.value - explained, spans.noise, spans.value != 0)
    amplitudes, passed = waves.of(spans.spread(residual * weights)), waves.passed(spans, weights)
    delayed = lost_to_delay(waves.frequency, delay[:, None])
    usable = factors.band & waves.slowest(delayed > MOST_LOST_TO_DELAY)
    information = passed * (factors.passed + share * (1 - factors.passed)) * usable
    noise = waves.passed(spans, weights**2 * spans.length) * factors.passed  # of a residual of variance 1
    free_rows = information.sum(axis=1) ** 2 / np.maximum((noise * usable).sum(axis=1), 1e-300)
    free_rows = np.minimum(free_rows, np.count_nonzero(spans.value, axis=1) / 2)[:, None]
    gain = cancelling(information, lost + delayed, free_rows, negligible)
    missing = waves.share(spans.spread(np.ones(weights.shape)) < 0.5, factors.band)
    # A target that had rows enough for an estimate keeps as many, so that its count of increments stands.
    absent = missing > np.maximum(np.sort(missing)[:, :FEWEST_ROWS][:, -1:], 0.5)
    count = (~absent).sum(axis=1, keepdims=True)
    rows = waves.rows(gain * count * np.sqrt(factors.passed) * amplitudes, factors.band)

    # The same weights take bounce and the factors' staleness out of the residual's variance.
    variance = _ratio(gain * factors.passed * amplitudes**2, gain * noise)
    # Within a row the factors' path is unknown, so a span that ends there keeps some of their variance. The next
    # span gives it back, so it lies in the fast waves.
    squares, fast = (
        weights**2 * spans.length,
        1 - passed / np.maximum(passed.max(axis=1, keepdims=True), 1e-300),
    )
    kept = _ratio(gain * noise * fast, gain * noise) / np.maximum(_ratio(noise * fast, noise), 1e-9)
    unresolved = _ratio(squares * (1 - share) * (spans.length - spans.resolved), squares * spans.length)
    variance -= (signal**2).mean(axis=1) * unresolved * np.clip(kept, 0.0, 1.0)
    whole = (rows**2 * ~absent).sum(axis=1)
    specific = np.clip(variance * count[:, 0], -whole, 2 * whole) / np.maximum(whole, 1e-300)
    return Residual(np.where(absent, np.nan, rows), specific)


def _ratio(above: Floats, below: Floats) -> Floats:
    """Of the sums along rows (T, k) that are of the size of 1, if there are any."""
    return np.asarray(above.sum(axis=1) / np.maximum(below.sum(axis=1), 1e-9))
