"""The synchronous core that replay and live share: marks in, events out. No I/O and no wall clock."""

from collections import deque
from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np

from ted_stream.arrays import State
from ted_stream.estimator.events import PeriodClosed, WindowClosed
from ted_stream.estimator.stream import Stream
from ted_stream.market.increments import Increments, Notice
from ted_stream.market.periods import Expect, PeriodEnd, Step
from ted_stream.market.sampler import Marks
from ted_stream.market.sampling import FEWEST_INCREMENTS
from ted_stream.market.timeline import Timeline
from ted_stream.monitor.events import Event, Observer, PeriodReport
from ted_stream.monitor.settings import Settings


class Monitor:
    """The events, and their order, do not depend on how the marks are batched.

    Attributes
    ----------
    stream, timeline
        For reading, on the thread that calls `update`.
    recovering
        True while events are repeated that observers were told of before a crash. They should rebuild their
        state from them, but not announce them again.
    """

    def __init__(self, settings: Settings, state: State | None = None) -> None:
        self.settings = settings
        self.timeline = Timeline(settings.sampling, settings.factors, settings.targets)
        self.stream = new_stream(settings) if state is None else Stream.from_state(state["stream"])
        self.recovering = False
        self.complete_periods = 0
        self._previewed: list[int] | None = None  # index and rows of a period given as complete in advance
        self._observers: dict[str, Observer] = {}
        self._saved: dict[str, State] = {}
        if state is not None:
            self.timeline.restore(state["timeline"])
            self.complete_periods, self._previewed = state["complete_periods"], state["previewed"]
            self._saved = dict(state["observers"])

    @property
    def counts(self) -> dict[str, int]:
        """What was taken, dropped and masked since the first run, under plain plural phrases."""
        return self.timeline.counts

    def subscribe(self, name: str, observer: Observer) -> None:
        self._observers[name] = observer
        observer.attach(self)
        if saved := self._saved.pop(name, None):
            observer.restore(saved)

    def update(self, marks: Marks) -> int:
        """Estimate from the marks and tell the observers. Returns the number of events."""
        return self._tell(self._events(*self.timeline.update(marks)))

    def finish(self, last: Iterable[Marks]) -> None:
        """End the input with the sampler's last marks, and report the open period."""
        for marks in last:
            self.update(marks)
        self._tell(self._events(self.timeline.periods.finish(), []))

    def preview(self, last: Iterable[Marks]) -> None:
        """Report what `finish` would, as provisional, and leave the period open for more input."""
        twin = Monitor(self.settings, deepcopy(self._own_state() | {"observers": {}}))
        steps = [step for marks in last for step in twin.timeline.update(marks)[0]]
        for event in twin._events(steps + twin.timeline.periods.finish(), []):
            if isinstance(event, PeriodReport):
                self._tell([replace(event, provisional=True)])
                if event.complete:
                    self._previewed = [event.index, event.rows]

    def state(self) -> State:
        observers = {name: observer.state() for name, observer in self._observers.items()}
        return self._own_state() | {"observers": self._saved | observers}

    def _own_state(self) -> State:
        return {
            "settings": self.settings.state(),
            "timeline": self.timeline.state(),
            "stream": self.stream.state(),
            "complete_periods": self.complete_periods,
            "previewed": self._previewed,
        }

    def _events(self, steps: list[Step], notices: list[Notice]) -> Iterator[Event]:
        waiting = deque(notices)
        for time, event in estimate(self.stream, steps, self.settings):
            while waiting and waiting[0].time <= time:
                yield waiting.popleft()
            if isinstance(event, PeriodReport):
                self.complete_periods += event.complete
                event = replace(event, repeated=self._previewed == [event.index, event.rows])
            yield event
        yield from waiting

    def _tell(self, events: Iterable[Event]) -> int:
        count = 0
        for event in events:
            count += 1
            for observer in self._observers.values():
                observer.notify(event)
        return count


def new_stream(settings: Settings) -> Stream:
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
        **settings.options,
    )


def estimate(
    stream: Stream, steps: Iterable[Step], settings: Settings
) -> Iterator[tuple[int, WindowClosed | PeriodReport]]:
    """Take the stream through the steps, pausing at each event, which comes with the time it became known."""
    factors = len(settings.factors)
    for step in steps:
        if isinstance(step, Expect):
            stream.resize(step.rows, settings.window)
        elif isinstance(step, Increments):
            while len(step):
                room = max(stream.window - stream.pending, 1)
                rows, step = step[:room], step[room:]
                for event in stream.update(rows.values[:, :factors], rows.values[:, factors:], rows.end):
                    assert isinstance(event, WindowClosed)
                    yield int(rows.end[-1]), event
        else:
            for event in stream.end_period(step.complete):
                yield step.due, _report(event, step, settings) if isinstance(event, PeriodClosed) else event


def _report(closed: PeriodClosed, period: PeriodEnd, settings: Settings) -> PeriodReport:
    estimates = [closed.estimates[target] for target in settings.targets]
    beta, debiased, stderr, increments = (
        np.array([getattr(each, name).to_numpy() for each in estimates])
        for name in ("beta", "debiased", "stderr", "increments")
    )
    local = settings.sampling.hours.local
    return PeriodReport(
        index=closed.index,
        start=local(period.start),
        end=local(period.end),
        complete=period.complete,
        factors=settings.factors,
        targets=settings.targets,
        beta=beta + 0.0,  # no negative zeros
        debiased=debiased,
        stderr=np.where(np.isinf(stderr), np.nan, stderr),  # a factor that never moved
        increments=increments,
        rows=closed.stop - closed.start,
        estimates=closed.estimates,
    )
