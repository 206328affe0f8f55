"""The river face: a mini-batch regressor that predicts with the hedge."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from river import base

from ted_stream.arrays import Floats
from ted_stream.errors import InputError
from ted_stream.estimator import checks
from ted_stream.estimator.results.estimate import Estimate
from ted_stream.estimator.stream import Stream

_TARGET, _NO_FEATURE = "(target)", "(no features yet)"


class TEDRegressor(base.MiniBatchRegressor):
    """Predicts a target's increment from its factors' increments, with the betas of `Stream.hedge`.

    The prediction is 0 until the first window closes, and there is no intercept. A feature that is missing,
    None or NaN is absent, not zero. One that is new is added as by `Stream.add`, so all that was learnt of
    the others is kept.

    Parameters
    ----------
    period
        Increments in a period. The default is a month of five-minute bars on a US exchange.
    window
        Increments in a window; by default floor(sqrt(period)).
    method
        "pooled" or "paper".
    options
        The method's own options, as for `Stream`.

    Examples
    --------
    >>> import ted_stream as ts
    >>> sim = ts.simulate(n=1000, p=20, seed=1, beta="constant")
    >>> model = ts.TEDRegressor(period=1000)
    >>> model.learn_many(sim.X, sim.y)
    >>> round(model.predict_one({"x1": 0.01}), 2)
    0.04
    """

    def __init__(
        self,
        period: int = 1638,
        window: int | None = None,
        method: str = "pooled",
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.period, self.window, self.method, self.options = period, window, method, options
        self._places: dict[Hashable, int] = {}  # among the stream's factors
        self._betas: dict[Hashable, float] = {}
        # river hands a model any data at all, so input that looks like prices gets a warning and no error.
        options = {"missing": "mask", "if_prices": "warn", **(options or {})}
        self._first = options.get("market") or _NO_FEATURE  # a stream needs a factor to begin with
        self._stream = Stream([self._first], [_TARGET], period, window, method, **options)

    def learn_one(self, x: Mapping[Hashable, Any], y: Any) -> None:
        """Learn from one row.

        Parameters
        ----------
        x
            Each factor's increment, by name.
        y
            The target's increment.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=3, seed=1, beta="constant")
        >>> model = ts.TEDRegressor(period=400)
        >>> for x, y in zip(sim.X.to_dict("records"), sim.y):
        ...     model.learn_one(x, y)
        >>> round(model.predict_one({"x1": 0.01}), 2)
        0.04
        """
        x = dict(x)
        values = checks.as_numbers("x", [list(x.values())])
        self._learn(list(x), values, checks.as_numbers("y", [y]))

    def learn_many(self, X: pd.DataFrame, y: pd.Series) -> None:
        """Learn from rows in time order, with the same result as one by one.

        Parameters
        ----------
        X
            The factors' increments, (rows, factors), with the factors' names as columns.
        y
            The target's increments, (rows,).

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=3, seed=1, beta="constant")
        >>> model = ts.TEDRegressor(period=400)
        >>> model.learn_many(sim.X, sim.y)
        >>> model.estimate().complete
        True
        """
        X = self._named(X)
        checks.stamps(X, y, None, len(X))
        self._learn(list(X.columns), checks.as_numbers("X", X), checks.as_numbers("y", y))

    def predict_one(self, x: Mapping[Hashable, Any]) -> float:
        """The target's increment that the hedge expects. An absent or unknown factor adds nothing.

        Parameters
        ----------
        x
            Each factor's increment, by name.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=3, seed=1, beta="constant")
        >>> model = ts.TEDRegressor(period=400)
        >>> model.learn_many(sim.X, sim.y)
        >>> round(model.predict_one({"x1": -0.01, "x2": None}), 2)
        -0.04
        """
        held = ((self._betas.get(name), value) for name, value in x.items())
        return math.fsum(beta * value for beta, value in held if beta and not pd.isna(value))

    def predict_many(self, X: pd.DataFrame) -> pd.Series:
        """`predict_one` for each row, as a Series with the rows' index.

        Parameters
        ----------
        X
            The factors' increments, (rows, factors), with the factors' names as columns.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=3, seed=1, beta="constant")
        >>> model = ts.TEDRegressor(period=400)
        >>> model.learn_many(sim.X, sim.y)
        >>> model.predict_many(sim.X).shape
        (400,)
        """
        X = self._named(X)
        values = checks.as_numbers("X", X)
        betas = np.array([self._betas.get(name, 0.0) for name in X.columns])
        return pd.Series(np.where(np.isnan(values), 0.0, values) @ betas, index=X.index)

    def estimate(self) -> Estimate:
        """The betas of the period so far, with their standard errors.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=3, seed=1, beta="constant")
        >>> model = ts.TEDRegressor(period=400)
        >>> model.learn_many(sim.X, sim.y)
        >>> round(model.estimate().beta["x1"])
        4
        """
        return self._stream.estimate()

    def _named(self, X: Any) -> pd.DataFrame:
        """Rows as a frame. Columns without names are refused once the features have names."""
        frame = pd.DataFrame(checks.as_pandas(X))
        bare = len(frame.columns) and isinstance(frame.columns, pd.RangeIndex)
        if bare and self._places and not any(name in self._places for name in frame.columns):
            known = ", ".join(map(repr, list(self._places)[:3]))
            raise InputError(f"X has no column names, but the features have ({known}); pass a named table")
        return frame

    def _learn(self, names: Sequence[Hashable], x: Floats, y: Floats) -> None:
        if x.ndim != 2 or y.shape != (len(x),):
            raise InputError(f"X has shape {x.shape} and y {y.shape}; y needs one value for each row of X")
        if len(set(names)) < len(names):
            checks.names("feature", names)
        checks.refuse_unusable("X", x, names, allow_nan=True)
        checks.refuse_unusable("y", y[:, None], [_TARGET], allow_nan=True)
        seen = ~np.isnan(x)
        columns = np.flatnonzero(seen.any(axis=0)).tolist()
        arrivals: dict[int, list[Hashable]] = {0: []}
        for column in columns:
            if names[column] not in self._places:
                arrivals.setdefault(int(seen[:, column].argmax()), []).append(names[column])
        # Each feature is added at the row where it first appears, which makes a batch equal to single steps.
        for first, stop in pairwise([*sorted(arrivals), len(x)]):
            self._add(sorted(arrivals[first], key=repr))  # so that the order of a dict's keys changes nothing
            known = [column for column in columns if names[column] in self._places]
            rows = np.full((stop - first, len(self._stream.factors)), np.nan)
            rows[:, [self._places[names[column]] for column in known]] = x[first:stop, known]
            if self._stream.update(rows, y[first:stop, None]):
                self._betas = self._stream.hedge().dropna().to_dict()

    def _add(self, features: list[Hashable]) -> None:
        if not features:
            return
        self._stream.add(factors=[name for name in features if name != self._first])
        if _NO_FEATURE in self._stream.factors:
            self._stream.drop([_NO_FEATURE])
        self._places = {name: place for place, name in enumerate(self._stream.factors)}
