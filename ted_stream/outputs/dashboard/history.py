"""What the charts show, kept in bounded memory. One thread adds to it and any other reads its snapshots."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ted_stream.arrays import Floats, State
from ted_stream.estimator.current.result import Current
from ted_stream.estimator.events import WindowClosed
from ted_stream.estimator.results.estimate import Estimate
from ted_stream.estimator.results.integral import cold_start
from ted_stream.estimator.results.window import window_from_state
from ted_stream.estimator.stream import Stream
from ted_stream.pipeline.backend import held_now
from ted_stream.pipeline.events import PeriodReport
from ted_stream.storage.keys import expect_keys

# Windows kept: as many as hold this many spot betas, within these bounds.
MOST_BETAS, FEWEST_WINDOWS, MOST_WINDOWS = 5_000_000, 48, 2000
MOST_PERIODS = 120
FOLLOWED = 32  # targets whose current betas are kept from the start: each costs milliseconds a window

Singles = NDArray[np.float32]


class Window(NamedTuple):
    time: int
    period: int
    opens: bool  # it is its period's first
    rows: int
    beta: Singles  # (targets, factors)
    stderr: Singles
    increments: Singles  # (targets, factors), or (1, factors) where the targets agree
    hedge: Floats  # (2, targets): the squared error that the hedge left, and the target's variation
    held: Singles  # of the targets that are followed, as `held_now` gives it
    market: Singles  # (followed, 4): positions of the target and the market, the current beta, its error
    cold: NDArray[np.bool_]  # (targets,): the window had little history behind it


class Period(NamedTuple):
    number: int
    start: float  # seconds since 1970
    end: float
    complete: bool
    cells: NDArray[Any]  # flat positions in (targets, factors) of the betas that are not zero; NaN is not
    beta: Singles
    stderr: Singles
    significant: NDArray[np.bool_]
    market: Singles  # (targets, 3): the market's position, the beta on it, its error; empty in format 1
    discontinuities: (
        Singles  # (targets, 6): nights, then jumps, each a share, a ratio and its error; likewise
    )
    lost: float  # the share of its trading time that is missing


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The run as of one window. The lists are by target, and their members compute when first read."""

    windows: tuple[Window, ...] = ()
    periods: tuple[Period, ...] = ()
    windows_seen: int = 0
    span: int = 1  # windows in a rolling estimate
    expected: int = 1  # increments in the open period
    rows_a_year: float = math.nan
    breaches: Sequence[tuple[Hashable, Hashable]] = ()
    current: list[Current] = field(default_factory=list)
    rolling: list[Estimate] = field(default_factory=list)
    so_far: list[Estimate] = field(default_factory=list)  # of the open period; empty if none is open
    hedges: list[pd.Series] = field(default_factory=list)
    hedge_r2: list[float] = field(default_factory=list)

    @property
    def time(self) -> int | None:
        return self.windows[-1].time if self.windows else None


class History:
    def __init__(self, stream: Stream, rolling: int | None = None) -> None:
        self._stream, self._rolling = stream, rolling
        room = MOST_BETAS // (len(stream.targets) * len(stream.factors))
        self._room = min(max(room, FEWEST_WINDOWS), MOST_WINDOWS)
        self._windows: deque[Window] = deque()
        self._periods: deque[Period] = deque(maxlen=MOST_PERIODS)
        self._seen = 0
        self._followed = frozenset(range(min(len(stream.targets), FOLLOWED)))
        # A resumed stream brings its last windows, even if no dashboard has followed it before.
        kept = [window_from_state(window) for window in stream.state()["windows"]]
        for window in kept:
            self._add(window, ())
        if kept and kept[0].period == kept[-1].period:
            self._windows[0] = self._windows[0]._replace(opens=len(kept) == len(self._windows))

    @property
    def _span(self) -> int:
        return self._rolling or max(self._stream.period // self._stream.window, 1)

    def follow(self, target: int) -> None:
        """Keep this target's current betas from now on. Any one thread may call it."""
        self._followed |= {target}

    def add_window(self, event: WindowClosed) -> None:
        self._add(event, sorted(self._followed))

    def _add(self, event: WindowClosed, followed: Sequence[int]) -> None:
        stream, markets = self._stream, []
        for target in followed:
            now = stream.current(stream.targets[target])
            if now.ready and now.market is not None:
                markets.append([target, stream.factors.index(now.market), *now.market_beta()])
        increments = (
            event.increments[:1] if (event.increments == event.increments[0]).all() else event.increments
        )
        with np.errstate(over="ignore"):
            beta, stderr, used, held, market = (
                each.astype(np.float32)
                for each in (
                    event.beta,
                    event.stderr,
                    increments,
                    held_now(stream, followed),
                    np.reshape(markets, (-1, 4)),
                )
            )
        opens = self._windows[-1].period != event.period if self._windows else event.index == 0
        hedge = np.array([event.hedge_error, event.variation])
        rows, cold = event.stop - event.start, cold_start(event) > 0
        self._windows.append(
            Window(event.time or 0, event.period, opens, rows, beta, stderr, used, hedge, held, market, cold)
        )
        # The rolling line needs a period's windows behind its first point.
        while len(self._windows) > max(self._room, 2 * self._span):
            self._windows.popleft()
        self._seen = event.index + 1
        self._drop_periods(event.period)

    def add_period(self, report: PeriodReport) -> None:
        self._drop_periods(report.index)
        cells = np.flatnonzero(report.beta).astype(np.uint32)
        beta, stderr = (each.ravel()[cells].astype(np.float32) for each in (report.beta, report.beta_stderr))
        start, end = report.start.timestamp(), report.end.timestamp()
        significant, market = (
            report.significant.ravel()[cells],
            np.full((len(report.targets), 3), np.nan, np.float32),
        )
        if report.market is not None:
            at = report.factors.index(report.market)
            market[:, 0], market[:, 1], market[:, 2] = (
                at,
                report.simple_beta[:, at],
                report.simple_stderr[:, at],
            )
        nights = report.overnight_share, report.overnight_ratio, report.overnight_ratio_stderr
        jumps = report.jump_share, report.jump_ratio, report.jump_ratio_stderr
        discontinuities = np.column_stack([*nights, *jumps]).astype(np.float32)
        self._periods.append(
            Period(
                report.index,
                start,
                end,
                report.complete,
                cells,
                beta,
                stderr,
                significant,
                market,
                discontinuities,
                report.lost,
            )
        )

    def snapshot(self, rows_a_year: float, breaches: Sequence[tuple[Hashable, Hashable]]) -> Snapshot:
        """Call it on the estimating thread, while the stream stands at the last event."""
        stream, windows, periods = self._stream, tuple(self._windows), tuple(self._periods)
        span = self._span
        still_open = bool(windows) and not (periods and periods[-1].number >= windows[-1].period)
        return Snapshot(
            windows=windows,
            periods=periods,
            windows_seen=self._seen,
            span=span,
            expected=stream.period,
            rows_a_year=rows_a_year,
            breaches=breaches,
            current=[stream.current(target) for target in stream.targets],
            rolling=[stream.rolling(target) for target in stream.targets],
            so_far=[stream.estimate(target) for target in stream.targets if still_open],
            hedges=[stream.hedge(target) for target in stream.targets],
            hedge_r2=[stream.hedge_r2(target, span) for target in stream.targets],
        )

    def state(self) -> State:
        """Windows are stacked, since a saved state pays for each array."""
        windows = list(self._windows)
        return {
            "windows": {
                "time": [window.time for window in windows],
                "period": [window.period for window in windows],
                "opens": [window.opens for window in windows],
                "rows": [window.rows for window in windows],
                "beta": _stacked([window.beta for window in windows]),
                "stderr": _stacked([window.stderr for window in windows]),
                "increments": _stacked([window.increments for window in windows]),
                "hedge": _stacked([window.hedge for window in windows]),
                "held": _stacked([window.held for window in windows]),
                "market": _stacked([window.market for window in windows]),
                "cold": _stacked([window.cold for window in windows]),
            },
            "increment_rows": [len(window.increments) for window in windows],
            "held_rows": [len(window.held) for window in windows],
            "market_rows": [len(window.market) for window in windows],
            "periods": [
                [
                    each.number,
                    each.start,
                    each.end,
                    each.complete,
                    each.cells,
                    each.beta,
                    each.stderr,
                    each.significant,
                    each.market,
                    each.discontinuities,
                    each.lost,
                ]
                for each in self._periods
            ],
            "seen": self._seen,
        }

    def restore(self, state: State) -> None:
        expect_keys(
            state, "the dashboard", "windows", "increment_rows", "held_rows", "market_rows", "periods", "seen"
        )
        saved, rows = state["windows"], state["increment_rows"]
        expect_keys(
            saved, "the dashboard's windows",
            "time", "period", "opens", "rows", "beta", "stderr", "increments", "hedge", "held", "market", "cold",
        )  # fmt: skip
        if rows and state["seen"] == self._seen:  # or else the run has gone on without a dashboard
            beta, stderr, hedge, cold = (
                _unstacked(saved[key], len(rows)) for key in ("beta", "stderr", "hedge", "cold")
            )
            increments, held, market = (
                _unstacked(saved[key], np.cumsum(state[lengths][:-1], dtype=int))
                for key, lengths in (
                    ("increments", "increment_rows"),
                    ("held", "held_rows"),
                    ("market", "market_rows"),
                )
            )
            labels = saved["time"], saved["period"], saved["opens"], saved["rows"]
            self._windows.clear()
            self._windows.extend(
                map(
                    Window._make,
                    zip(*labels, beta, stderr, increments, hedge, held, market, cold, strict=True),
                )
            )
        self._periods.extend(map(Period._make, state["periods"]))

    def _drop_periods(self, first: int) -> None:
        """A period reported provisionally, at the end of an earlier run's input, has since gone on."""
        while self._periods and self._periods[-1].number >= first:
            self._periods.pop()


def _stacked(arrays: list[NDArray[Any]]) -> NDArray[Any] | list[Any]:
    return np.concatenate(arrays) if arrays else []


def _unstacked(stack: NDArray[Any], cuts: int | NDArray[Any]) -> list[NDArray[Any]]:
    return [part.copy() for part in np.split(stack, cuts)]
