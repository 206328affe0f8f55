"""The paper's algorithm as a method of `Stream`."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator.integral import Integral
from ted_stream.estimator.leadlag.correction import parse_reach
from ted_stream.estimator.leadlag.timing import Timing
from ted_stream.estimator.method import Selection, WindowFit
from ted_stream.estimator.paper.covariance import Covariance, CovarianceFunction, overlap, preaverage
from ted_stream.estimator.paper.local import Local, LocalFunction
from ted_stream.estimator.paper.precision import Precision, PrecisionFunction
from ted_stream.estimator.paper.threshold import apply_threshold, choose_level, standard_units
from ted_stream.estimator.paper.truncation import RunningTruncation
from ted_stream.estimator.paper.tuning import C_H, Tuning, h_rate
from ted_stream.estimator.paper.window import WindowSteps
from ted_stream.estimator.refit.rows import WindowRows
from ted_stream.storage.keys import expect_keys


class PaperMethod:
    """TED as Kim, Oh and Shin give it: truncate, Dantzig, CLIME, debias, integrate, threshold.

    Parameters
    ----------
    c_lambda, c_tau, c_h
        Fix the constant of the Dantzig, CLIME or threshold level instead of tuning it.
    lambda_level, tau_level, h_level
        Fix the level itself. All three apply to standardised columns and their correlations.
    tau_loss
        How the square in the loss that chooses c_tau is read: "entrywise" or "matrix".
    threshold
        "hard" or "soft".
    truncation
        "running" zeroes jumps by the bipower variation so far; None keeps every increment.
    local
        "dantzig", "lasso", "ridge", "elastic_net", "scad", any of them after "adaptive_", or a function
        `(gram, cross, level) -> coefficients`.
    precision
        "clime", "poet", or a function `(correlation, rows) -> inverse`.
    covariance
        "realized", "preaveraged" (noisy prices), "robust" (heavy tails), or a function from centred
        increments (rows, d) to their covariance (d, d).
    """

    def __init__(
        self,
        n_factors: int,
        n_targets: int,
        *,
        solver: str = "simplex",
        c_lambda: float | None = None,
        c_tau: float | None = None,
        c_h: float | None = None,
        lambda_level: float | None = None,
        tau_level: float | None = None,
        h_level: float | None = None,
        tau_loss: str = "entrywise",
        threshold: str = "hard",
        truncation: str | None = "running",
        local: str | LocalFunction = "dantzig",
        precision: str | PrecisionFunction = "clime",
        covariance: str | CovarianceFunction = "realized",
        lead_lag: str | int = "auto",
    ) -> None:
        if parse_reach(lead_lag):
            raise InputError("the paper's method has no correction for leads and lags; the pooled one has")
        if threshold not in ("hard", "soft"):
            raise unknown_name("threshold", threshold, ("hard", "soft"))
        if truncation not in ("running", None):
            raise unknown_name("truncation for a stream", truncation, ("running", None))
        may_use_edge = solver == "simplex" and covariance in ("realized", "preaveraged")
        self._steps = WindowSteps(
            covariance=Covariance(covariance),
            local=Local(local, solver),
            precision=Precision(precision, Tuning("tau", c_tau, tau_level), tau_loss, solver, may_use_edge),
            lambda_=Tuning("lambda", c_lambda, lambda_level),
        )
        self._h, self._soft, self._truncates = (
            Tuning("h", c_h, h_level),
            threshold == "soft",
            bool(truncation),
        )
        self._truncation = RunningTruncation(n_factors + n_targets)
        self._hedge_sum, self._hedge_rows = np.zeros((2, n_targets, n_factors))

    def fit_window(self, x: Floats, y: Floats, period: int, timing: Timing) -> WindowFit:
        p, targets = x.shape[1], y.shape[1]
        both_present = (~np.isnan(y)).T.astype(float) @ ~np.isnan(x)
        block = self._steps.covariance.block(len(x))
        increments, jumps = preaverage(np.hstack([x, y]), block), np.zeros(p + targets, np.int64)
        truncation = copy(self._truncation)  # nothing changes until a user's own parts have had their say
        if self._truncates:
            increments, jumps = truncation.apply(increments, period, block)
        x, y = increments[:, :p], increments[:, p:]

        beta, variance, counts = self._steps.fit(x, y, period, overlap(block))
        idle = np.isnan(beta) & (both_present > 0)
        rows = np.where(np.isnan(beta), 0.0, both_present)
        beta[idle], variance[idle] = 0.0, np.inf

        memory = period / np.maximum(self._hedge_rows, period)
        self._hedge_sum = memory * self._hedge_sum + rows * np.nan_to_num(beta)
        self._hedge_rows = memory * self._hedge_rows + rows
        self._truncation = truncation
        counted: dict[str, int | Floats] = {
            "truncated factor increments": int(jumps[:p].sum()),
            "truncated target increments": jumps[p:].astype(float),
            "factors too still for a window": idle.sum(axis=1).astype(float),
        }
        return WindowFit(beta, variance, rows, WindowRows.plain(x, y, overlap(block)), counted | counts)

    def fit_remainder(self, x: Floats, y: Floats, period: int, timing: Timing) -> None:
        """The paper uses whole windows only."""

    def threshold(self, target: int, integral: Integral, windows: Sequence[WindowRows]) -> Selection:
        known = np.asarray(integral.rows.any(axis=0))
        present = [self._scored_rows(rows, known, target) for rows in windows]
        rate = h_rate(int(integral.rows.max(axis=1).sum()), int(known.sum()))
        levels = self._h.levels(C_H, rate)[:, None] * standard_units(present)
        filled = [(np.nan_to_num(x), y) for x, y in present]
        best = choose_level(integral.path[:, known], integral.rows[:, known], filled, levels, self._soft)
        beta = integral.debiased.copy()
        beta[known] = apply_threshold(integral.debiased[known], levels[best], self._soft)
        return Selection(np.nan_to_num(beta) != 0, beta)

    def hedge(self) -> Floats:
        """The running mean of the debiased window betas, remembering about one period, unthresholded."""
        mean = self._hedge_sum / np.maximum(self._hedge_rows, 1)
        return np.where(self._hedge_rows.any(axis=1, keepdims=True), mean, np.nan)

    def familiar(self) -> Bools:
        """None: the paper's method selects no factor before a period's end."""
        return np.zeros(self._hedge_sum.shape, bool)

    def state(self) -> State:
        return {"truncation": self._truncation.state(), "hedge": [self._hedge_sum, self._hedge_rows]}

    def restore(self, state: State) -> None:
        expect_keys(state, "the paper's method", "truncation", "hedge")
        self._truncation.restore(state["truncation"])
        self._hedge_sum, self._hedge_rows = (np.array(each) for each in state["hedge"])

    def _scored_rows(self, rows: WindowRows, known: Bools, target: int) -> tuple[Floats, Floats]:
        """The rows in which the target was present, weighed as the window's fit weighed them."""
        used = rows.used[target]
        x, y = np.where(rows.absent, np.nan, rows.x)[:, known][used], rows.y[target, used]
        if not len(y):
            return x, y
        tamed = self._steps.covariance.shrink_outliers(np.column_stack([np.nan_to_num(x), y]))
        return np.where(np.isnan(x), np.nan, tamed[:, :-1]), tamed[:, -1]
