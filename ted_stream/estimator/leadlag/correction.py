"""One window's rows in, synchronous rows out. k rows, p factors, T targets; docs/method.md gives the reasons."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.errors import InputError
from ted_stream.estimator.algebra.linear import each_times
from ted_stream.estimator.leadlag.factors import Factors, align_factors
from ted_stream.estimator.leadlag.labels import Labels
from ted_stream.estimator.leadlag.lags import MATERIAL, REACH, SHORTEST_DELAY, Lags
from ted_stream.estimator.leadlag.pairs import CLOSE, FAR, Pairs, share_stamps
from ted_stream.estimator.leadlag.spans import Spans
from ted_stream.estimator.leadlag.targets import FEWEST_ROWS, realign, target_delays
from ted_stream.estimator.leadlag.timing import Timing
from ted_stream.estimator.leadlag.waves import Waves, cancelling
from ted_stream.storage.keys import expect_keys

# A loss of covariance is left alone under this many standard errors of a period, which are about 1 / sqrt(rows).
NEGLIGIBLE = 0.4
MOSTLY_STILL = 0.6  # of a window's returns are zero
ROWS_A_FACTOR = 8  # that least squares needs


@dataclass(frozen=True)
class Corrected:
    """With stale factors there are n < k rows, of the variance of one increment each."""

    x: Floats  # (n, p), NaN where absent
    y: Floats  # (n, T)
    reach: Floats  # (T,) in increments; zero for a target that is untouched
    specific: Floats  # (T,) the share of the pilot's squared residuals that is the target's own risk
    restored: Floats | None = None  # (T, n): with y, it makes up for the correlation that stale factors lack

    @classmethod
    def untouched(cls, x: Floats, y: Floats) -> "Corrected":
        return cls(x, y, np.zeros(y.shape[1]), np.ones(y.shape[1]))


def parse_reach(lead_lag: object) -> int | None:
    """The reach in increments: None to find it in the data, and 0 for no correction."""
    if lead_lag is None or lead_lag is True or lead_lag == "auto":
        return None
    if lead_lag == "off":
        return 0
    if isinstance(lead_lag, Integral) and int(lead_lag) >= 0:
        return int(lead_lag)
    raise InputError(f'lead_lag must be "auto", "off" or a count of increments, not {lead_lag!r}')


class LeadLag:
    def __init__(self, n_factors: int, n_targets: int, reach: int | None) -> None:
        self._reach = reach
        self.opened = np.full(n_factors + n_targets, np.nan)
        # A pair of factors shows the lags of both.
        self.factor_lags, self.target_lags = Lags(1, 2 * MATERIAL), Lags(n_targets)
        self.labels = Labels(n_targets)

    def correct(self, x: Floats, y: Floats, timing: Timing, pilot: Floats, period: int) -> Corrected:
        """Correct increments x (k, p) and y (k, T), NaN where absent, about the betas `pilot` (T, p)."""
        if self._reach == 0:
            self.skip()
            return Corrected.untouched(x, y)
        p, negligible, after_gap = x.shape[1], NEGLIGIBLE / np.sqrt(period), timing.after_gap
        fixed = None if self._reach is None else max(self._reach / REACH, SHORTEST_DELAY)
        waves = Waves(after_gap)
        ages = _relative(timing.ages, p)
        first = _first_fit(x, y, pilot) if (ages > 0).any() else pilot
        labelled = self.labels.erase(x, y, ages, timing.ages, after_gap, first)
        alone = _still_alone(x, y)
        inferred = _infer_ages(y, ages[:, p:], alone)
        spans = Spans.of(np.hstack([x, y]), ages, timing.late, after_gap, self.opened)
        factors, own = align_factors(x, spans[:p], waves, self.factor_lags, negligible, fixed), spans[p:]
        pairs = Pairs.of(own, factors, first, labelled)
        # A plain fit is right for a target whose prices are of the same moments as its factors'.
        guessed = (first != pilot).any(axis=1)
        if (unfit := guessed & (pairs.share < 1 - negligible)).any():
            first, guessed = np.where(unfit[:, None], pilot, first), guessed & ~unfit
            pairs = Pairs.of(own, factors, first, labelled)
        pilot = first
        signal, timed = each_times(pilot, factors.rows), own.staleness > negligible
        delay = target_delays(own, signal, pairs, factors, waves, self.target_lags, alone & ~timed)
        delay = delay if fixed is None else np.full(len(delay), fixed)
        chosen = np.flatnonzero(timed | (delay > 0) | (factors.lost is not None))
        if not len(chosen):
            return Corrected.untouched(x, y)

        scarce = np.count_nonzero(~np.isnan(y), axis=0) < FEWEST_ROWS
        lost, restored = np.zeros((len(chosen), len(x))), None
        if factors.lost is None:
            y = y.copy()
        else:
            own_loss = _lost_by_target(factors.lost, factors.rows, pilot)
            x, y = factors.thinned(waves), np.empty((int(factors.band.sum()), len(pilot)))
            if not _on_one_clock(factors):
                lost = np.maximum(own_loss, factors.lost.mean(axis=0))  # the pilot may lack a factor
                restored = _restored(pilot, signal, own_loss, factors, waves, negligible)
                if factors.spans is not None:
                    lost[labelled], restored[labelled] = 0.0, 0.0
        # A price that stood still for want of news, not of trades, would bias weights that favour short spans.
        weights = (own.length > 0) / np.where(inferred[:, None], 1.0, own.noise)
        residual = realign(
            own[chosen],
            weights[chosen],
            signal[chosen],
            pairs[chosen],
            lost,
            delay[chosen],
            factors,
            waves,
            negligible,
        )
        rows = each_times(pilot[chosen], np.nan_to_num(x).T) + residual.rows
        rows[~own.value[chosen].any(axis=1)] *= 0.0  # a price that never moved tells nothing, not the pilot
        y[:, chosen] = np.where(scarce[chosen], np.nan, rows.T)
        reach, specific = np.zeros(len(pilot)), np.ones(len(pilot))
        reach[chosen] = (own.reach + np.maximum(REACH * delay, factors.reach))[chosen]
        specific[chosen] = np.where(guessed[chosen], 1.0, residual.specific)
        return Corrected(x, y, reach, specific, restored)

    def skip(self) -> None:
        """Rows have gone by unseen, so no span may reach back over them."""
        self.opened = np.full(len(self.opened), np.nan)

    def state(self) -> State:
        return {
            "opened": self.opened.copy(),
            "factor_lags": self.factor_lags.state(),
            "target_lags": self.target_lags.state(),
            "labels": self.labels.state(),
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the lead-lag correction", "opened", "factor_lags", "target_lags", "labels")
        self.opened = np.array(state["opened"])
        self.factor_lags.restore(state["factor_lags"])
        self.target_lags.restore(state["target_lags"])
        self.labels.restore(state["labels"])


def _relative(ages: Floats, n_factors: int) -> Floats:
    """`ages` (k, m) less what all factors share: snapshots taken off the grid are synchronous all the same."""
    of_factors = ages[:, :n_factors]
    youngest, oldest = np.fmin.reduce(of_factors, axis=1), np.fmax.reduce(of_factors, axis=1)
    apart = np.fmin(oldest - youngest, FAR).mean()
    together = n_factors > 1 and apart < CLOSE and np.isnan(of_factors).mean() < 0.1
    shared = youngest[:, None] if together else np.nan_to_num(np.fmin.reduce(youngest))
    return np.asarray(np.maximum(ages - shared, 0.0))


def _first_fit(x: Floats, y: Floats, pilot: Floats) -> Floats:
    """The `pilot` (T, p), with this window's least squares for targets that have none, if factors are few."""
    cold = np.count_nonzero(pilot, axis=1) == 0
    if not cold.any() or ROWS_A_FACTOR * x.shape[1] > len(x):
        return pilot
    fit = each_times(np.nan_to_num(y.T), np.linalg.pinv(np.nan_to_num(x)).T)
    return np.where(cold[:, None], fit, pilot)


def _on_one_clock(factors: Factors) -> bool:
    """Whether they are spread over the same spans, as a lone factor is. Then none loses covariance with another."""
    if factors.spans is None:
        return False
    traded = factors.spans[np.flatnonzero(factors.spans.length.any(axis=1))]
    return bool(share_stamps(traded[:1], traded).all())


def _still_alone(x: Floats, y: Floats) -> Bools:
    """Targets (T,) with zeros, unless some factor stands still in just the same rows: the two are then synchronous."""
    alone = np.count_nonzero(y == 0, axis=0) > 0
    if alone.any():
        zeros = (y[:, alone] == 0).T.astype(float)
        shared = zeros @ (x == 0)
        alone[alone] = ~((shared == zeros.sum(axis=1, keepdims=True)) & (shared == (x == 0).sum(axis=0))).any(
            axis=1
        )
    return np.asarray(alone)


def _infer_ages(y: Floats, ages: Floats, alone: Bools) -> Bools:
    """Take the targets (T,) that mostly stand still, and whose `ages` (k, T) tell nothing, to trade when they move.

    Their ages are set to the mean one for trades at random times.
    """
    still = (y == 0).sum(axis=0) / np.maximum((~np.isnan(y)).sum(axis=0), 1)
    inferred = alone & (still > MOSTLY_STILL) & (still < 1) & ((ages == 0) | np.isnan(y)).all(axis=0)
    still = still[inferred]
    ages[:, inferred] = np.where(np.abs(y[:, inferred]) > 0, -1 / np.log(still) - still / (1 - still), np.nan)
    return np.asarray(inferred)


def _lost_by_target(lost: Floats, rows: Floats, pilot: Floats) -> Floats:
    """What is `lost` (p, k) by each target's own factors, (T, k)."""
    size = pilot**2 * (rows**2).sum(axis=1)
    return np.asarray(each_times(size, lost) / np.maximum(size.sum(axis=1, keepdims=True), 1e-300))


def _restored(
    pilot: Floats, signal: Floats, lost: Floats, factors: Factors, waves: Waves, negligible: float
) -> Floats:
    """Rows (T, n) that make up for what other factors lack of their covariance with the `signal` (T, k).

    They add nothing to the signal's own variance. `lost` (T, k) is the loss of the signal's factors.
    """
    band = factors.band
    variance = np.broadcast_to(1.0 * band, lost.shape)
    if factors.spans is not None:
        variance = np.maximum(1 - lost, 0.05) / factors.passed * band
        lost = band.sum() / variance.sum(axis=1, keepdims=True) - factors.passed
    gain = cancelling(variance, lost, band.sum(), negligible) * variance.sum(axis=1, keepdims=True)
    amplitudes = waves.of(signal) / np.sqrt(factors.passed) * band
    # What the weights do to each factor's own squares has a mean of zero, and is taken out as mere noise.
    squares = each_times(pilot**2, waves.of(factors.rows) ** 2) / factors.passed * band
    chance = ((gain - 1) * squares).sum(axis=1) / np.maximum((amplitudes**2).sum(axis=1), 1e-300)
    return waves.rows((gain - 1 - chance[:, None]) * amplitudes, band)
