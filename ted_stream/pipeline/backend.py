"""Taking a `Stream` through the steps of a timeline."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.estimator.events import PeriodClosed, WindowClosed
from ted_stream.estimator.leadlag.timing import Timing
from ted_stream.estimator.stream import Stream
from ted_stream.market.increments import Increments
from ted_stream.market.periods import Expect, PeriodEnd, Step
from ted_stream.market.sampling import FEWEST_INCREMENTS
from ted_stream.pipeline.discontinuities import Discontinuities
from ted_stream.pipeline.events import PeriodReport, period_report
from ted_stream.pipeline.settings import Settings, with_changeable
from ted_stream.pipeline.state.groups import without_groups


class Backend(Protocol):
    """Where the estimating is done: in this process, or on a cluster."""

    wants_held: bool  # set it if `held` will be read; a cluster reports no windows otherwise

    @property
    def stream(self) -> Stream | None: ...

    @property
    def window(self) -> int: ...

    @property
    def counts(self) -> dict[str, int]: ...

    @property
    def levels(self) -> Floats | None:
        """The factors' and targets' last prices or gross values, if a target holds quantities."""

    def run(self, steps: Iterable[Step]) -> Iterator[tuple[int, WindowClosed | PeriodReport]]:
        """Take the steps, pausing at each event, which comes with the time at which it became known."""

    def catch_up(self) -> Iterator[WindowClosed]:
        """Take the steps that `run` has put off. Call it before `state`."""

    def held(self) -> Floats:
        """`held_now` of all targets, at the window that was just reported."""

    def last_window_time(self) -> int | None:
        """When the last window that is kept ended."""

    def state(self) -> State: ...


class LocalBackend:
    wants_held = False

    def __init__(self, settings: Settings, state: State | None = None) -> None:
        self._settings = settings
        sizes = len(settings.factors), len(settings.targets)
        self._discontinuities = Discontinuities(*sizes, settings.sampling.daily)
        self.levels: Floats | None = None  # of the last increment taken
        state = state and without_groups(state)
        if state is None:
            self.stream = _new_stream(settings)
        else:
            chosen = with_changeable(state["stream"]["settings"], {"market": None, **settings.options})
            self.stream = Stream.from_state(state["stream"] | {"settings": chosen})
            self._discontinuities.restore(state["discontinuities"])
            self.levels = state["levels"]
        for target in settings.targets if settings.hedge_with or settings.hedge_size else ():
            self.stream.hedge(target, settings.hedge_with, settings.hedge_size)  # followed from here on

    @property
    def window(self) -> int:
        return self.stream.window

    @property
    def counts(self) -> dict[str, int]:
        return self.stream.counts

    def run(self, steps: Iterable[Step]) -> Iterator[tuple[int, WindowClosed | PeriodReport]]:
        for step in steps:
            if isinstance(step, Expect):
                self.stream.resize(step.rows, self._settings.window)
            elif isinstance(step, Increments):
                yield from self._take(step)
            else:
                for event in self.stream.end_period(step.complete):
                    yield step.due, self._report(event, step) if isinstance(event, PeriodClosed) else event

    def catch_up(self) -> Iterator[WindowClosed]:
        return iter(())

    def held(self) -> Floats:
        return held_now(self.stream, range(len(self.stream.targets)))

    def last_window_time(self) -> int | None:
        windows = self.stream._windower.windows
        return windows[-1].time if windows else None

    def state(self) -> State:
        return {
            "stream": self.stream.state(),
            "discontinuities": self._discontinuities.state(),
            "levels": self.levels,
        }

    def _report(self, closed: PeriodClosed, period: PeriodEnd) -> PeriodReport:
        report = period_report(closed, period, self._settings)
        figures: State = self._discontinuities.close(report.beta)
        gross = np.full(len(report.targets), np.nan)
        if self.levels is not None:
            in_money = [self._settings.baskets.units.get(name) == "quantity" for name in report.targets]
            gross[in_money] = self.levels[len(report.factors) :][in_money]
        return replace(report, gross_value=gross, **figures)

    def _betas_so_far(self) -> Floats:
        return np.array([self.stream.estimate(target).beta.to_numpy() for target in self._settings.targets])

    def _take(self, increments: Increments) -> Iterator[tuple[int, WindowClosed]]:
        stream, factors = self.stream, len(self._settings.factors)
        while len(increments):
            room = min(max(stream.window - stream.pending, 1), self._discontinuities.room)
            for trade in increments.trades:
                if place := int(np.searchsorted(increments.end, trade.known)):
                    room = min(room, place)
                elif trade.target in stream.targets:
                    stream._forget(trade.target)
            rows, increments = increments[:room], increments[room:]
            self.levels = None if rows.levels is None else rows.levels[-1].copy()
            events = stream._update(
                rows.values[:, :factors], rows.values[:, factors:], rows.end, timing_of(rows)
            )
            self._discontinuities.take(rows, self._betas_so_far)
            for event in events:
                assert isinstance(event, WindowClosed)
                yield int(rows.end[-1]), event


def held_now(stream: Stream, targets: Sequence[int]) -> Floats:
    """A row for each factor that these targets hold: both positions, current, its error, rolling and hedge."""
    parts = [np.empty((0, 6))]
    for target in targets:
        name = stream.targets[target]
        now = stream.current(name)
        held = np.flatnonzero(np.nan_to_num(now.beta.to_numpy()))
        if len(held):
            betas = now.beta, now.stderr, stream.rolling(name).beta, stream.hedge(name)
            values = [each.to_numpy()[held] + 0.0 for each in betas]  # no negative zeros
            parts.append(np.column_stack([np.full(len(held), target), held, *values]))
    return np.concatenate(parts)


def timing_of(rows: Increments) -> Timing | None:
    ticks = rows.ticks
    return None if ticks is None else Timing(ticks.ages, ticks.late, np.where(ticks.after_gap, np.inf, 0.0))


def _new_stream(settings: Settings) -> Stream:
    """A stream that waits to be told its period's length."""
    period = settings.sampling.period
    return Stream(
        settings.factors,
        settings.targets,
        period if isinstance(period, int) else FEWEST_INCREMENTS,
        settings.window,
        settings.method,
        missing="mask",
        auto_close=False,
        if_prices="ignore",  # these are increments by construction, and a false alarm would stop a live run
        **settings.options,
    )
