"""The synchronous core that replay and live share: samples in, events out. No I/O and no wall clock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import replace

from ted_stream.arrays import State
from ted_stream.errors import InputError
from ted_stream.estimator.ahead import expect_kernels
from ted_stream.estimator.events import WindowClosed
from ted_stream.estimator.stream import Stream
from ted_stream.market.increments import Notice
from ted_stream.market.periods import Step
from ted_stream.market.sampler import Samples
from ted_stream.pipeline.backend import Backend, LocalBackend
from ted_stream.pipeline.events import Event, PeriodReport, reached_end
from ted_stream.pipeline.settings import Settings

BackendFactory = Callable[[Settings, State | None], Backend]


class Observer:
    """Follows a monitor, on the thread that estimates. Override what you need.

    Pass it among the `observers` of `replay` or `live`, under any name; its `state` is saved under that name.

    Attributes
    ----------
    periods_only
        Set it if the observer needs neither windows nor the stream, so that it can follow a cluster.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ted_stream as ts
    >>> class Counter(ts.Observer):
    ...     periods = 0
    ...     def notify(self, event):
    ...         self.periods += isinstance(event, ts.PeriodReport)
    >>> moves = np.random.default_rng(0).normal(0, 1e-3, (577, 2))
    >>> times = pd.date_range("2025-01-06", periods=577, freq="5min", tz="UTC")
    >>> prices, counter = pd.DataFrame(100 * np.exp(moves.cumsum(0)), times, ["X", "Y"]), Counter()
    >>> betas = ts.replay(prices, "Y", period="day", observers={"counter": counter})
    >>> counter.periods
    2
    """

    periods_only = False
    _reads_held = False  # of a window it needs only the time and `Backend.held`, which a cluster has too

    def attach(self, monitor: "Monitor") -> None:
        """Called first. `restore` follows if the checkpoint holds a state under this observer's name."""

    def notify(self, event: Event) -> None:
        """Events come in time order. On a window or period, `monitor.stream` stands right at its end."""

    def close(self, failed: bool) -> None:
        """The run is over; `failed` if by an error."""

    def state(self) -> State:
        """What to keep in the checkpoint: nested dicts and lists of arrays and JSON values."""
        return {}

    def restore(self, state: State) -> None:
        """Take back what `state` gave in an earlier run."""


class Previewer(Observer):
    """An observer that can take back a window: it is shown those that only the end of the input closes."""

    def preview(self, window: WindowClosed, monitor: "Monitor") -> None:
        """`monitor` is a copy of the run, standing at the window's end."""


def beside(
    theirs: Mapping[str, Observer], first: Mapping[str, Observer] = {}, last: Mapping[str, Observer] = {}
) -> dict[str, Observer]:
    """The caller's observers under their own names, between the package's, whose names give way."""

    def renamed(ours: Mapping[str, Observer]) -> dict[str, Observer]:
        found = {}
        for name, observer in ours.items():
            while name in theirs:
                name += "_"
            found[name] = observer
        return found

    return {**renamed(first), **theirs, **renamed(last)}


class Monitor:
    """The run that an observer is attached to. Read it on the thread that calls the observer.

    Runs make their own from `settings`, a saved `state` and a `backend`. Its events, and their order, do not
    depend on how the ticks are batched.

    Attributes
    ----------
    stream
        The estimator, standing right at the end of the event's window or period.
    settings
        Has the names of the `factors` and `targets`.
    counts, complete_periods
        What was taken, dropped and masked, and the periods completed, since the state began.
    recovering
        True while events are repeated that observers were told of before a crash. They should rebuild their
        state from them, but not announce them again.

    Examples
    --------
    >>> import ted_stream as ts
    >>> class Hedger(ts.Observer):
    ...     def attach(self, monitor: ts.Monitor):
    ...         self.stream = monitor.stream
    ...     def notify(self, event):
    ...         if isinstance(event, ts.WindowClosed):
    ...             print(self.stream.hedge("Y"))
    """

    def __init__(
        self, settings: Settings, state: State | None = None, backend: BackendFactory = LocalBackend
    ) -> None:
        self.settings, self._make_backend = settings, backend
        self.timeline = settings.timeline()
        self.backend = backend(settings, state)
        self.recovering = False
        self.from_journal = False  # an earlier run sampled these prices, and may have got further with them
        self.complete_periods = 0
        self._previewed: list[int] | None = None  # index and rows of a period given as complete in advance
        self._observers: dict[str, Observer] = {}
        self._saved: dict[str, State] = {}
        if state is not None:
            self.timeline.restore(state["timeline"])
            self.complete_periods, self._previewed = state["complete_periods"], state["previewed"]
            self._saved = dict(state["observers"])

    @property
    def stream(self) -> Stream:
        assert self.backend.stream is not None, "an observer that reads the stream is not periods_only"
        return self.backend.stream

    @property
    def counts(self) -> dict[str, int]:
        """What was taken, dropped and masked since the first run, under plain plural phrases."""
        return self.timeline.counts

    def subscribe(self, name: str, observer: Observer) -> None:
        self.backend.wants_held |= getattr(observer, "_reads_held", False)
        if self.backend.stream is None and not (observer.periods_only or observer._reads_held):
            raise InputError(f"--cluster gives only periods and --series, so it cannot be used with {name}")
        if self.backend.stream is not None and self.backend.wants_held:
            expect_kernels("current")
        self._observers[name] = observer
        observer.attach(self)
        if saved := self._saved.pop(name, None):
            observer.restore(saved)

    def update(self, samples: Samples) -> int:
        """Estimate from the samples and tell the observers. Returns the number of events."""
        return self._tell(self._events(*self.timeline.update(samples)))

    def finish(self, last: Iterable[Samples]) -> None:
        """End the input with the sampler's last samples, and report the open period."""
        for samples in last:
            self.update(samples)
        self._tell(self._events(self.timeline.periods.finish(), []))

    def preview(self, last: Iterable[Samples]) -> dict[str, int]:
        """Report what `finish` would, as provisional, leaving the period open. Returns its counts."""
        twin = Monitor(self.settings, deepcopy(self._own_state() | {"observers": {}}), self._make_backend)
        twin.backend.wants_held = self.backend.wants_held
        steps = [step for samples in last for step in twin.timeline.update(samples)[0]]
        for event in twin._events(steps + twin.timeline.periods.finish(), []):
            if isinstance(event, PeriodReport):
                self._tell([replace(event, provisional=True)])
                if reached_end(event):
                    self._previewed = [event.index, event.rows]
            elif isinstance(event, WindowClosed):
                for observer in self._observers.values():
                    if isinstance(observer, Previewer):
                        observer.preview(event, twin)
        return twin.counts

    def state(self) -> State:
        own = self._own_state()
        observers = {name: observer.state() for name, observer in self._observers.items()}
        return own | {"observers": self._saved | observers}

    def _own_state(self) -> State:
        self._tell(self.backend.catch_up())
        return {
            "settings": self.settings.state(),
            "timeline": self.timeline.state(),
            **self.backend.state(),
            "complete_periods": self.complete_periods,
            "previewed": self._previewed,
        }

    def _events(self, steps: list[Step], notices: list[Notice]) -> Iterator[Event]:
        waiting = deque(notices)
        for time, event in self.backend.run(steps):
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
            hollow = self.backend.stream is None and isinstance(event, WindowClosed)
            for observer in self._observers.values():
                if not hollow or observer._reads_held:
                    observer.notify(event)
        return count
