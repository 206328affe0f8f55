"""The streaming engine: rows in, windows and periods out."""

import inspect
import math
import os
import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import fields
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from ted_stream.arrays import Floats, State
from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator import checks
from ted_stream.estimator.estimate import Estimate
from ted_stream.estimator.events import Event, PeriodClosed, WindowClosed
from ted_stream.estimator.integral import integrate
from ted_stream.estimator.method import Method, WindowFit
from ted_stream.storage.archive import read_state, write_state
from ted_stream.threads import single_threaded_blas

SMALLEST_WINDOW = 4  # fewer rows leave no residual from which to tell how sure a beta is
_METHODS = {"pooled": "PooledMethod", "paper": "PaperMethod"}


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
    **options
        The method's own options.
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
        **options: Any,
    ) -> None:
        self.factors, self.targets = checks.names("factor", factors), checks.names("target", targets)
        self._positions = {target: position for position, target in enumerate(self.targets)}
        for factor in self.factors:
            if factor in self._positions:
                raise InputError(f"{factor!r} is both a target and a factor, so it would explain itself")
        for kind, choice, known in (
            ("method", method, tuple(_METHODS)),
            ("solver", solver, ("simplex", "highs")),
            ("value of missing", missing, ("raise", "mask")),
            ("value of if_prices", if_prices, ("raise", "warn", "ignore")),
        ):
            if choice not in known:
                raise unknown_name(kind, choice, known)
        self.method = method
        self._mask, self._if_prices, self._auto_close = missing == "mask", if_prices, auto_close
        self._rolling = None if rolling is None else checks.whole_number("rolling", rolling, 1)
        self._settings: State = {"solver": solver, "missing": missing, "if_prices": if_prices}
        self._settings |= {"auto_close": auto_close, **options}
        self.resize(period, window)
        self._method = _build_method(method, len(self.factors), len(self.targets), solver, options)
        self._index = pd.Index(self.factors, name="factor", tupleize_cols=False)

        self._x, self._y = np.empty((0, len(self.factors))), np.empty((0, len(self.targets)))
        self._hedge_error, self._variation = np.zeros(len(self.targets)), np.zeros(len(self.targets))
        self._windows: list[WindowClosed] = []
        self._kept: list[tuple[Floats, Floats]] = []
        self._counts: dict[str, int] = {}
        self._rows = self._period_start = self._period_index = self._window_index = 0
        self._time: int | None = None
        self._last_period: State | None = None  # set from a period's end until the next window closes

    @property
    def period(self) -> int:
        return self._period

    @property
    def window(self) -> int:
        return self._window

    @property
    def rows(self) -> int:
        """Increments taken since the stream began."""
        return self._rows

    @property
    def pending(self) -> int:
        """Increments waiting for their window to fill."""
        return len(self._x)

    @property
    def counts(self) -> dict[str, int]:
        """Totals of what was truncated, relaxed or left out since the stream began, over all targets."""
        return dict(self._counts)

    def update(self, X: Any, Y: Any, times: Any = None) -> list[Event]:
        """Take increments X (rows, factors) and Y (rows, targets); return the windows and periods closed.

        DataFrame columns are matched by name. `times` (or a DatetimeIndex) labels the windows.
        Input that is refused leaves the stream as it was.
        """
        x = checks.as_rows("X", "factor", X, self.factors)
        y = checks.as_rows("Y", "target", Y, self.targets)
        if len(x) != len(y):
            raise InputError(f"X has {len(x)} rows and Y has {len(y)}; they must match")
        stamps = checks.stamps(X, Y, times, len(x))
        for label, new, held, columns in (("X", x, self._x, self.factors), ("Y", y, self._y, self.targets)):
            checks.refuse_unusable(label, new, columns, self._mask)
            self._check_not_prices(label, np.concatenate([held, new]), columns)

        events: list[Event] = []
        taken = 0
        while taken < len(x):
            room = self._window - self.pending
            if self._auto_close:
                room = min(room, self._period_start + self._period - self._rows)
            stop = min(taken + max(room, 1), len(x))
            self._x = np.ascontiguousarray(np.concatenate([self._x, x[taken:stop]]))
            self._y = np.ascontiguousarray(np.concatenate([self._y, y[taken:stop]]))
            self._rows += stop - taken
            self._time = None if stamps is None else int(stamps[stop - 1])
            taken = stop
            if self.pending >= self._window:
                events += self._close_window()
            if self._auto_close and self._rows - self._period_start >= self._period:
                events += self.end_period()
        return events

    def end_period(self, complete: bool = True) -> list[Event]:
        """End the period now, if it has any rows. Pass `complete=False` for one that was cut short."""
        if self._rows == self._period_start:
            return []
        events = self._close_window() if self.pending else []
        unused = self.pending
        self._count("rows outside a whole window", unused)
        self._x, self._y = self._x[:0], self._y[:0]
        self._last_period = {"index": self._period_index, "complete": bool(complete), "unused": unused}
        estimates = {target: self.estimate(target) for target in self.targets}
        events.append(PeriodClosed(self._period_index, self._period_start, self._rows, complete, estimates))
        self._period_start, self._period_index = self._rows, self._period_index + 1
        return events

    def resize(self, period: int, window: int | None = None) -> None:
        """Change the period's length and the window's, from the window now being filled."""
        period = checks.whole_number("period", period, SMALLEST_WINDOW)
        if window is None:
            window = default_window(period, self.method, self._settings)
        window = checks.whole_number("window", window, SMALLEST_WINDOW)
        if self._auto_close and window > period:
            raise InputError(f"a period has {period} increments and a window needs {window}")
        self._period, self._window = period, window

    def estimate(self, target: Hashable | None = None) -> Estimate:
        """The period so far; from a period's end until the next window closes, the period just ended."""
        last = self._last_period
        index = last["index"] if last else self._period_index
        count = sum(window.period == index for window in self._windows)
        complete, unused = (last["complete"], last["unused"]) if last else (False, self.pending)
        return self._estimate(target, count, complete, unused, ended=last is not None)

    def rolling(self, target: Hashable | None = None, windows: int | None = None) -> Estimate:
        """The estimate over the last `windows` windows, across period ends; `complete` once there are as many."""
        wanted = self._recent(windows)
        count = min(wanted, len(self._windows))
        return self._estimate(target, count, count == wanted, self.pending)

    def hedge(self, target: Hashable | None = None) -> pd.Series:
        """The betas to hold over the next window. All NaN, and named "not ready", until a window has closed."""
        held = self._method.hedge()[self._position(target)]
        name = "not ready" if np.isnan(held).all() else "hedge"
        return pd.Series(held, index=self._index, name=name, copy=True)

    def hedge_r2(self, target: Hashable | None = None, windows: int | None = None) -> float:
        """Out-of-sample R² of the hedge on raw increments: since the start, or over the last `windows`."""
        position = self._position(target)
        error, variation = self._hedge_error[position], self._variation[position]
        if windows is not None:
            recent = self._windows[-self._recent(windows) :]
            error = np.nansum([window.hedge_error[position] for window in recent])
            variation = np.nansum([window.variation[position] for window in recent])
        return float(1 - error / variation) if variation > 0 else math.nan

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything needed to carry on, atomically, as arrays and JSON."""
        write_state(path, {"stream": self.state()})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Stream":
        """The stream in a file from `save`, or in a checkpoint file of `--state`."""
        state = read_state(path)
        if "stream" not in state:
            raise InputError(f"{path} holds no stream")
        return cls.from_state(state["stream"])

    def state(self) -> State:
        """What `save` writes. Its arrays may be the stream's own: store it before the next update."""
        named = ("factors", "targets", "period", "window", "method")
        return {
            "settings": {name: getattr(self, name) for name in named} | self._settings,
            "rolling": self._rolling,
            "progress": {name: getattr(self, f"_{name}") for name in _PROGRESS} | {"counts": self.counts},
            "windows": [
                {f.name: getattr(window, f.name) for f in fields(window)} for window in self._windows
            ],
            "kept": list(self._kept),
            "method": self._method.state(),
        }

    @classmethod
    def from_state(cls, state: State) -> "Stream":
        settings = dict(state["settings"])
        for role in (
            "factors",
            "targets",
        ):  # JSON turns a tuple, such as a two-level column name, into a list
            settings[role] = [tuple(name) if isinstance(name, list) else name for name in settings[role]]
        stream = cls(**settings, rolling=state["rolling"])
        for name, value in state["progress"].items():
            setattr(stream, f"_{name}", value)
        stream._counts = dict(stream._counts)
        stream._windows = [_frozen(WindowClosed(**window)) for window in state["windows"]]
        stream._kept = [(x, y) for x, y in state["kept"]]
        stream._method.restore(state["method"])
        return stream

    def __repr__(self) -> str:
        return (
            f"Stream({len(self.factors)} factors, {len(self.targets)} targets, period={self._period}, "
            f"window={self._window}, method={self.method!r}; {self._rows} rows taken)"
        )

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

    def _close_window(self) -> list[Event]:
        fit_rows = self._method.fit_window if self.pending >= self._window else self._method.fit_remainder
        with single_threaded_blas():
            error, variation = _score(self._method.hedge(), self._x, self._y)
            fit = fit_rows(self._x, self._y, self._period)
        if fit is None:
            return []
        window = self._record(fit, error, variation)
        self._hedge_error = self._hedge_error + np.nan_to_num(error)
        self._variation = self._variation + np.nan_to_num(variation)
        for kind, count in fit.counts.items():
            self._count(kind, int(np.sum(count)))
        self._x, self._y, self._last_period = self._x[:0], self._y[:0], None
        self._window_index += 1
        self._windows.append(window)
        self._kept.append(self._method.kept())
        while len(self._windows) > self._recent(None) and self._windows[0].period < self._period_index:
            del self._windows[0], self._kept[0]
        return [window]

    def _record(self, fit: WindowFit, error: Floats, variation: Floats) -> WindowClosed:
        # Targets usually share their counts, and a view spares a third of the memory that windows take.
        shared = (fit.rows == fit.rows[0]).all()
        window = WindowClosed(
            index=self._window_index,
            period=self._period_index,
            start=self._rows - self.pending,
            stop=self._rows,
            time=self._time,
            beta=fit.beta,
            stderr=np.sqrt(fit.variance),
            increments=np.broadcast_to(fit.rows[0].copy(), fit.rows.shape) if shared else fit.rows,
            hedge_error=error,
            variation=variation,
            counts=fit.counts,
        )
        return _frozen(window)

    def _estimate(
        self, target: Hashable | None, count: int, complete: bool, unused: int, *, ended: bool = False
    ) -> Estimate:
        position, first = self._position(target), len(self._windows) - count
        windows = self._windows[first:]
        integral = integrate(windows, position, len(self.factors), unused if ended else 0)
        ready = integral.rows.any()
        return Estimate(
            target=self.targets[position],
            position=position,
            factors=self._index,
            method=self.method,
            windows=windows,
            integral=integral,
            beta=self._method.threshold(position, integral, self._kept[first:])
            if ready
            else integral.debiased,
            complete=complete,
            unused=unused,
            needed=self._window,
        )

    def _position(self, target: Hashable | None) -> int:
        if target is None and len(self.targets) == 1:
            return 0
        if target not in self._positions:
            raise unknown_name("target", target, self.targets)
        return self._positions[target]

    def _recent(self, windows: int | None) -> int:
        kept = self._rolling or max(self._period // self._window, 1)
        if windows is None:
            return kept
        if checks.whole_number("windows", windows, 1) > kept:
            raise InputError(
                f"only the last {kept} windows are kept; build the Stream with rolling={windows}"
            )
        return windows

    def _count(self, kind: str, count: int) -> None:
        if count:
            self._counts[kind] = self._counts.get(kind, 0) + count


_PROGRESS = (
    *("x", "y", "rows", "time", "period_start", "period_index", "window_index", "last_period"),
    *("hedge_error", "variation"),
)


def default_window(period: int, method: str, options: State) -> int:
    if method == "paper" and options.get("covariance") == "preaveraged":
        from ted_stream.estimator.paper import preaveraged_window

        return max(preaveraged_window(period), SMALLEST_WINDOW)
    return max(math.isqrt(period), SMALLEST_WINDOW)


def _build_method(name: str, n_factors: int, n_targets: int, solver: str, options: State) -> Method:
    build = getattr(import_module(f"ted_stream.estimator.{name}"), _METHODS[name])
    parameters = inspect.signature(build).parameters.values()
    known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        for option in options:
            if option not in known:
                raise unknown_name(f"option of the {name} method", option, known)
    method: Method = build(n_factors, n_targets, solver=solver, **options)
    return method


def _score(hedge: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Each target's squared hedging error and squared increments; NaN where no hedge was held."""
    x, held = np.nan_to_num(x), np.nan_to_num(hedge)
    y = np.ascontiguousarray(y.T)
    # One product for each target, so that rounding does not depend on the other targets.
    residual = y - np.array([x @ betas for betas in held])
    ready = ~np.isnan(hedge).all(axis=1) & ~np.isnan(y).all(axis=1)
    error, variation = np.nansum(residual**2, axis=1), np.nansum(y**2, axis=1)
    return np.where(ready, error, np.nan), np.where(ready, variation, np.nan)


def _frozen(window: WindowClosed) -> WindowClosed:
    for value in vars(window).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return window
