"""The streaming estimator: rows in, windows and periods out."""

import os
import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ted_stream.arrays import Floats, State
from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator import checks
from ted_stream.estimator.current.result import Current
from ted_stream.estimator.events import Event
from ted_stream.estimator.leadlag.timing import Timing
from ted_stream.estimator.refit.rows import WindowRows
from ted_stream.estimator.registry import METHODS, SMALLEST_WINDOW, build_method, default_window
from ted_stream.estimator.results.estimate import Estimate
from ted_stream.estimator.results.window import window_from_state, window_state
from ted_stream.estimator.symbols import Names, adding, changed_stream, dropping
from ted_stream.estimator.trading.choices import Using, parse_choice
from ted_stream.estimator.windowing import Windower
from ted_stream.storage.archive import read_state, write_state
from ted_stream.storage.keys import expect_keys
from ted_stream.storage.migrations import migrate_part, with_format
from ted_stream.storage.reindex import Change, Symbols

# Saved settings that every stream has. Any others are its method's options, which the method checks.
_SETTINGS = (
    "factors",
    "targets",
    "period",
    "window",
    "method",
    "solver",
    "missing",
    "if_prices",
    "auto_close",
    "market",
)


class Stream:
    """Estimate betas from increments as they arrive.

    The result does not depend on how rows are split over calls, nor a target's on the other targets.

    Parameters
    ----------
    factors, targets
        Names of the columns of X and of Y.
    period
        Increments in a period, over which betas are integrated and then thresholded.
    window
        Increments in a window. The default is floor(sqrt(period)), and at least 4; the paper's method takes
        longer ones when it pre-averages.
    method
        "pooled" or "paper".
    solver
        "simplex", or "highs" to solve every linear programme with the slow reference.
    missing
        "raise" refuses NaN; "mask" reads it as a symbol that was absent from that row.
    if_prices
        What to do about columns that look like prices and not increments: "raise", "warn" once, or "ignore".
    auto_close
        If false, `period` is only the expected length, and the caller ends each with `end_period`.
    rolling
        Windows kept for `rolling`. The default is one period's.
    market
        The factor whose beta heads a summary. The default is the one most correlated with the others.
    **options
        The method's own options. The pooled method's `lead_lag` corrects for prices that are not synchronous:
        "auto", "off", or how many increments to reach over.

    Examples
    --------
    >>> import ted_stream as ts
    >>> sim = ts.simulate(n=400, p=8, seed=1)
    >>> stream = ts.Stream(sim.X.columns, ["y"], period=400)
    >>> len(stream.update(sim.X[:110], sim.y[:110])), stream.pending  # five windows of 20 rows
    (5, 10)
    >>> stream.hedge().idxmax(), stream.estimate().complete, stream.rolling(windows=3).path.shape
    ('x1', False, (3, 8))
    >>> stream.hedge_r2() > 0.5
    True
    >>> period = stream.end_period(complete=False)[-1]
    >>> period.estimates["y"].beta.idxmax()
    'x1'
    """

    def __init__(
        self,
        factors: Iterable[Hashable],
        targets: Iterable[Hashable],
        period: int,
        window: int | None = None,
        method: str = "pooled",
        *,
        solver: str = "simplex",
        missing: str = "raise",
        if_prices: str = "raise",
        auto_close: bool = True,
        rolling: int | None = None,
        market: Hashable | None = None,
        **options: Any,
    ) -> None:
        self.factors, self.targets = checks.names("factor", factors), checks.names("target", targets)
        self._positions = {target: position for position, target in enumerate(self.targets)}
        for factor in self.factors:
            if factor in self._positions:
                raise InputError(f"{factor!r} is both a target and a factor, so it would explain itself")
        for kind, choice, known in (
            ("method", method, tuple(METHODS)),
            ("solver", solver, ("simplex", "highs")),
            ("value of missing", missing, ("raise", "mask")),
            ("value of if_prices", if_prices, ("raise", "warn", "ignore")),
        ):
            if choice not in known:
                raise unknown_name(kind, choice, known)
        self.method = method
        self._mask, self._if_prices, self._auto_close = missing == "mask", if_prices, auto_close
        rolling = None if rolling is None else checks.whole_number("rolling", rolling, 1)
        self._settings: State = {"solver": solver, "missing": missing, "if_prices": if_prices}
        self._settings |= {"auto_close": auto_close, "market": market, **options}
        if market is not None and market not in self.factors:
            raise unknown_name("factor to be the market:", market, self.factors)
        self._windower = Windower(
            build_method(method, len(self.factors), len(self.targets), solver, options),
            pd.Index(self.factors, name="factor", tupleize_cols=False),
            self.targets,
            name=method,
            auto_close=auto_close,
            rolling=rolling,
            market=None if market is None else self.factors.index(market),
        )
        self._explicit_window: int | None = None
        self.resize(period, window)

    @property
    def period(self) -> int:
        """Increments in a period."""
        return self._windower.period

    @property
    def window(self) -> int:
        """Increments in a window."""
        return self._windower.window

    @property
    def rows(self) -> int:
        """Increments taken since the stream began."""
        return self._windower.progress.rows

    @property
    def pending(self) -> int:
        """Increments waiting for their window to fill."""
        return self._windower.pending

    @property
    def counts(self) -> dict[str, int]:
        """Totals of what was truncated, relaxed or left out since the stream began, over all targets."""
        return dict(self._windower.progress.counts)

    def update(self, X: Any, Y: Any, times: Any = None) -> list[Event]:
        """Take increments; return the windows and periods closed. Refused input leaves the stream as it was.

        Parameters
        ----------
        X, Y
            Increments (rows, factors) and (rows, targets). DataFrame columns are matched by name.
        times
            The rows' stamps, which label the windows. The default is a DatetimeIndex of X or Y.

        Examples
        --------
        >>> import ted_stream as ts
        >>> ts.Stream(["a", "b"], ["y"], 100).update({"a": 0.01, "b": -0.02}, [0.005])
        []
        """
        return self._update(X, Y, times, None)

    def _update(self, X: Any, Y: Any, times: Any, timing: Timing | None) -> list[Event]:
        """`update`, for a caller that may know when the prices traded."""
        x = checks.as_rows("X", "factor", X, self.factors)
        y = checks.as_rows("Y", "target", Y, self.targets)
        if len(x) != len(y):
            raise InputError(f"X has {len(x)} rows and Y has {len(y)}; they must match")
        stamps = checks.stamps(X, Y, times, len(x))
        progress = self._windower.progress
        for label, new, held, columns in (
            ("X", x, progress.x, self.factors),
            ("Y", y, progress.y, self.targets),
        ):
            checks.refuse_unusable(label, new, columns, self._mask)
            self._check_not_prices(label, np.concatenate([held, new]), columns)
        return self._windower.update(x, y, stamps, timing)

    def end_period(self, complete: bool = True) -> list[Event]:
        """End the period now, if it has any rows; return what that closes.

        Parameters
        ----------
        complete
            False for a period that was cut short.

        Examples
        --------
        >>> import ted_stream as ts
        >>> stream = ts.Stream(["a"], ["y"], 100, auto_close=False)
        >>> _ = stream.update([0.01], [0.02])
        >>> stream.end_period(complete=False)[-1].stop
        1
        """
        return self._windower.end_period(complete)

    def resize(self, period: int, window: int | None = None) -> None:
        """Change the period's length and the window's, from the window now being filled.

        Parameters
        ----------
        period, window
            Lengths in increments. A window given here or to the constructor stays until another is given;
            without one, the window follows the period.

        Examples
        --------
        >>> import ted_stream as ts
        >>> stream = ts.Stream(["a"], ["y"], period=100)
        >>> stream.resize(400)
        >>> stream.window
        20
        """
        period = checks.whole_number("period", period, SMALLEST_WINDOW)
        explicit = self._explicit_window if window is None else window
        window = default_window(period, self.method, self._settings) if explicit is None else explicit
        window = checks.whole_number("window", window, SMALLEST_WINDOW)
        if self._auto_close and window > period:
            raise InputError(f"a period has {period} increments and a window needs {window}")
        self._windower.period, self._windower.window, self._explicit_window = period, window, explicit

    def add(self, factors: Names = (), targets: Names = ()) -> None:
        """Take more symbols, keeping all that was learnt of the others. They count as absent until now.

        Parameters
        ----------
        factors, targets
            The new names. Their columns follow the others' in X and in Y.

        Examples
        --------
        >>> import ted_stream as ts
        >>> stream = ts.Stream(["a"], ["y"], period=100)
        >>> stream.add(factors=["b"], targets=["z"])
        >>> stream.factors, stream.targets
        (('a', 'b'), ('y', 'z'))
        """
        self._change(adding(Symbols(self.factors, self.targets), factors, targets))

    def drop(self, symbols: Names) -> None:
        """Forget factors or targets. A hedge moves from a dropped factor to those that predict it best.

        Parameters
        ----------
        symbols
            Their names. At least one factor and one target must stay.

        Examples
        --------
        >>> import ted_stream as ts
        >>> stream = ts.Stream(["a", "b"], ["y", "z"], period=100)
        >>> stream.drop(["a", "z"])
        >>> stream.factors, stream.targets
        (('b',), ('y',))
        """
        self._change(dropping(Symbols(self.factors, self.targets), symbols))

    def estimate(self, target: Hashable | None = None) -> Estimate:
        """The period so far; from a period's end until the next window closes, the period just ended.

        Parameters
        ----------
        target
            Its name, which a stream of one target does not need.

        Examples
        --------
        >>> import ted_stream as ts
        >>> ts.Stream(["a"], ["y", "z"], 100).estimate("z")
        z (pooled): not ready, 0 increments came and a window needs 10
        """
        return self._windower.period_estimate(self._position(target))

    def rolling(self, target: Hashable | None = None, windows: int | None = None) -> Estimate:
        """The estimate over the last windows, across period ends; `complete` once there are as many.

        Parameters
        ----------
        target, windows
            As for `estimate`; and how many windows, at most and by default the constructor's `rolling`.

        Examples
        --------
        >>> import ted_stream as ts
        >>> ts.Stream(["a"], ["y"], 100).rolling(windows=3).complete
        False
        """
        return self._windower.rolling_estimate(self._position(target), windows)

    def current(self, target: Hashable | None = None) -> Current:
        """The betas at the end of the last window, where `rolling` gives their average over many.

        Parameters
        ----------
        target
            Its name, which a stream of one target does not need.

        Examples
        --------
        >>> import ted_stream as ts
        >>> ts.Stream(["a"], ["y"], 100).current()
        y now: not ready
        """
        return self._windower.current(self._position(target))

    def hedge(
        self, target: Hashable | None = None, using: Using = None, at_most: int | None = None
    ) -> pd.Series:
        """The betas to hold over the next window. All NaN, and named "not ready", until a window has closed.

        Parameters
        ----------
        target
            Its name, which a stream of one target does not need.
        using, at_most
            The factors that may be traded, and the most lines. With either, the hedge has few lines and changes
            only when that pays. It is followed and saved from this call on. Its `attrs` hold its out-of-sample
            `r2` and its `turnover`, the mean sum of the betas' absolute changes in a window.

        Examples
        --------
        >>> import ted_stream as ts
        >>> sim = ts.simulate(n=400, p=8, seed=1)
        >>> stream = ts.Stream(sim.X.columns, ["y"], period=400)
        >>> stream.hedge().name
        'not ready'
        >>> _ = stream.update(sim.X, sim.y)
        >>> int((stream.hedge(using=["x1", "x2", "x3"], at_most=2) != 0).sum())
        2
        """
        windower, position = self._windower, self._position(target)
        if (choice := parse_choice(position, using, at_most, self.factors)) is None:
            held, scores = windower.method.hedge()[position], {}
        else:
            follower = windower.follow(choice)
            held, scores = windower.traded.betas(choice), {"r2": follower.r2(), "turnover": follower.turnover}
        name = "not ready" if np.isnan(held).all() else "hedge"
        hedge = pd.Series(held, index=windower.factors, name=name, copy=True)
        hedge.attrs.update(scores.items())
        return hedge

    def hedge_r2(
        self,
        target: Hashable | None = None,
        windows: int | None = None,
        using: Using = None,
        at_most: int | None = None,
    ) -> float:
        """Out-of-sample R² of the hedge on raw increments. NaN until a hedge has been held over a window.

        Parameters
        ----------
        target, windows
            As for `estimate`; and how many of the last windows to score. The default is all since the start.
        using, at_most
            As for `hedge`.

        Examples
        --------
        >>> import ted_stream as ts
        >>> ts.Stream(["a"], ["y"], 100).hedge_r2(windows=5)
        nan
        """
        position = self._position(target)
        return self._windower.hedge_r2(
            position, windows, parse_choice(position, using, at_most, self.factors)
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything needed to carry on to the file `path`, atomically, as arrays and JSON.

        Examples
        --------
        >>> import tempfile, ted_stream as ts
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ts.Stream(["a"], ["y"], 100).save(f"{folder}/stream.zip")
        ...     ts.Stream.load(f"{folder}/stream.zip").period
        100
        """
        write_state(path, {"stream": self.state()})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Stream":
        """The stream in the file `path`: one from `save` (see its example), or a checkpoint of `--state`."""
        state = read_state(path)
        if "stream" not in state:
            raise InputError(f"{path} holds no stream")
        return cls.from_state(state["stream"])

    def state(self) -> State:
        """What `save` writes. Its arrays may be the stream's own: store it before the next update.

        Examples
        --------
        >>> import ted_stream as ts
        >>> ts.Stream.from_state(ts.Stream(["a"], ["y"], 100).state()).factors
        ('a',)
        """
        windower = self._windower
        settings = {
            "factors": self.factors,
            "targets": self.targets,
            "period": self.period,
            "window": self.window,
            "method": self.method,
        }
        state = {
            "settings": settings | self._settings,
            "rolling": windower.rolling,
            "progress": windower.progress.state(),
            "windows": [window_state(window) for window in windower.windows],
            "kept": [rows.state() for rows in windower.kept],
            "market": windower.market_choice.state(),
            "current_since": list(windower.since),
            "traded": windower.traded.state(),
            "method": windower.method.state(),
        }
        return with_format(state)

    @classmethod
    def from_state(cls, state: State) -> "Stream":
        """The stream that gave `state` (see the example there), in this release or an earlier one."""
        state = migrate_part(state, "stream")
        expect_keys(
            state,
            "the stream",
            "settings",
            "rolling",
            "progress",
            "windows",
            "kept",
            "market",
            "current_since",
            "traded",
            "method",
        )
        settings = dict(state["settings"])
        expect_keys({key: None for key in settings if key in _SETTINGS}, "the stream's settings", *_SETTINGS)
        # JSON turns a tuple, such as a two-level column name, into a list.
        for role in ("factors", "targets"):
            settings[role] = [tuple(name) if isinstance(name, list) else name for name in settings[role]]
        if isinstance(settings["market"], list):
            settings["market"] = tuple(settings["market"])
        stream = cls(**settings, rolling=state["rolling"])
        # A state holds only the window's length, so one that equals the default is taken to be the default.
        if stream.window == default_window(stream.period, stream.method, settings):
            stream._explicit_window = None
        windower = stream._windower
        windower.progress.restore(state["progress"])
        windower.windows = [window_from_state(window) for window in state["windows"]]
        windower.kept = [WindowRows.from_state(rows) for rows in state["kept"]]
        windower.market_choice.restore(state["market"])
        windower.since = tuple(state["current_since"])
        windower.traded.restore(state["traded"])
        windower.method.restore(state["method"])
        return stream

    def __repr__(self) -> str:
        return (
            f"Stream({len(self.factors)} factors, {len(self.targets)} targets, period={self.period}, "
            f"window={self.window}, method={self.method!r}; {self.rows} rows taken)"
        )

    def _forget(self, target: Hashable) -> None:
        """Have `current` leave out the target's rows so far, as when a trade has made it another asset."""
        self._windower.forget(self._position(target))

    def _change(self, change: Change) -> None:
        changed = Stream.from_state(changed_stream(self.state(), change))
        changed._explicit_window, changed._if_prices = self._explicit_window, self._if_prices
        vars(self).update(vars(changed))

    def _check_not_prices(self, label: str, values: Floats, columns: Sequence[Hashable]) -> None:
        if self._if_prices == "ignore":
            return
        try:
            checks.refuse_prices(label, values, columns)
        except InputError as error:
            if self._if_prices == "raise":
                raise
            warnings.warn(str(error), stacklevel=3)
            self._if_prices = "ignore"

    def _position(self, target: Hashable | None) -> int:
        if target is None and len(self.targets) == 1:
            return 0
        if target not in self._positions:
            raise unknown_name("target", target, self.targets)
        return self._positions[target]
