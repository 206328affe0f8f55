"""Cutting clean rows into windows, and keeping the recent ones. `Stream` puts names and checks around it."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ted_stream.arrays import Floats, Ints, State
from ted_stream.errors import InputError
from ted_stream.estimator import checks
from ted_stream.estimator.current.result import Current
from ted_stream.estimator.current.snapshot import Closing, Snapshot, Spans
from ted_stream.estimator.events import Event, PeriodClosed
from ted_stream.estimator.leadlag.timing import Timing
from ted_stream.estimator.method import Method, WindowFit
from ted_stream.estimator.refit.market import MarketChoice
from ted_stream.estimator.refit.rows import WindowRows
from ted_stream.estimator.results.estimate import Estimate
from ted_stream.estimator.results.hedging import score_hedge
from ted_stream.estimator.results.window import WindowClosed, read_only
from ted_stream.estimator.trading.followers import Choice, Follower, Followers, History
from ted_stream.storage.keys import expect_keys
from ted_stream.threads import single_threaded_blas


class Progress:
    """How far a stream has come, with the rows of the window being filled and its running totals."""

    def __init__(self, n_factors: int, n_targets: int) -> None:
        self.x, self.y = np.empty((0, n_factors)), np.empty((0, n_targets))
        self.timing = Timing.regular(0, n_factors + n_targets)
        self.rows = self.period_start = self.period_index = self.window_index = 0
        self.time: int | None = None
        self.last_period: State | None = None  # set from a period's end until the next window closes
        self.hedge_error, self.variation = np.zeros(n_targets), np.zeros(n_targets)
        self.counts: dict[str, int] = {}

    @property
    def period_rows(self) -> int:
        return self.rows - self.period_start

    def add_rows(self, x: Floats, y: Floats, timing: Timing, time: int | None) -> None:
        self.timing = self.timing.joined(timing)
        self.x = np.ascontiguousarray(np.concatenate([self.x, x]))
        self.y = np.ascontiguousarray(np.concatenate([self.y, y]))
        self.rows, self.time = self.rows + len(x), time

    def close_window(self, fit: WindowFit, error: Floats, variation: Floats) -> WindowClosed:
        # Targets usually share their counts, and a view spares a third of the memory that windows take.
        shared = (fit.rows == fit.rows[0]).all()
        window = WindowClosed(
            index=self.window_index,
            period=self.period_index,
            start=self.rows - len(self.x),
            stop=self.rows,
            time=self.time,
            beta=fit.beta,
            stderr=np.sqrt(fit.variance),
            increments=np.broadcast_to(fit.rows[0].copy(), fit.rows.shape) if shared else fit.rows,
            hedge_error=error,
            variation=variation,
            counts=fit.counts,
        )
        self.hedge_error = self.hedge_error + np.fmax(error, 0.0)  # NaN where no hedge was held
        self.variation = self.variation + np.fmax(variation, 0.0)
        for kind, count in fit.counts.items():
            self._count(kind, int(np.sum(count)))
        self.x, self.y, self.last_period = self.x[:0], self.y[:0], None
        self.timing = self.timing[:0]
        self.window_index += 1
        return read_only(window)

    def close_period(self, complete: bool) -> None:
        unused = len(self.x)
        self._count("rows outside a whole window", unused)
        self.x, self.y, self.timing = self.x[:0], self.y[:0], self.timing[:0]
        self.last_period = {"index": self.period_index, "complete": bool(complete), "unused": unused}
        self.period_start, self.period_index = self.rows, self.period_index + 1

    def state(self) -> State:
        return {
            "x": self.x,
            "y": self.y,
            "timing": self.timing.state(),
            "rows": self.rows,
            "time": self.time,
            "period_start": self.period_start,
            "period_index": self.period_index,
            "window_index": self.window_index,
            "last_period": self.last_period,
            "hedge_error": self.hedge_error,
            "variation": self.variation,
            "counts": dict(self.counts),
        }

    def restore(self, state: State) -> None:
        expect_keys(
            state, "the stream's progress", "x", "y", "rows", "time", "period_start", "period_index",
            "window_index", "last_period", "hedge_error", "variation", "counts", "timing",
        )  # fmt: skip
        if state["last_period"] is not None:
            expect_keys(state["last_period"], "the last period", "index", "complete", "unused")
        self.x, self.y, self.rows, self.time = state["x"], state["y"], state["rows"], state["time"]
        self.period_start, self.period_index = state["period_start"], state["period_index"]
        self.window_index, self.last_period = state["window_index"], state["last_period"]
        self.hedge_error, self.variation = state["hedge_error"], state["variation"]
        self.timing = Timing.from_state(state["timing"])
        self.counts = dict(state["counts"])

    def _count(self, kind: str, count: int) -> None:
        if count:
            self.counts[kind] = self.counts.get(kind, 0) + count


class Windower:
    """Feeds a method one window at a time. Targets go by position."""

    def __init__(
        self,
        method: Method,
        factors: pd.Index,
        targets: tuple[Hashable, ...],
        *,
        name: str,
        auto_close: bool,
        rolling: int | None,
        market: int | None,
    ) -> None:
        self.method, self.factors, self._targets, self._name = method, factors, targets, name
        self._auto_close, self.rolling = auto_close, rolling
        self.period = self.window = 0  # lengths in rows, which the stream sets before the first row
        self.progress = Progress(len(factors), len(targets))
        self.windows: list[WindowClosed] = []
        self.kept: list[WindowRows] = []  # of each of the windows
        self._market, self.market_choice = market, MarketChoice(len(factors))
        self.since = (0,) * len(targets)  # the first row that counts towards each target's `current`
        self.traded = Followers(list(factors), targets)
        self._spans = Spans()
        self._closing: Closing | None = None

    @property
    def pending(self) -> int:
        return len(self.progress.x)

    def update(self, x: Floats, y: Floats, stamps: Ints | None, timing: Timing | None = None) -> list[Event]:
        events: list[Event] = []
        progress, taken = self.progress, 0
        timing = timing or Timing.regular(len(x), x.shape[1] + y.shape[1], stamps, progress.time)
        while taken < len(x):
            room = self.window - self.pending
            if self._auto_close:
                room = min(room, self.period - progress.period_rows)
            stop = min(taken + max(room, 1), len(x))
            time = None if stamps is None else int(stamps[stop - 1])
            progress.add_rows(x[taken:stop], y[taken:stop], timing[taken:stop], time)
            taken = stop
            if self.pending >= self.window:
                events += self._close_window()
            if self._auto_close and progress.period_rows >= self.period:
                events += self.end_period(complete=True)
        return events

    def end_period(self, complete: bool) -> list[Event]:
        progress = self.progress
        if not progress.period_rows:
            return []
        events = self._close_window() if self.pending else []
        index, start = progress.period_index, progress.period_start
        progress.close_period(complete)
        estimates = {target: self.period_estimate(place) for place, target in enumerate(self._targets)}
        return [*events, PeriodClosed(index, start, progress.rows, complete, estimates)]

    def period_estimate(self, position: int) -> Estimate:
        last = self.progress.last_period
        index = last["index"] if last else self.progress.period_index
        count = sum(window.period == index for window in self.windows)
        complete, unused = (last["complete"], last["unused"]) if last else (False, self.pending)
        return self._latest().snapshot.estimate(position, count, complete, unused, ended=last is not None)

    def rolling_estimate(self, position: int, windows: int | None) -> Estimate:
        wanted = self._recent(windows)
        count = min(wanted, len(self.windows))
        return self._latest().snapshot.estimate(position, count, count == wanted, self.pending)

    def follow(self, choice: Choice) -> Follower:
        with single_threaded_blas():
            return self.traded.follow(choice, self._history())

    def hedge_r2(self, position: int, windows: int | None, choice: Choice | None) -> float:
        if choice is not None:
            return self.follow(choice).r2(None if windows is None else self._recent(windows))
        error, variation = self.progress.hedge_error[position], self.progress.variation[position]
        if windows is not None:
            recent = self.windows[-self._recent(windows) :]
            error = np.nansum([window.hedge_error[position] for window in recent])
            variation = np.nansum([window.variation[position] for window in recent])
        return float(1 - error / variation) if variation > 0 else math.nan

    @property
    def market(self) -> int | None:
        """The market factor's position; None until a window has closed, unless the user named it."""
        return self.market_choice.position if self._market is None else self._market

    def current(self, position: int) -> Current:
        return self._latest().current(position)

    def forget(self, position: int) -> None:
        self.since = (*self.since[:position], self.progress.rows, *self.since[position + 1 :])
        self.traded.forget(position)
        self._closing = None

    def _latest(self) -> Closing:
        """The stream as it stands, which is kept until something changes, with all that was read from it."""
        rolling, closing = self._recent(None), self._closing
        if closing is None or (closing.snapshot.rolling, closing.snapshot.needed) != (rolling, self.window):
            snapshot = Snapshot(
                method=self.method,
                name=self._name,
                factors=self.factors,
                targets=self._targets,
                windows=tuple(self.windows),
                kept=tuple(self.kept),
                familiar=self.method.familiar(),
                spans=self._spans,
                market=self.market,
                needed=self.window,
                rolling=rolling,
                since=self.since,
            )
            self._closing = closing = Closing(snapshot)
        return closing

    def _close_window(self) -> list[Event]:
        method, progress = self.method, self.progress
        fit_rows = method.fit_window if self.pending >= self.window else method.fit_remainder
        with single_threaded_blas():
            error, variation, unhedged = score_hedge(method.hedge(), progress.x, progress.y)
            fit = fit_rows(progress.x, progress.y, self.period, progress.timing)
        if fit is None:
            return []
        x, y, timed = progress.x, progress.y, bool((progress.timing.ages > 0).any())
        window = progress.close_window(fit, error, variation)
        self.windows.append(window)
        self.kept.append(fit.kept)
        self.market_choice.update(fit.kept)
        if self.traded:
            with single_threaded_blas():
                self.traded.advance(x, y, timed, self._history())
        while len(self.windows) > self._recent(None) and self.windows[0].period < progress.period_index:
            del self.windows[0], self.kept[0]
        self._closing = self._spans.last = None  # an estimate would keep its windows alive
        closing = self._latest()
        closing.unhedged = unhedged
        return [closing.event()]

    def _history(self) -> History:
        lengths = self.period // self.window, self._recent(None)
        return History(self.windows, self.kept, self.since, self.method.hedge(), *lengths)

    def _recent(self, windows: int | None) -> int:
        kept = self.rolling or max(self.period // self.window, 1)
        if windows is None:
            return kept
        if checks.whole_number("windows", windows, 1) > kept:
            raise InputError(
                f"only the last {kept} windows are kept; build the Stream with rolling={windows}"
            )
        return windows
