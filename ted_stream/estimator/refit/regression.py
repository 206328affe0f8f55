"""One target's regressions on a span of rows. See "The refit" in docs/method.md. n rows, p factors."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ted_stream.arrays import Bools, Floats, Ints, nan_median
from ted_stream.estimator.integral import Integral
from ted_stream.estimator.refit.dense import DenseFit, Rotated, fit_dense
from ted_stream.estimator.refit.forward import select_forward
from ted_stream.estimator.refit.simple import fit_each_alone
from ted_stream.estimator.refit.span import Span

RISK = 0.005  # the chance that an unrelated factor gets a free beta, on top of that of its being significant
ROWS_PER_FACTOR, MOST_FREE = 4, 60
# A stand-in must add this share of the variance that the factors explain; and the larger one to a long list.
SMALLEST_GAIN, LONG_LIST, GAIN_IN_A_LONG_LIST = 0.004, 14, 0.02
# Among many small betas a free one must pass this multiple of the bound, since they are not all of one size.
STANDING_OUT = 2.0
MEDIAN_CHI_SQUARE = 0.455
ROUNDING = 1e-11  # of the target's squares
# The ridge of a total's direction, in units of factors: it binds only where the rows cannot tell factors apart.
DIRECTION_RIDGE = 0.01
# Imputed values are smoother than real ones, and would make too good a stand-in.
LEAST_PRESENCE = 0.5


class Risk(NamedTuple):
    """Of the continuous part of the raw increments. Volatilities are per increment."""

    variance_share: Floats  # (p,)
    r2: float
    volatility: float
    specific_vol: float


def _since_newcomers(span: Span, used: Bools, significant: Ints) -> Bools:
    """`used` (n,) from the row on which the last significant factor came.

    Before it, what that factor did to the target would be put down to the others. All rows stay if too few
    would be left, or if another significant factor left as it came, as when a ticker changes.
    """
    present = ~span.absent[:, significant]
    first = int(present.argmax(axis=0).max(initial=0))
    later = used & (np.arange(len(used)) >= first)
    enough = later.sum() >= ROWS_PER_FACTOR * (len(significant) + 1)
    if first < len(span.windows[0].x) or not enough:
        return used
    return later if (present[later].mean(axis=0) >= LEAST_PRESENCE).all() else used


class Regression:
    """Each result is worked out when first asked for.

    `significant` (p,) are the factors to keep, and the `integral` has the windows of these alone.
    """

    def __init__(self, span: Span, target: int, integral: Integral, significant: Bools) -> None:
        self._span, self._target, self._integral = span, target, integral
        strongest = np.argsort(-np.abs(np.where(significant, integral.evidence, 0.0)), kind="stable")
        self.significant = strongest[: np.count_nonzero(significant)]
        y, used = span.response(target)
        self._used = _since_newcomers(span, used, self.significant)
        self._y, self._rows = y * self._used, int(self._used.sum())

    @cached_property
    def beta(self) -> Floats:
        """(p,): the significant factors and the stand-ins that come closest to the full fit together."""
        span, full = self._span, self._full.coef + self._market_top_up()
        cross = span.raw_gram @ full
        explained = float(cross @ full)
        gains = np.where(np.arange(len(self._bars)) < LONG_LIST, SMALLEST_GAIN, GAIN_IN_A_LONG_LIST)
        bars = np.column_stack([gains * explained, np.zeros(len(gains))])
        select = partial(select_forward, span.raw_gram, span.x[:0], cross, explained)
        held, coef = select(self.significant, self._open, bars)
        # An early stand-in may be idle beside later ones, so each has to win its place again.
        for stand_in in np.setdiff1d(held, self.significant, assume_unique=True):
            held, coef = select(held[held != stand_in], self._open, bars)
        return coef * span.unit

    @cached_property
    def beta_stderr(self) -> Floats:
        """(p,), NaN for a factor that is not held."""
        held, stderr = np.flatnonzero(self.beta), np.full(len(self.beta), np.nan)
        x, unit = self._span.x[:, held] * self._used[:, None], self._span.unit[held]
        influence = x @ np.linalg.pinv(x.T @ x, hermitian=True)
        residual = self._steady_y - x @ (self.beta[held] / unit)
        stderr[held] = np.sqrt(self._noise(residual, (influence * x).sum(axis=1)) @ influence**2) * unit
        return stderr

    @cached_property
    def simple(self) -> tuple[Floats, Floats]:
        """The beta (p,) on each factor alone, over the raw rows in which it was present, and its error."""
        span = self._span
        y, used = span.response(self._target)
        y = (y + span.restored(self._target)) * span.scale
        beta, stderr = fit_each_alone(span.x, span.absent, span.scale * used, y, span.overlap(self._target))
        return beta * span.unit, stderr * span.unit

    def risk(self, beta: Floats) -> Risk:
        """How much of the target any `beta` (p,) explains."""
        span = self._span
        held = np.flatnonzero(np.nan_to_num(beta) * span.unit)
        parts = span.x[:, held] * (span.scale * self._used)[:, None] * (beta[held] / span.unit[held])
        y = self._y * span.scale
        residual, restored = y - parts.sum(axis=1), span.restored(self._target) * span.scale
        excess = min(span.excess(self._target), float(residual @ residual))
        square = float(y @ y + restored @ parts.sum(axis=1)) - excess
        share = np.zeros(len(beta))
        share[held] = (y + residual + restored) @ parts / (square or 1.0)
        rows = max(self._rows, 1)
        specific = (float(residual @ residual) - excess) / max(rows - len(held), 1)
        return Risk(share, float(share.sum()) if square else np.nan, (square / rows) ** 0.5, specific**0.5)

    def total(self, weights: Floats) -> tuple[float, float, float]:
        """The sum of the true betas under `weights` (p,), its standard error, and that one's degrees of freedom."""
        span, full = self._span, self._full
        values, vectors = span.eigen
        wanted, share = weights * span.unit, self._rows / len(self._y)
        ridge = DIRECTION_RIDGE * len(wanted)
        direction = vectors @ (wanted @ vectors / (share * values + ridge))
        influence = span.x @ direction * self._used
        # The free betas were fitted on these rows, so their noise reaches the sum along their own influence.
        free = span.x[:, full.free] * self._used[:, None]
        recipe = free @ np.linalg.pinv(free.T @ free, hermitian=True)
        influence += recipe @ (wanted[full.free] - influence @ free)
        residual = (self._steady_y - span.x @ full.coef) * self._used
        parts = influence**2 * self._noise(residual, (recipe * free).sum(axis=1))
        unseen = wanted - influence @ span.x
        variance = float(parts.sum() + full.small_variance * unseen @ unseen)
        freedom = max(variance**2 / max(float(parts @ parts), 1e-300), 1.0)
        return float(wanted @ full.coef + influence @ residual), variance**0.5, freedom

    def explained_by_the_rest(self, factors: Ints) -> Floats:
        """The R² of each of some factors (m,) on the others among them and the target."""
        columns = np.column_stack([self._span.x[:, factors] * self._used[:, None], self._y])
        columns /= np.linalg.norm(columns, axis=0)
        return np.asarray(1 - 1 / np.diagonal(np.linalg.pinv(columns.T @ columns, hermitian=True))[:-1])

    def _market_top_up(self) -> Floats | float:
        """What the raw rows add to a dense fit along the factors' first component, as far as it is sure.

        Many stocks follow the market more closely when it moves most, and levelling plays those rows down.
        """
        if not self._full.small_variance:
            return 0.0
        span = self._span
        direction, weight = span.eigen[1][:, -1], span.scale * self._used
        market = span.x @ direction * weight
        terms = market * (self._y - span.x @ self._full.coef) * weight
        score, doubt = float(terms.sum()), float(terms @ terms)
        return np.asarray(direction * score / (market @ market) * max(1 - doubt / max(score**2, 1e-300), 0.0))

    @cached_property
    def _full(self) -> DenseFit:
        """The best guess at every beta: least squares on a few, and ridge on the rest if the data call for it."""
        span, y = self._span, self._steady_y
        cross, square = y @ span.x, float(y @ y)
        free, coef = select_forward(
            span.gram, span.x[~self._used], cross, square, self.significant, self._open, self._bars
        )
        residual = (y - span.x[:, free] @ coef[free]) * self._used
        left = float(residual @ residual)
        if left > ROUNDING * square:
            values, vectors = span.eigen
            values = values * self._rows / len(y)
            along = residual @ span.x @ vectors / np.sqrt(values)
            fitted = coef[free] @ vectors[free] * np.sqrt(values)
            data = Rotated(values, vectors, along + fitted, left - float(along @ along), self._rows)
            if (dense := fit_dense(data, free, STANDING_OUT * self._hurdle)) is not None:
                return dense
        return DenseFit(coef, free, 0.0)

    @cached_property
    def _steady_y(self) -> Floats:
        """y as if the significant betas had stood at their time average, as far as their drift is sure.

        Least squares weighs each moment by the factor's variance then, and the integrated beta does not.
        """
        integral, held = self._integral, np.sort(self.significant)
        if not len(held):
            return self._y
        known = integral.rows > 0
        away = np.where(known, integral.path - integral.debiased[held], np.nan)
        noise = np.where(known, integral.path_stderr**2, np.nan)
        drift = np.maximum(nan_median(away**2, 0) / MEDIAN_CHI_SQUARE - nan_median(noise, 0), 0.0)
        with np.errstate(invalid="ignore"):
            moves = np.nan_to_num(away * drift / (drift + noise))
        moves -= known * np.average(moves, axis=0, weights=integral.rows)
        span = self._span
        moved = span.x[:, held] * span.by_row(moves / np.where(span.unit[held] > 0, span.unit[held], np.inf))
        return np.asarray(self._y - moved.sum(axis=1) * self._used)

    @cached_property
    def _open(self) -> Bools:
        """The factors that may join the significant ones."""
        rows = self._integral.increments
        return np.asarray(rows >= LEAST_PRESENCE * rows.max())

    @cached_property
    def _hurdle(self) -> float:
        """Bonferroni's bound on a squared t statistic."""
        overlap = float(self._span.overlap(self._target).mean())
        freedom = max(self._rows / overlap - len(self.significant) - 1, 1)
        return overlap * float(stdtrit(freedom, RISK / (2 * self._open.sum()))) ** 2

    @cached_property
    def _bars(self) -> Floats:
        most = max(
            min(self._rows // ROWS_PER_FACTOR, len(self.significant) + MOST_FREE), len(self.significant)
        )
        freedom = np.maximum(self._rows - np.arange(most) - 1, 1)
        rounding = np.full(most, ROUNDING * float(self._y @ self._y))
        return np.column_stack([rounding, self._hurdle / (self._hurdle + freedom)])

    def _noise(self, residual: Floats, leverage: Floats) -> Floats:
        """Each row's variance (n,), by the HC3 rule."""
        return np.asarray((residual / np.maximum(1 - leverage, 0.1)) ** 2 * self._span.overlap(self._target))
