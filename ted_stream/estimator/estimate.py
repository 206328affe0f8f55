"""One target's betas over a run of windows, as labelled, read-only results."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ted_stream.arrays import Floats
from ted_stream.errors import InputError
from ted_stream.estimator.events import WindowClosed
from ted_stream.estimator.integral import FREEDOM_PER_ROW
from ted_stream.estimator.method import Integral

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Estimate:
    """A target's integrated betas, from `fit`, `Stream.estimate`, `Stream.rolling` or `PeriodClosed`.

    Whatever has no data behind it is NaN, never zero: a factor that was absent throughout, or everything
    while `ready` is false. Each property returns a fresh copy.

    Attributes
    ----------
    target, method
        What was estimated, and how.
    complete
        Whether the estimate covers a whole period (or, for a rolling one, all the windows asked for).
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
        """Intervals around `debiased`, one factor at a time, as columns `lower` and `upper`."""
        reach = _quantile(level, self._freedom) * self._stderr
        bounds = {"lower": self._debiased - reach, "upper": self._debiased + reach}
        return pd.DataFrame(bounds, index=self._factors)

    def path_conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Bands around `path`: `bands["lower"]` and `bands["upper"]` are shaped like it."""
        freedom = np.maximum(FREEDOM_PER_ROW * self._by_window("increments").to_numpy(), 1.0)
        path, reach = self.path, self.path_stderr * _quantile(level, freedom)
        return pd.concat({"lower": path - reach, "upper": path + reach}, axis=1)

    def summary(self) -> "Summary":
        """The selected factors, largest first, with 95% intervals and the solves' diagnostics."""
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
        """Integrated betas with intervals, beside spot betas with bands. Needs the `plot` extra."""
        from ted_stream.estimator.plot import plot_estimate

        return plot_estimate(self, factors)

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


class Summary(str):
    """An estimate as text, which a notebook shows as a table. `table` holds its rows as a DataFrame."""

    table: pd.DataFrame
    _parts: tuple[str, pd.DataFrame, Mapping[str, int]]

    def __new__(cls, title: str, table: pd.DataFrame, counts: Mapping[str, int]) -> "Summary":
        body = table.to_string(float_format="{:.4g}".format, index_names=False) if len(table) else ""
        summary = super().__new__(cls, "\n".join(filter(None, [title, body, _listed(counts)])))
        summary.table, summary._parts = table, (title, table, counts)
        return summary

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._parts

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from html import escape

        title, table, counts = self._parts
        body = table.to_html(float_format="{:.4g}".format, index_names=False) if len(table) else ""
        return f"<div><strong>{escape(title)}</strong>{body}<p>{escape(_listed(counts))}</p></div>"


def _listed(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{kind}: {count:,}" for kind, count in counts.items() if count)


def _quantile(level: float, freedom: Floats) -> Floats:
    from scipy.special import stdtrit

    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
    return np.asarray(stdtrit(freedom, (1 + level) / 2))
