"""The paper's algorithm as a method of `Stream`."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.errors import unknown_name
from ted_stream.estimator.method import Integral, WindowFit
from ted_stream.estimator.paper.covariance import Covariance, CovarianceFunction, overlap, preaverage
from ted_stream.estimator.paper.local import Local, LocalFunction
from ted_stream.estimator.paper.precision import Precision, PrecisionFunction
from ted_stream.estimator.paper.threshold import apply_threshold, choose_level, standard_units
from ted_stream.estimator.paper.truncation import RunningTruncation
from ted_stream.estimator.paper.tuning import C_H, Tuning, h_rate
from ted_stream.estimator.paper.window import WindowSteps, moving

FEWEST_ROWS = 3  # of a target or factor in a window: centring takes one, and cross-validation another


class PaperMethod:
    """TED as Kim, Oh and Shin give it: truncate, Dantzig, CLIME, debias, integrate, threshold.

    Parameters
    ----------
    c_lambda, c_tau, c_h
        Fix the constant of the Dantzig, CLIME or threshold level, in place of the paper's rule for choosing it.
    lambda_level, tau_level, h_level
        Fix the level itself. All three apply to standardised columns and their correlations.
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
        threshold: str = "hard",
        truncation: str | None = "running",
        local: str | LocalFunction = "dantzig",
        precision: str | PrecisionFunction = "clime",
        covariance: str | CovarianceFunction = "realized",
    ) -> None:
        if threshold not in ("hard", "soft"):
            raise unknown_name("threshold", threshold, ("hard", "soft"))
        if truncation not in ("running", None):
            raise unknown_name("truncation for a stream", truncation, ("running", None))
        self._steps = WindowSteps(
            covariance=Covariance(covariance),
            local=Local(local, solver),
            precision=Precision(precision, Tuning("tau", c_tau, tau_level), solver),
            lambda_=Tuning("lambda", c_lambda, lambda_level),
        )
        self._h, self._soft, self._truncates = (
            Tuning("h", c_h, h_level),
            threshold == "soft",
            bool(truncation),
        )
        self._truncation = RunningTruncation(n_factors + n_targets)
        self._kept = np.empty((0, n_factors)), np.empty((0, n_targets))
        self._hedge_sum, self._hedge_rows = np.zeros((2, n_targets, n_factors))

    def fit_window(self, x: Floats, y: Floats, period: int) -> WindowFit:
        p, targets = x.shape[1], y.shape[1]
        both_present = (~np.isnan(y)).T.astype(float) @ ~np.isnan(x)
        weights = self._steps.covariance.weights(len(x))
        increments = preaverage(np.hstack([x, y]), weights)
        counts: dict[str, Floats] = defaultdict(lambda: np.zeros(targets))
        shared: dict[str, int | Floats] = {}
        before = self._truncation.state()
        if self._truncates:
            increments, jumps = self._truncation.apply(increments, period, lag=len(weights))
            shared["truncated factor increments"] = int(jumps[:p].sum())
            counts["truncated target increments"] += jumps[p:]
        x, y = increments[:, :p], increments[:, p:]

        beta, variance = np.full((2, targets, p), np.nan)
        try:
            for present, members in _by_presence(y):
                self._fit_targets(
                    x[present], y[present], members, period, overlap(weights), beta, variance, counts
                )
        except BaseException:  # a user's own part may fail: the window can then be tried again
            self._truncation.restore(before)
            raise

        rows = np.where(np.isnan(beta), 0.0, both_present)
        counts["factors too still to estimate"] += ((rows == 0) & (both_present > 0)).sum(axis=1)
        memory = period / np.maximum(self._hedge_rows, period)
        self._hedge_sum = memory * self._hedge_sum + rows * np.nan_to_num(beta)
        self._hedge_rows = memory * self._hedge_rows + rows
        self._kept = x.copy(), y.copy()
        return WindowFit(beta, variance, rows, shared | dict(counts))

    def fit_remainder(self, x: Floats, y: Floats, period: int) -> None:
        """The paper uses whole windows only."""

    def threshold(self, target: int, integral: Integral, windows: Sequence[tuple[Floats, Floats]]) -> Floats:
        present = [(x[~np.isnan(y[:, target])], y[~np.isnan(y[:, target]), target]) for x, y in windows]
        seen = np.any([(~np.isnan(x)).any(axis=0) for x, _ in present], axis=0)
        known = ~np.isnan(integral.debiased)
        present = [self._tamed(x[:, known], y) for x, y in present]

        rate = h_rate(int(integral.rows.max(axis=1).sum()), int(known.sum()))
        levels = self._h.levels(C_H, rate)[:, None] * standard_units(present)
        filled = [(np.nan_to_num(x), y) for x, y in present]
        best = choose_level(integral.path[:, known], integral.rows[:, known], filled, levels, self._soft)
        beta = np.where(seen, 0.0, np.nan)  # a factor that was there but never moved is not selected
        beta[known] = apply_threshold(integral.debiased[known], levels[best], self._soft)
        return beta

    def kept(self) -> tuple[Floats, Floats]:
        return self._kept

    def hedge(self) -> Floats:
        """The running mean of the debiased window betas, remembering about one period, unthresholded."""
        mean = self._hedge_sum / np.maximum(self._hedge_rows, 1)
        return np.where(self._hedge_rows.any(axis=1, keepdims=True), mean, np.nan)

    def state(self) -> State:
        return {"truncation": self._truncation.state(), "hedge": [self._hedge_sum, self._hedge_rows]}

    def restore(self, state: State) -> None:
        self._truncation.restore(state["truncation"])
        self._hedge_sum, self._hedge_rows = (np.array(each) for each in state["hedge"])

    def _fit_targets(
        self,
        x: Floats,
        y: Floats,
        members: list[int],
        period: int,
        overlap: float,
        beta: Floats,
        variance: Floats,
        counts: dict[str, Floats],
    ) -> None:
        """Fill in `beta`, `variance` and `counts` for the targets `members`, which are present in every row."""
        usable = moving(x) & ((~np.isnan(x)).sum(axis=0) >= FEWEST_ROWS)
        if not usable.any():
            return
        x = np.ascontiguousarray(x[:, usable])
        x = np.where(np.isnan(x), np.nanmean(x, axis=0), x)  # once centred, an absent entry is zero
        of_factors: Counter[str] = Counter()
        omega = self._steps.invert(x, period, overlap, of_factors)
        for target in members:
            tally = of_factors.copy()
            fit = self._steps.regress(x, y[:, target], omega, period, overlap, tally)
            beta[target, usable], variance[target, usable] = fit
            for kind, count in tally.items():
                counts[kind][target] += count

    def _tamed(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        if not len(y):
            return x, y
        tamed = self._steps.covariance.tame(np.column_stack([np.nan_to_num(x), y]))
        return np.where(np.isnan(x), np.nan, tamed[:, :-1]), tamed[:, -1]


def _by_presence(y: Floats) -> list[tuple[Bools, list[int]]]:
    """Each pattern of present rows, with the targets that have it."""
    groups: dict[bytes, tuple[Bools, list[int]]] = {}
    for target, present in enumerate(~np.isnan(y.T)):
        groups.setdefault(present.tobytes(), (present, []))[1].append(target)
    return list(groups.values())
