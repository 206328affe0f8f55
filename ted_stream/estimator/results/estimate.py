"""One target's betas over a run of windows, as labelled, read-only results."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ted_stream.arrays import Floats
from ted_stream.errors import InputError
from ted_stream.estimator.method import Integral
from ted_stream.estimator.results.integral import FREEDOM_PER_ROW
from ted_stream.estimator.results.plot import plot_estimate
from ted_stream.estimator.results.summary import Summary
from ted_stream.estimator.results.window import WindowClosed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Estimate:
    """A target's integrated betas, from `fit`, `Stream.estimate`, `Stream.rolling` or `PeriodClosed`.

    Whatever has no data behind it is NaN, never zero: a factor that was absent throughout, or everything
    while `ready` is false. Each property returns a fresh copy. A stream builds it, from `position`, `factors`,
    `windows`, `integral`, `unused` and `needed`, which are internal.

    Attributes
    ----------
    target, method
        What was estimated, and how.
    complete
        Whether the estimate covers a whole period (or, for a rolling one, all the windows asked for).
    beta, debiased, stderr, increments
        Series by factor: thresholded betas, betas before the threshold, their errors, and the rows behind them.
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

    def __init__(
        self,
        *,
        target: Hashable,
        position: int,
        factors: pd.Index,
        method: str,
        windows: Sequence[WindowClosed],
        integral: Integral,
        beta: Floats,
        complete: bool,
        unused: int,
        needed: int,
    ) -> None:
        self.target, self.method, self.complete = target, method, complete
        self._position, self._factors, self._windows = position, factors, windows
        self._unused, self._needed = unused, needed
        self._beta = np.where(np.isnan(integral.debiased), np.nan, beta)
        self._debiased, self._stderr, self._freedom = integral.debiased, integral.stderr, integral.freedom
        self._increments = integral.rows.sum(axis=0).astype(np.int64)

    @property
    def ready(self) -> bool:
        """Whether any window has given an estimate yet."""
        return bool(self._increments.any())

    @property
    def beta(self) -> pd.Series:
        """Thresholded betas: zero for a factor that is not selected."""
        return self._by_factor(self._beta, "beta")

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
        totals = Counter({"windows": len(self._windows), "rows outside a whole window": self._unused})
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
        half_width = _quantile(level, self._freedom) * self._stderr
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
        path, half_width = self.path, self.path_stderr * _quantile(level, freedom)
        return pd.concat({"lower": path - half_width, "upper": path + half_width}, axis=1)

    def summary(self) -> Summary:
        """The selected factors, largest first, with 95% intervals and the solves' diagnostics.

        It is text, which a notebook shows as a table. Its `table` holds the rows as a DataFrame.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=8, seed=1)
        >>> estimate = ts.fit(sim.X, sim.y)
        >>> estimate.summary().splitlines()[0]
        'y (pooled): 2 of 8 factors selected'
        """
        name = f"{self.target} ({self.method})"
        table = pd.concat([self.beta, self.debiased, self.stderr, self.conf_int(), self.increments], axis=1)
        selected = table[table["beta"].abs() > 0].sort_values("beta", key=abs, ascending=False)
        if not self.ready and self._windows:
            return Summary(f"{name}: not ready, no window had enough data for this target", selected, {})
        if not self.ready:
            wait = f"{self._unused} increments came and a window needs {self._needed}"
            return Summary(f"{name}: not ready, {wait}", selected, {})
        title = f"{name}: {len(selected)} of {len(table)} factors selected"
        counts = {"factors without data": int((self._increments == 0).sum()), **self.counts}
        return Summary(title if self.complete else f"{title} so far", selected, counts)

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


def _quantile(level: float, freedom: Floats) -> Floats:
    from scipy.special import stdtrit

    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
    return np.asarray(stdtrit(freedom, (1 + level) / 2))
