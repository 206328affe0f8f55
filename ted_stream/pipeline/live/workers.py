"""The two threads behind a live run's reader: one samples and journals, the other estimates."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from copy import deepcopy
from itertools import chain
from time import monotonic, time_ns
from typing import Generic, TypeVar

import numpy as np

from ted_stream.errors import Warn
from ted_stream.market.periods import PeriodEnd
from ted_stream.market.sampler import Samples
from ted_stream.market.ticks import TickBatch, join, select
from ted_stream.pipeline.live.blindness import Blindness
from ted_stream.pipeline.live.recording import Recording
from ted_stream.pipeline.live.repeats import Repeats
from ted_stream.pipeline.runner import Runner
from ted_stream.sources.feeds.driver import TICKS_AT_ONCE, Delivery
from ted_stream.sources.feeds.health import Health
from ted_stream.sources.feeds.leaps import LeapGuard
from ted_stream.sources.feeds.sequencer import Sequencer

Item = TypeVar("Item")

_WAITING_TICKS = 1 << 20  # 20 MB
_WAITING_PRICES = 1 << 21  # 19 MB
_WINDOWS_BEHIND = 2  # from which the reader gives way
_OVERHEAD = 64  # what an item costs however little it holds, in ticks or prices


class BoundedQueue(Generic[Item]):
    """A queue between two threads, bounded by the sizes of its items. They count until they are `done`."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self.load = capacity, 0
        self._items: deque[tuple[Item, int]] = deque()
        self._changed = threading.Condition()
        self._closed = False

    @property
    def full(self) -> bool:
        return self.load >= self._capacity

    def put(self, item: Item, size: int) -> None:
        with self._changed:
            self._items.append((item, size + _OVERHEAD))
            self.load += size + _OVERHEAD
            self._changed.notify_all()

    def peek(self) -> list[Item]:
        """All that waits, once there is any; nothing once the lane is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._closed)
            return [item for item, _ in self._items]

    def done(self, count: int) -> None:
        with self._changed:
            self.load -= sum(self._items.popleft()[1] for _ in range(count))
            self._changed.notify_all()

    def wait(self, *, until_empty: bool = False) -> None:
        """Wait for room, unless the lane is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or not (self._items if until_empty else self.full))

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()


class LiveWorkers:
    """The driver's sink. `work` takes its deliveries through the run, on the calling thread and one more.

    With `wanted`, which says how many more complete periods are asked for, nothing beyond the last of them
    is sampled, journalled or recorded. While the market `is_open`, it may be without a tick for `silence`
    seconds and still count as healthy.
    """

    def __init__(
        self,
        run: Runner,
        lateness: int,
        health: Health,
        warn: Warn,
        recording: Recording | None = None,
        wanted: Callable[[], int] | None = None,
        is_open: Callable[[int], bool] = lambda _: True,
        silence: float = 0.0,
    ) -> None:
        self._run, self._health, self._warn = run, health, warn
        self._recording, self._wanted = recording, wanted
        self._deliveries: BoundedQueue[Delivery] = BoundedQueue(_WAITING_TICKS)
        self._samples: BoundedQueue[tuple[Samples, float]] = BoundedQueue(_WAITING_PRICES)
        self._failure: BaseException | None = None
        self._ended = self._resent = False
        self._sampled = self._estimated = 0
        self._next_warning = {"late": 100, "wild": 1}
        if recording is not None and run.resumed is not None:
            if run.rewound and (aside := recording.set_aside_after(run.resumed)):
                warn(f"the state was rewound, so the ticks recorded since are moved to {aside}")
            for ticks in recording.after(run.resumed):
                run.push(ticks)
        run.forget_rewind()
        self.since = None if run.resumed is None else run.sampler.until
        last_ticks = run.sampler.state()["quotes"]
        latest = max(run.sampler.until, int(last_ticks["time"].max()))
        self._repeats = None if run.resumed is None else Repeats(last_ticks, run.resumed)
        sampling = run.settings.sampling
        stride = sampling.every + sampling.gap_limit
        self._guard = LeapGuard(sampling.every, stride, lateness, None if self.since is None else latest)
        self._blindness = Blindness(health, sampling, lateness, silence, is_open, warn)
        self._sequencer = Sequencer(
            len(run.settings.symbols),
            lateness,
            resumed=self.since,
            joins_by=latest + sampling.every,
            guard=self._guard,
        )
        self._lookahead = None if wanted is None else _PeriodLookahead(run)
        self._to_go = 0 if wanted is None else wanted()
        self.satisfied = wanted is not None and self._to_go <= 0

    @property
    def full(self) -> bool:
        return self._deliveries.full

    @property
    def lagging(self) -> bool:
        rows = self._sampled - self._estimated
        return (
            rows > _WINDOWS_BEHIND * self._run.monitor.backend.window or self._deliveries.load > TICKS_AT_ONCE
        )

    def put(self, delivery: Delivery) -> None:
        self._deliveries.put(delivery, len(delivery.ticks))

    def close(self, *, ended: bool = False, resent: bool = False) -> None:
        """No more will be delivered: the feed's data has `ended`, or what is held will be `resent` next time."""
        self._ended, self._resent = ended, resent
        self._deliveries.close()

    def work(self) -> None:
        """Returns once closed or satisfied, with every sampled interval estimated."""
        sampling = threading.Thread(target=self._sample_all, name="ted-stream sampler", daemon=True)
        sampling.start()
        try:
            while waiting := self._samples.peek():
                for samples, self._health.waiting_since in waiting:
                    self._run.estimate(samples)
                    self._estimated += len(samples)
                    self._health.queue = self._sampled - self._estimated
                    self._samples.done(1)
                self._health.waiting_since = None
        except BaseException as error:
            self._failure = error
            self._samples.close()
            self._deliveries.close()
        sampling.join()
        if self._failure is not None:
            raise self._failure

    def _sample_all(self) -> None:
        sequencer = self._sequencer
        try:
            while not (self.satisfied or self._failure) and (deliveries := self._deliveries.peek()):
                self._sequence(deliveries)
                self._sample(sequencer.release(), sequencer.until)
                self._deliveries.done(len(deliveries))
                self._report()
            if not (self.satisfied or self._failure or self._resent):
                self._sample(sequencer.drain(ended=self._ended), sequencer.until)
                self._report()
        except BaseException as error:
            self._failure = self._failure or error
        finally:
            self._samples.close()

    def _sequence(self, deliveries: list[Delivery]) -> None:
        """A backlog goes in as one batch. Wall time then counts for less, which can only delay a close."""
        first = 0
        for place, delivery in enumerate(deliveries, 1):
            if delivery.lost or place == len(deliveries):
                group, first = deliveries[first:place], place
                ticks, waited = join([each.ticks for each in group]), sum(each.waited for each in group)
                self._sequencer.take(ticks, waited, time_ns())
            if delivery.lost:
                self._sequencer.interrupt(broken=delivery.lost == "broken")

    def _sample(self, ticks: TickBatch, until: int) -> None:
        sampler = self._run.sampler
        ticks = ticks if self._repeats is None else self._repeats.backdate(ticks)
        for due in self._lookahead.period_ends(ticks, until) if self._lookahead else ():
            self._to_go -= 1
            if self._to_go > 0:
                continue
            ticks = self._sample_until(ticks, due)
            if sampler.until < due:  # the period ends inside an interval
                ticks = self._sample_until(ticks, sampler.next_close)
            self._samples.wait(until_empty=True)
            if self._wanted and self._wanted() <= 0:
                self.satisfied = True
                return
        self._push(ticks, until)

    def _sample_until(self, ticks: TickBatch, time: int) -> TickBatch:
        """Returns the ticks that are later."""
        count = int(np.searchsorted(ticks.time, time, "right"))
        self._push(select(ticks, slice(count)), time)
        return select(ticks, slice(count, None))

    def _push(self, ticks: TickBatch, until: int) -> None:
        sampler = self._run.sampler
        if len(ticks):
            late = int(np.searchsorted(ticks.time, sampler.until, "right"))
            overlap = int(np.searchsorted(ticks.time[:late], self._run.resumed or 0, "right"))
            self._health.late += late - overlap
            self._blindness.sampled(ticks, late)
            if self._recording is not None:
                self._recording.write(select(ticks, slice(late, None)))
            self._hand_on(sampler.push(ticks))
        if until > sampler.until:
            self._hand_on(sampler.advance(until))

    def _hand_on(self, closed: Iterable[Samples]) -> None:
        for samples in closed:
            self._run.record(samples)
            self.since = samples.until
            self._sampled += len(samples)
            self._samples.put((samples, monotonic()), samples.price.size)
            self._samples.wait()

    def _report(self) -> None:
        health = self._health
        health.time, health.wild = self._sequencer.now, self._sequencer.wild
        health.queue = self._sampled - self._estimated
        self._blindness.update(self._guard, self._run.sampler.until, monotonic())
        for kind, count, text in (
            ("late", health.late, "came after their interval had closed; consider a longer --lateness"),
            ("wild", health.wild, "bore a stamp far ahead of the others'"),
        ):
            if count >= self._next_warning[kind]:
                self._next_warning[kind] = 10 ** len(str(count))
                self._warn(f"{count:,} tick{'s' * (count > 1)} dropped so far that {text}")


class _PeriodLookahead:
    """Samples just ahead of a run, to tell where its periods will end."""

    def __init__(self, run: Runner) -> None:
        self._sampler, self._timeline = deepcopy(run.sampler), deepcopy(run.monitor.timeline)

    def period_ends(self, ticks: TickBatch, until: int) -> list[int]:
        closed = list(self._sampler.push(ticks))
        closed += self._sampler.advance(until) if until > self._sampler.until else []
        steps = (self._timeline.update(samples)[0] for samples in closed)
        return [step.due for step in chain.from_iterable(steps) if isinstance(step, PeriodEnd)]
