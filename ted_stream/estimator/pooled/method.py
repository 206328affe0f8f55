"""The pooled method's driver: one window's steps in order, and the threshold at a period's end."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from ted_stream.arrays import Bools, Floats, State
from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator.algebra.linear import each_times
from ted_stream.estimator.checks import whole_number
from ted_stream.estimator.integral import Integral
from ted_stream.estimator.leadlag.correction import Corrected, LeadLag, parse_reach
from ted_stream.estimator.leadlag.timing import Timing
from ted_stream.estimator.method import COLD_WINDOWS, Selection, WindowFit
from ted_stream.estimator.pooled.common import CommonMoves
from ted_stream.estimator.pooled.debias import debias
from ted_stream.estimator.pooled.hedge import Hedge
from ted_stream.estimator.pooled.lifetimes import Lifetimes
from ted_stream.estimator.pooled.local import FEWEST_ROWS, LocalFits, fit_locally
from ted_stream.estimator.pooled.moments import LONG, MAIN, MEMORIES, Moments
from ted_stream.estimator.pooled.pilot import fit_pilots
from ted_stream.estimator.pooled.precision import Precision
from ted_stream.estimator.pooled.residuals import Residuals
from ted_stream.estimator.pooled.rows import Rows, VolatilityScaler, preaverage
from ted_stream.estimator.refit.rows import Realigned, WindowRows
from ted_stream.storage.keys import expect_keys

# Finding a few factors among p takes several times log p rows. With fewer, and this many factors to a row of
# the window, spot betas are shrunk far more than their errors show, so they get no weight in the integral.
WARM_UP_ROWS, CROWDED = 6, 3
# Until this many times log p rows are pooled, intervals are widened for the pilot's error.
COLD_ROWS = 100
# A factor is familiar to a target whose pilot had it in this share of the long memory's windows. One that luck
# brings in seldom stays that long, and one that was always there is remembered for some eight months.
FAMILIAR = 1 / 16


class PooledMethod:
    """See docs/method.md for the steps and the options."""

    def __init__(
        self,
        n_factors: int,
        n_targets: int,
        *,
        solver: str = "simplex",
        threshold: str = "refit",
        false_selection: float = 0.02,
        memory: float = 32,
        precision: str = "clime",
        covariance: str = "realized",
        block: int | None = None,
        lead_lag: str | int = "auto",
    ) -> None:
        for name, choice, known in (
            ("threshold", threshold, ("refit", "hard", "soft")),
            ("precision", precision, ("clime", "poet")),
            ("covariance", covariance, ("realized", "preaveraged")),
        ):
            if choice not in known:
                raise unknown_name(f"{name} for the pooled method", choice, known)
        if not (isinstance(false_selection, float) and 0 < false_selection < 1):
            raise InputError(f"false_selection must be a chance between 0 and 1, not {false_selection!r}")
        if not (isinstance(memory, int | float | np.integer) and 1 <= memory < math.inf):
            raise InputError(f"memory must be a number of windows, at least 1, not {memory!r}")
        if block is not None and covariance != "preaveraged":
            raise InputError('block is the length of pre-averaging, so it needs covariance="preaveraged"')
        self._solver, self._rule, self._false_selection = solver, threshold, false_selection
        self._preaveraged = covariance == "preaveraged"
        self._block = None if block is None else whole_number("block", block, 2)
        reach = parse_reach(lead_lag)
        if reach and self._preaveraged:
            raise InputError('covariance="preaveraged" and lead_lag do the same job; choose one of them')
        self._lead_lag = LeadLag(n_factors, n_targets, 0 if self._preaveraged else reach)
        self._scaler = VolatilityScaler(n_factors)
        self._moments = Moments(n_factors, n_targets, memory)
        self._precision = Precision(n_factors, precision, solver)
        self._hedge = Hedge(n_factors, n_targets)
        self._pilot = np.zeros((n_targets, n_factors))
        self._tenure = np.zeros((n_targets, n_factors), np.float32)  # the share of windows in the pilot
        self._residuals = Residuals(n_targets)
        self._lifetimes, self._memory = Lifetimes(n_factors), memory
        self._window = 0  # rows in the last whole window

    def fit_window(self, x: Floats, y: Floats, period: int, timing: Timing) -> WindowFit:
        self._window = len(x)
        return self._fit(x, y, period, timing)

    def fit_remainder(self, x: Floats, y: Floats, period: int, timing: Timing) -> WindowFit | None:
        # Under half a window is too few rows to refit the main factors on.
        if self._window and len(x) >= max(self._window / 2, FEWEST_ROWS):
            return self._fit(x, y, period, timing)
        self._lead_lag.skip()
        return None

    def _fit(self, x: Floats, y: Floats, period: int, timing: Timing) -> WindowFit:
        increments = (~np.isnan(y)).T.astype(float) @ ~np.isnan(x)
        gone = np.asarray(np.isnan(x[len(x) // 2 :]).all(axis=0))  # taken to stay absent for the next window
        corrected = self._lead_lag.correct(x, y, timing, self._pilot, period)
        thinning, x, y = len(corrected.x) / len(x), corrected.x, corrected.y
        if self._preaveraged:
            blocks = self._blocks(len(x))
            x, y = preaverage(x, blocks), preaverage(y, blocks)
        moments, counts = self._moments, Counter[str]()

        rows, variance_rows = moments.impute(self._scaler.rescale(x, y))
        moments.add_factors(rows, variance_rows, round(thinning * self._blocks(self._window)))
        main = moments.standardised(MAIN)
        common = CommonMoves.of(main.gram, moments.inverse_scale)
        blends = self._precision.blends(rows.truncated, moments, main, counts)
        del main  # large, and the steps that follow need the most memory
        window_share = len(x) / np.maximum(moments.weight[MAIN] - moments.missed[MAIN], len(x))
        fits = fit_locally(
            rows,
            self._pilot,
            moments.inverse_scale,
            window_share,
            self._solver,
            counts,
        )
        beta, variance = debias(rows, fits, blends, self._residuals.bounce)
        beta = common.balance(rows.truncated, fits, beta, variance)
        pooled_rows = len(x) / window_share / thinning
        warming_up = self._warming_up(pooled_rows) & fits.fitted
        cold = (pooled_rows < COLD_ROWS * math.log(x.shape[1])) & fits.fitted & ~warming_up
        variance[warming_up] = np.inf
        self._hedge.score(rows, fits.fitted)
        realigned = _realigned(corrected, rows, fits, self._pilot)
        self._learn(rows, fits, gone, counts)

        estimable = (increments > 0) & ((~np.isnan(rows.y)).sum(axis=1) >= FEWEST_ROWS)[:, None]
        left_out = ((fits.keep == 0) & ~np.isnan(rows.y) & rows.x.any(axis=1)).sum(axis=1) * fits.fitted
        return WindowFit(
            beta=np.where(estimable, beta, np.nan),
            variance=np.where(estimable, variance, np.nan),
            rows=np.where(estimable & np.isfinite(variance), increments, 0.0),
            kept=_kept_rows(rows, fits, realigned),
            counts={
                "factor jumps truncated": int(rows.jump.sum()),
                "rows left out as jumps": left_out.astype(float),
                "absent factor increments": int(rows.absent.sum()),
                "warm-up windows left out": warming_up.astype(float),
                COLD_WINDOWS: cold.astype(float),
                **counts,
            },
        )

    def _learn(self, rows: Rows, fits: LocalFits, gone: Bools, counts: Counter[str]) -> None:
        moments = self._moments
        self._residuals.update(fits)
        moments.add_targets(rows.truncated, fits.beta, fits.residual, fits.fitted)
        self._forget_departed(rows, fits)
        square = moments.square[MAIN] / moments.weight[MAIN]
        pilot, path = fit_pilots(moments.standardised(MAIN), square, self._solver, counts)
        self._pilot = pilot * moments.inverse_scale
        windows = np.float32(MEMORIES[LONG] * self._memory)
        self._tenure = self._tenure + ((pilot != 0) - self._tenure) / windows
        self._hedge.refit(moments, pilot, path, fits.beta, fits.fitted, gone)

    def _forget_departed(self, rows: Rows, fits: LocalFits) -> None:
        departed, successors = self._lifetimes.update(rows.absent, self._moments.live, self._memory)
        refitted = np.arange(fits.active.shape[1]) < fits.size[:, None]
        # Where a successor now carries the exposure, the past must not credit it to the other factors too.
        handed_on = (successors[fits.active] & refitted).any(axis=1)
        for factor in np.flatnonzero(departed).tolist():
            self._moments.forget(factor, self._pilot[:, factor] * handed_on)

    def _warming_up(self, pooled_rows: Floats) -> Bools:
        """Targets (T,) whose window is too short to search the factors, with too few before it to lean on."""
        n_factors = self._pilot.shape[1]
        crowded = n_factors > CROWDED * self._blocks(self._window)
        return crowded & (pooled_rows < WARM_UP_ROWS * math.log(n_factors))

    def _blocks(self, count: int) -> int:
        """The rows that `count` increments become."""
        if not self._preaveraged:
            return count
        # Longer blocks leave less noise and fewer rows. This cuts the noise to 6% at one second for a day.
        length = self._block or max(round(2 / 3 * math.sqrt(self._window)), 2)
        return max(count // length, FEWEST_ROWS)

    def threshold(self, target: int, integral: Integral, windows: Sequence[WindowRows]) -> Selection:
        """Bonferroni's rule: all unrelated factors stay out, except with chance `false_selection`."""
        tested = integral.rows.any(axis=0)
        level = np.full(len(integral.debiased), np.inf)
        quantile = 1 - self._false_selection / (2 * tested.sum())
        evidence = integral.evidence * np.sign(integral.debiased)
        hopeful = tested & (evidence > ndtri(quantile))  # Student's quantile is higher, and slow to find
        level[hopeful] = stdtrit(integral.evidence_freedom[hopeful], quantile)
        selected = evidence > level
        beta = np.where(selected, integral.debiased, 0.0)
        if self._rule == "soft":
            beta[selected] *= 1 - level[selected] / evidence[selected]
        return Selection(selected, None if self._rule == "refit" else beta)

    def hedge(self) -> Floats:
        return self._hedge.held

    def familiar(self) -> Bools:
        return self._tenure >= FAMILIAR

    def state(self) -> State:
        return {
            "leveller": self._scaler.state(),
            "moments": self._moments.state(),
            "precision": self._precision.state(),
            "hedge": self._hedge.state(),
            "pilot": self._pilot,
            "tenure": self._tenure,
            "residuals": self._residuals.state(),
            "lifetimes": self._lifetimes.state(),
            "window": self._window,
            "lead_lag": self._lead_lag.state(),
        }

    def restore(self, state: State) -> None:
        expect_keys(
            state,
            "the pooled method",
            "leveller",
            "moments",
            "precision",
            "hedge",
            "pilot",
            "tenure",
            "residuals",
            "lifetimes",
            "window",
            "lead_lag",
        )
        self._scaler.restore(state["leveller"])
        self._moments.restore(state["moments"])
        self._precision.restore(state["precision"])
        self._hedge.restore(state["hedge"])
        self._lead_lag.restore(state["lead_lag"])
        self._residuals.restore(state["residuals"])
        self._lifetimes.restore(state["lifetimes"])
        self._pilot, self._tenure, self._window = state["pilot"], state["tenure"], state["window"]


def _realigned(corrected: Corrected, rows: Rows, fits: LocalFits, pilot: Floats) -> Realigned | None:
    """What the lead-lag correction did, in the units of the levelled rows that were used."""
    if not corrected.reach.any():
        return None
    used = fits.keep > 0
    residual = np.where(used, rows.y - each_times(pilot, rows.x.T), 0.0) * rows.divisor
    restored = (
        np.zeros(used.shape) if corrected.restored is None else corrected.restored / rows.divisor * used
    )
    return Realigned(corrected.reach, (1 - corrected.specific) * (residual**2).sum(axis=1), restored)


def _kept_rows(rows: Rows, fits: LocalFits, realigned: Realigned | None) -> WindowRows:
    """y is rebuilt on the truncated factors, so that a factor's jump leaves no trace on either side."""
    used = fits.keep > 0
    return WindowRows(
        x=rows.truncated,
        absent=rows.absent,
        y=np.where(used, each_times(fits.beta, rows.truncated.T) + fits.residual, 0.0),
        used=used,
        scale=rows.divisor,
        overlap=np.ones(len(used)),
        realigned=realigned,
    )
