"""One target's betas over a run of windows, as labelled, read-only results."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ted_stream.arrays import Floats
from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator.integral import Integral
from ted_stream.estimator.leadlag.lags import REACH
from ted_stream.estimator.leadlag.waves import FEWEST_WAVES
from ted_stream.estimator.method import Selection
from ted_stream.estimator.refit.indexes import containing
from ted_stream.estimator.refit.regression import Regression, Risk
from ted_stream.estimator.refit.span import Span
from ted_stream.estimator.results.integral import FREEDOM_PER_ROW
from ted_stream.estimator.results.plot import plot_estimate
from ted_stream.estimator.results.summary import Summary, containment_warning, headline
from ted_stream.estimator.results.total import Total, t_quantile
from ted_stream.estimator.results.window import WindowClosed
from ted_stream.storage.rows_of_format_1 import REBUILT
from ted_stream.threads import single_threaded_blas

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Basis:
    """What an estimate is worked out from. None of it changes when the stream moves on."""

    position: int  # of the target
    factors: pd.Index
    windows: Sequence[WindowClosed]
    span: Span
    integral: Integral  # with the windows of the significant factors alone
    selection: Selection
    market: int | None
    unused: int  # rows outside a whole window
    needed: int  # rows in a window


class Estimate:
    """A target's integrated betas, from `fit`, `Stream.estimate`, `Stream.rolling` or `PeriodClosed`.

    Whatever has no data behind it is NaN, never zero: a factor that was absent throughout, or everything
    while `ready` is false. Each property returns a fresh copy. Only a stream builds one, from its `basis`.

    Attributes
    ----------
    target, method
        What was estimated, and how.
    complete
        Whether the estimate covers a whole period (or, for a rolling one, all the windows asked for).
    beta, beta_stderr, significant
        Series by factor: a few exposures that together explain the target, and which of them are sure.
    simple_beta, simple_stderr, market
        The beta on each factor taken alone; `simple_beta[market]` is the market beta.
    variance_share, r2, volatility, specific_vol
        How much of the target `beta` explains, by factor and in all, and how much it leaves.
    debiased, stderr, increments
        Each factor's beta with all others held fixed, its error, and the rows behind it.
    lead_lag
        How far the correction for prices that are not synchronous reached.
    warnings
        Sentences on what could mislead in these figures.
    path, path_stderr
        Spot betas and their errors, a row for each window.
    ready, counts
        Whether there is an estimate yet, and what was truncated or left out on the way to it.

    Examples
    --------
    >>> import ted_stream as ts
    >>> sim = ts.simulate(n=400, p=8, seed=1)
    >>> estimate = ts.fit(sim.X, sim.y)
    >>> estimate.beta[estimate.beta != 0].index.tolist()
    ['x1', 'x2']
    >>> estimate.path.shape
    (20, 8)
    """

    def __init__(self, *, target: Hashable, method: str, complete: bool, basis: Basis) -> None:
        self.target, self.method, self.complete = target, method, complete
        self._basis, self._factors, self._windows = basis, basis.factors, basis.windows
        integral, self._position = basis.integral, basis.position
        self._debiased, self._stderr, self._freedom = integral.debiased, integral.stderr, integral.freedom
        self._increments = integral.increments.astype(np.int64)

    @property
    def ready(self) -> bool:
        """Whether any window has given an estimate yet."""
        return bool(self._increments.any())

    @property
    def beta(self) -> pd.Series:
        """The exposures, zero for most factors. One that is not `significant` stands in for many small ones."""
        return self._by_factor(self._beta, "beta")

    @property
    def beta_stderr(self) -> pd.Series:
        """The standard error of `beta`, given which factors it holds; NaN where `beta` is zero."""
        if self._basis.selection.beta is None:
            stderr = self._regress(lambda fit: fit.beta_stderr, np.nan)
        else:
            stderr = np.where(np.nan_to_num(self._beta) != 0, self._stderr, np.nan)
        return self._by_factor(stderr, "beta_stderr")

    @property
    def significant(self) -> pd.Series:
        """Whether each factor passes the test of having a beta of its own, with all others held fixed."""
        return self._by_factor(self._basis.selection.significant, "significant")

    @property
    def simple_beta(self) -> pd.Series:
        """The beta on each factor taken alone, as a plain regression without the jumps gives it."""
        return self._by_factor(self._regress(lambda fit: fit.simple[0], np.nan), "simple_beta")

    @property
    def simple_stderr(self) -> pd.Series:
        """The standard error of `simple_beta`."""
        return self._by_factor(self._regress(lambda fit: fit.simple[1], np.nan), "simple_stderr")

    @property
    def market(self) -> Any:
        """The market factor: the stream's `market`, or the factor most correlated with the others."""
        return None if self._basis.market is None else self._factors[self._basis.market]

    @property
    def variance_share(self) -> pd.Series:
        """Each factor's share of the target's variance under `beta`. They sum to `r2`; a hedge's is negative."""
        share = np.where(np.isnan(self._beta), np.nan, self._risk.variance_share)
        return self._by_factor(share, "variance_share")

    @property
    def r2(self) -> float:
        """The share of the target's variance that `beta` explains, in sample and without jumps."""
        return self._risk.r2

    @property
    def volatility(self) -> float:
        """The target's standard deviation per increment, without jumps."""
        return self._risk.volatility

    @property
    def specific_vol(self) -> float:
        """The standard deviation per increment of what `beta` leaves, without jumps."""
        return self._risk.specific_vol

    @property
    def lead_lag(self) -> float:
        """How many increments the lead-lag correction reached over, on average; 0 if it changed nothing."""
        return self._basis.span.reach(self._position)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What could mislead in these figures, as sentences."""
        indexes = self._regress(containing, [])
        found = [containment_warning(self.target, self.beta, self.simple_beta, indexes)] if indexes else []
        if self.lead_lag > max(self._basis.needed / FEWEST_WAVES, REACH):
            found.append(
                f"the prices behind {self.target} are so old beside a window that its betas may be too small and "
                "their errors too narrow; choose a longer --period or --window"
            )
        if any(REBUILT in window.counts for window in self._windows):
            found.append(
                f"part of {self.target}'s period comes from a state of format 1, which kept no rows, so its beta, "
                "market beta and R² lean towards the period before; debiased is not affected"
            )
        return tuple(found)

    @property
    def debiased(self) -> pd.Series:
        """The time average of the spot betas, before thresholding."""
        return self._by_factor(self._debiased, "debiased")

    @property
    def stderr(self) -> pd.Series:
        """The standard error of `debiased`."""
        return self._by_factor(self._stderr, "stderr")

    @property
    def increments(self) -> pd.Series:
        """How many increments stand behind each factor's estimate."""
        return self._by_factor(self._increments, "increments")

    @property
    def path(self) -> pd.DataFrame:
        """Debiased spot betas, a row for each window: by its end time if rows had times, else by number."""
        return self._by_window("beta")

    @property
    def path_stderr(self) -> pd.DataFrame:
        """The standard errors of `path`."""
        return self._by_window("stderr")

    @property
    def counts(self) -> dict[str, int]:
        """Windows used, rows in no window, and what the windows truncated, relaxed or solved by fallback."""
        totals = Counter({"windows": len(self._windows), "rows outside a whole window": self._basis.unused})
        for window in self._windows:
            for kind, count in window.counts.items():
                totals[kind] += int(count[self._position] if isinstance(count, np.ndarray) else count)
        return dict(totals)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals around `debiased`, one factor at a time, as columns `lower` and `upper`.

        Parameters
        ----------
        level
            The chance that an interval covers the true beta.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=8, seed=1)
        >>> estimate = ts.fit(sim.X, sim.y)
        >>> lower, upper = estimate.conf_int(0.99).loc["x1"]
        >>> bool(lower < sim.integrated_beta["x1"] < upper)
        True
        """
        half_width = t_quantile(level, self._freedom) * self._stderr
        bounds = {"lower": self._debiased - half_width, "upper": self._debiased + half_width}
        return pd.DataFrame(bounds, index=self._factors)

    def path_conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Bands around `path`: `bands["lower"]` and `bands["upper"]` are shaped like it.

        Parameters
        ----------
        level
            The chance that an interval covers the true beta.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=8, seed=1)
        >>> estimate = ts.fit(sim.X, sim.y)
        >>> estimate.path_conf_int(0.9)["lower"].shape
        (20, 8)
        """
        freedom = np.maximum(FREEDOM_PER_ROW * self._by_window("increments").to_numpy(), 1.0)
        path, half_width = self.path, self.path_stderr * t_quantile(level, freedom)
        return pd.concat({"lower": path - half_width, "upper": path + half_width}, axis=1)

    def total(self, factors: Iterable[Hashable] | Mapping[Hashable, float]) -> Total:
        """The sum of the true betas on some factors, which is often sure where each alone is not.

        It has a `value`, a `stderr` and `conf_int(level=0.95)`. A factor without data makes them NaN.

        Parameters
        ----------
        factors
            Their names, or a mapping from name to the weight of its beta in the sum.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=8, seed=1)
        >>> lower, upper = ts.fit(sim.X, sim.y).total(["x1", "x2"]).conf_int(0.99)
        >>> bool(lower < sim.integrated_beta[["x1", "x2"]].sum() < upper)
        True
        """
        if not isinstance(factors, Mapping | pd.Series):
            factors = dict.fromkeys([factors] if isinstance(factors, str) else factors, 1.0)
        places, weights = {name: at for at, name in enumerate(self._factors)}, np.zeros(len(self._factors))
        for name, weight in factors.items():
            if name not in places:
                raise unknown_name("factor", name, places)
            if not isinstance(weight, Real) or not math.isfinite(weight):
                raise InputError(f"the weight of {name!r} must be a finite number, not {weight!r}")
            weights[places[name]] = weight
        if np.isnan(self._debiased[weights != 0]).any():
            return Total(math.nan, math.nan, 1.0)
        return Total(*self._regress(lambda fit: fit.total(weights), (math.nan, math.nan, 1.0)))

    def summary(self) -> Summary:
        """The market beta, R² and specific volatility, then the exposures by their share of variance.

        It is text, which a notebook shows as a table. Its `table` has a row for each exposure, stand-ins too.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=8, seed=1)
        >>> estimate = ts.fit(sim.X, sim.y)
        >>> estimate.summary().splitlines()[0]
        'y (pooled): 2 of 8 factors selected'
        """
        name = f"{self.target} ({self.method})"
        columns = [self.beta, self.debiased, self.stderr, self.conf_int(), self.increments]
        table = pd.concat([*columns, self.significant, self.beta_stderr, self.variance_share], axis=1)
        held = table[table["beta"].abs() > 0].sort_values("variance_share", key=abs, ascending=False)
        if not self.ready and self._windows:
            return Summary(f"{name}: not ready, no window had enough data for this target", held, {})
        if not self.ready:
            wait = f"{self._basis.unused} increments came and a window needs {self._basis.needed}"
            return Summary(f"{name}: not ready, {wait}", held, {})
        title = f"{name}: {len(held)} of {len(table)} factors selected" + " so far" * (not self.complete)
        counts = {"factors without data": int((self._increments == 0).sum()), **self.counts}
        lead = headline(self.market, self.simple_beta, self.simple_stderr, self.r2, self.specific_vol)
        if self.lead_lag:
            lead.append(f"corrected for leads and lags over {self.lead_lag:.3g} increments")
        return Summary(title, held, counts, (*lead, *(f"warning: {each}" for each in self.warnings)))

    def plot(self, factors: Sequence[Hashable] | None = None) -> "Figure":
        """Integrated betas with intervals, beside spot betas with bands. Needs the `plot` extra.

        Parameters
        ----------
        factors
            Those to draw. The default is the ten largest that are selected.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=8, seed=1)
        >>> estimate = ts.fit(sim.X, sim.y)
        >>> estimate.plot(["x1", "x2"]).savefig("betas.png")  # doctest: +SKIP
        """
        return plot_estimate(
            self.summary(), self.debiased, self.conf_int(), self.path, self.path_conf_int(), factors
        )

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @cached_property
    def _regression(self) -> Regression:
        basis = self._basis
        return Regression(basis.span, basis.position, basis.integral, basis.selection.significant)

    def _regress(self, result: Callable[[Regression], Any], otherwise: Any) -> Any:
        if not self.ready:
            return otherwise
        with single_threaded_blas():
            return result(self._regression)

    @cached_property
    def _beta(self) -> Floats:
        beta = self._basis.selection.beta
        beta = self._regress(lambda fit: fit.beta, np.nan) if beta is None else beta
        return np.where(np.isnan(self._debiased), np.nan, beta)

    @cached_property
    def _risk(self) -> Risk:
        unknown = Risk(self._debiased, math.nan, math.nan, math.nan)
        risk: Risk = self._regress(lambda fit: fit.risk(self._beta), unknown)
        return risk

    def _by_factor(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, index=self._factors, name=name, copy=True)

    def _by_window(self, field: str) -> pd.DataFrame:
        values = [getattr(window, field)[self._position] for window in self._windows]
        times = [window.time for window in self._windows]
        if times and None not in times:
            index = pd.to_datetime(times, unit="ns", utc=True).rename("time")
        else:
            index = pd.Index([window.index for window in self._windows], dtype=int, name="window")
        return pd.DataFrame(np.reshape(values, (len(index), len(self._factors))), index, self._factors)
