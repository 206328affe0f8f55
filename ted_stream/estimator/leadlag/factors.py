"""The part of the correction that all targets share. No target has a say in it. k rows, p factors."""

from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.leadlag.lags import (
    MANY_ZEROS,
    REACH,
    Lags,
    delay_of_zeros,
    lagged_products,
    standardised,
)
from ted_stream.estimator.leadlag.spans import Spans, without_jumps
from ted_stream.estimator.leadlag.waves import Waves, lost_to_delay

# The factors keep the waves in which nine in ten of them lose no more than this share of their covariance.
MOST_LOST, MOST_FACTORS = 0.3, 0.9


@dataclass(frozen=True)
class Factors:
    rows: Floats  # (p, k), each return spread over its span; zero where absent
    absent: Bools  # (p, k)
    passed: Floats  # (k,) the share of each wave's variance that is left in `rows`
    lost: Floats | None  # (p, k) the share of each wave's covariance that is lost; None if synchronous
    band: Bools  # (k,) the waves that are kept
    reach: float  # in rows
    spans: Spans | None = None  # if the ticks' ages were used

    def thinned(self, waves: Waves) -> Floats:
        """The band as rows (n, p) of the variance of one increment, NaN where absent."""
        rows = waves.rows(waves.of(self.rows) / np.sqrt(self.passed), self.band)
        return np.ascontiguousarray(np.where(waves.share(self.absent, self.band) > 0.5, np.nan, rows).T)


def align_factors(
    x: Floats, spans: Spans, waves: Waves, lags: Lags, negligible: float, fixed_delay: float | None
) -> Factors:
    """Go by the ticks' ages where they matter, and else by the lags between the factors."""
    seen = spans.length.sum(axis=1) > len(x) / 2
    if seen.any() and _of_most(spans.staleness[seen]) > negligible:
        return _from_spans(spans, seen, waves)
    rows, absent = np.where(np.isnan(x), 0.0, x).T.copy(), np.isnan(x).T
    delay = _shared_delay(rows, waves, lags)
    if seen.any() and (delay > 0 or _still_apart(rows[seen], spans.still[seen])):
        delay = max(delay, _of_most(delay_of_zeros(spans.still[seen])))
    delay = delay if fixed_delay is None else fixed_delay
    if not delay:
        return Factors(rows, absent, np.ones(len(x)), None, np.ones(len(x), np.bool_), 0.0)
    lost = lost_to_delay(waves.frequency, delay)
    rows, band = without_jumps(rows, np.ones(1), rows != 0), waves.slowest(lost[None] > MOST_LOST)[0]
    return Factors(rows, absent, np.ones(len(x)), np.broadcast_to(lost, rows.shape), band, REACH * delay)


def _from_spans(spans: Spans, seen: Bools, waves: Waves) -> Factors:
    rates = (spans.length > 0) / np.maximum(spans.length, 1e-9)
    rows = spans.spread(without_jumps(spans.value, spans.noise, spans.value != 0) * rates)
    shares = waves.passed(spans, rates) / np.maximum((~spans.absent).mean(axis=1, keepdims=True), 0.5)
    passed = np.clip(shares[seen].mean(axis=0), 0.05, 1.0)
    lost = 1 - np.where(seen[:, None], shares, passed)
    band = waves.slowest((lost[seen] > MOST_LOST).mean(axis=0, keepdims=True) > 1 - MOST_FACTORS)[0]
    return Factors(rows, spans.absent, passed, lost, band, _of_most(spans.reach[seen]), spans)


def _still_apart(rows: Floats, still: Floats) -> bool:
    """Whether half the factors have many zeros, and not just where all have, as in rows filled over a weekend."""
    together = len(rows) > 1 and (np.count_nonzero(rows, axis=0) % len(rows) == 0).all()
    return bool((still > MANY_ZEROS).mean() >= 0.5 and not together)


def _shared_delay(rows: Floats, waves: Waves, lags: Lags) -> float:
    """From the lagged products of different factors, summed over all pairs."""
    each = standardised(rows)
    market = each.sum(axis=0, keepdims=True)
    if len(rows) > 1 and market.any():
        apart = lagged_products(market, market, waves.stretches)
        own = lagged_products(each, each, waves.stretches)[:, :2].sum(axis=0)
        apart[:, :2] -= own
        size = float((market**2).mean())
        # A market that trends shows in each factor's own lags too, and waits do not.
        trend = own[0] * max(1 / float((each**2).mean(axis=1).sum()) - 1 / size, 0.0)
        # Each pair of rows is met twice, which doubles the variance.
        apart /= np.array([size, size, size**2 / 2])[:, None]
        lags.add(np.array([market.shape[1]], float), apart, -trend)
    return float(lags.delay()[0])


def _of_most(values: Floats) -> float:
    return float(np.sort(values)[round(MOST_FACTORS * (len(values) - 1))])
