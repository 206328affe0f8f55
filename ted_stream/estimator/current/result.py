"""One target's betas at the end of a window, as labelled, read-only results."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.current.blocks import History
from ted_stream.estimator.current.exposures import Exposures, exposures, simple_beta
from ted_stream.estimator.current.newcomers import RISK
from ted_stream.estimator.refit.rows import WindowRows
from ted_stream.estimator.results.estimate import Estimate
from ted_stream.estimator.results.total import t_quantile
from ted_stream.threads import single_threaded_blas


class Source(NamedTuple):
    """What a `Current` is worked out from. None of it changes when the stream moves on."""

    position: int  # of the target
    factors: pd.Index
    market: int | None
    rolling: Callable[[], Estimate]
    windows: Sequence[WindowRows]
    skipped: int  # rows at the head of the first window that do not count
    familiar: Bools  # (p,) the factors that the target has lately had
    cut: bool  # whether some of the rolling estimate's rows do not count


class Current:
    """A target's betas at the end of the last window, from `Stream.current`.

    They are filtered from the windows of `Stream.rolling`, at a speed that those windows choose. Everything is
    NaN while `ready` is false. Each property returns a fresh copy. Only a stream builds one, from its `source`.

    Attributes
    ----------
    target, ready
        What was estimated, and whether there were enough rows.
    beta, stderr, significant
        Series by factor: the exposures now, their errors, and which are sure rather than stand-ins.
    simple_beta, simple_stderr, market
        The beta now on each factor taken alone; `simple_beta[market]` is the market beta.

    Examples
    --------
    >>> import ted_stream as ts
    >>> sim = ts.simulate(n=400, p=8, seed=1)
    >>> stream = ts.Stream(sim.X.columns, ["y"], period=400)
    >>> _ = stream.update(sim.X, sim.y)
    >>> now = stream.current()
    >>> now.beta[now.beta != 0].index.tolist()
    ['x1', 'x2']
    """

    def __init__(self, *, target: Hashable, source: Source) -> None:
        self.target, self._source = target, source

    @property
    def ready(self) -> bool:
        """Whether there is an estimate yet."""
        return self._exposures.freedom > 0

    @property
    def beta(self) -> pd.Series:
        """The exposures, zero for a factor that is not held. Together they explain the target."""
        return self._by_factor(self._exposures.beta, "beta")

    @property
    def stderr(self) -> pd.Series:
        """The error of `beta`, its own movement included. For a factor that is not held, what it might be."""
        return self._by_factor(self._exposures.stderr, "stderr")

    @property
    def significant(self) -> pd.Series:
        """Whether each factor is held in its own right. Any other with a beta stands in for many small ones."""
        return self._by_factor(self._solved[1], "significant")

    @property
    def simple_beta(self) -> pd.Series:
        """The beta on each factor taken alone."""
        return self._by_factor(self._simple[:, 0], "simple_beta")

    @property
    def simple_stderr(self) -> pd.Series:
        """The error of `simple_beta`, its own movement included."""
        return self._by_factor(self._simple[:, 1], "simple_stderr")

    @property
    def market(self) -> Any:
        """The market factor: the stream's `market`, or the factor most correlated with the others."""
        return None if self._source.market is None else self._source.factors[self._source.market]

    def market_beta(self) -> tuple[float, float]:
        """`simple_beta` and `simple_stderr` of the market, without the work of the other factors'.

        Examples
        --------
        >>> import ted_stream as ts
        >>> ts.Stream(["a"], ["y"], 100).current().market_beta()
        (nan, nan)
        """
        return self._market_beta

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Bands around `beta`, one factor at a time, as columns `lower` and `upper`.

        Parameters
        ----------
        level
            The chance that a band holds the beta of that moment.

        Examples
        --------
        >>> import ted_stream as ts
        >>> ts.Stream(["a"], ["y"], 100).current().conf_int(0.9).columns.tolist()
        ['lower', 'upper']
        """
        beta, stderr, *_, freedom = self._exposures
        half_width = t_quantile(level, max(freedom, 1.0)) * stderr
        return pd.DataFrame({"lower": beta - half_width, "upper": beta + half_width}, self._source.factors)

    def __repr__(self) -> str:
        if not self.ready:
            return f"{self.target} now: not ready"
        table = pd.concat([self.beta, self.stderr, self.significant], axis=1)
        held = table[table["beta"].abs() > 0].sort_values(["significant", "beta"], key=abs, ascending=False)
        beta, stderr = self.market_beta()
        title = f"{self.target} now: market beta {beta:.3g} on {self.market}, standard error {stderr:.2g}"
        return f"{title}\n{held.to_string(float_format='{:.4g}'.format) if len(held) else 'no exposure'}"

    def _by_factor(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, index=self._source.factors, name=name, copy=True)

    @property
    def _exposures(self) -> Exposures:
        return self._solved[0]

    @cached_property
    def _solved(self) -> tuple[Exposures, Bools]:
        """The exposures, and which are significant."""
        source = self._source
        unknown, none = np.full(len(source.factors), np.nan), np.zeros(len(source.factors), bool)
        not_ready = Exposures(unknown, unknown, unknown, none, 0.0), none
        if not source.windows or not (rolling := source.rolling()).ready:
            return not_ready
        average, last = rolling.beta.to_numpy(), source.windows[-1]
        held, absent = np.abs(average) > 0, last.absent.all(axis=0)
        # Through a halt a factor is imputed and keeps its beta. Once that has stopped, it has gone.
        gone = absent & ~last.x.any(axis=0)
        eligible, familiar = ~absent & ~np.isnan(average), source.familiar & (not source.cut)
        with single_threaded_blas():
            found = exposures(self._history(), held & ~gone, eligible, familiar)
        if found is None:
            return not_ready
        sure = rolling.significant.to_numpy()
        if source.cut:  # the rolling test is of the asset that the target was
            sure = np.abs(found.beta) > t_quantile(1 - RISK / len(held), found.freedom) * found.stderr
        significant = (found.beta != 0) & (sure | found.proven)
        found.beta[np.isnan(average)] = found.stderr[np.isnan(average)] = np.nan
        return found, significant

    @cached_property
    def _market_beta(self) -> tuple[float, float]:
        market = self._source.market
        beta, stderr = (math.nan, math.nan) if market is None else self._alone([market])[0].tolist()
        return beta, stderr

    @cached_property
    def _simple(self) -> Floats:
        return self._alone(range(len(self._source.factors)))

    def _alone(self, factors: Sequence[int]) -> Floats:
        """The simple beta and its error (len(factors), 2)."""
        windows = self._source.windows
        if not windows:
            return np.full((len(factors), 2), np.nan)
        history, present = self._history(), ~np.concatenate([each.absent for each in windows])
        return np.array([simple_beta(history, factor, present[:, factor]) for factor in factors])

    def _history(self) -> History:
        return History.of(self._source.windows, self._source.position, self._source.skipped)
