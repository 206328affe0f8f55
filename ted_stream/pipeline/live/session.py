"""A live feed through the pipeline that replay uses."""

import asyncio
import logging
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from ted_stream.arrays import State
from ted_stream.errors import InputError, Warn, log_warning, unknown_name
from ted_stream.market.durations import SECOND, parse_duration
from ted_stream.market.hours import ONE_DAY, Hours, find_calendar
from ted_stream.pipeline.events import Event, PeriodReport, reached_end
from ted_stream.pipeline.live.recording import Recording
from ted_stream.pipeline.live.workers import LiveWorkers
from ted_stream.pipeline.monitor import Monitor, Observer, beside
from ted_stream.pipeline.runner import Runner
from ted_stream.pipeline.settings import Settings
from ted_stream.pipeline.summary import PeriodCounts, Summary
from ted_stream.sources.feeds.driver import Timeouts, first_of
from ted_stream.sources.feeds.health import Health
from ted_stream.sources.feeds.options import FeedOptions
from ted_stream.sources.feeds.transports.choice import choose_feed
from ted_stream.storage.files import Location
from ted_stream.storage.keys import expect_keys

WILD = "ticks with a wild stamp dropped"

_SILENCE_WITH_HEARTBEATS, _SILENCE_WITHOUT = 10.0, 60.0

log_progress: Warn = logging.getLogger("ted_stream").info


class LiveSession:
    """A live run whose arguments have been checked. Nothing is opened until `follow`."""

    def __init__(
        self, settings: Settings, feeding: FeedOptions, state: Location | None, written: Iterable[Location]
    ) -> None:
        """`written` are the other files of the run, which the recording may not be."""
        prices, periods, silence = feeding.prices, feeding.periods, feeding.silence
        if prices not in ("trades", "quotes"):
            raise unknown_name("kind of prices", prices, ("trades", "quotes"))
        if periods is not None and (not isinstance(periods, Integral) or periods < 1):
            raise InputError(f"--periods must be a whole number of at least 1, not {periods!r}")
        self._feed = choose_feed("" if feeding.feed is None else feeding.feed, feeding.url)
        kind, sampling = self._feed.venue, settings.sampling
        self.settings, self._state = settings, state
        self._venue = partial(kind, quotes=prices == "quotes", keys=self._feed.address.keys)
        self._venue(settings.symbols)  # refuses what the venue would
        self._calendar = sampling.calendar or kind.calendar
        self._lateness = parse_duration(feeding.lateness, "--lateness")
        if silence is not None:
            self._timeouts = Timeouts(parse_duration(silence, "--silence") / SECOND)
        elif kind.heartbeats:
            self._timeouts = Timeouts(_SILENCE_WITH_HEARTBEATS)
        else:  # it may send nothing but a bar for each interval
            self._timeouts = Timeouts(
                max(_SILENCE_WITHOUT, max(2 * sampling.every, sampling.gap_limit) / SECOND)
            )
        self._recording = None if feeding.record is None else Recording(feeding.record, written)
        self._goal = _Goal(None if periods is None else int(periods))
        self.ended = False  # the server's data did

    @property
    def wanted(self) -> int:
        """The complete periods still to come."""
        return self._goal.wanted

    async def follow(
        self,
        observers: Mapping[str, Observer],
        health: Health,
        stop: asyncio.Event | None = None,
        *,
        inform: Warn = log_progress,
        warn: Warn = log_warning,
    ) -> Summary:
        """Read on the event loop; sample and estimate on threads, which always finish before this returns."""
        opened: Future[LiveWorkers] = Future()
        opened.set_running_or_notify_cancel()
        outcome = _in_thread(partial(self._work, observers, health, opened, inform, warn))
        try:
            either: list[asyncio.Future[Any]] = [outcome, asyncio.wrap_future(opened)]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not outcome.done() and not opened.result().satisfied:
                reading = self._read(opened.result(), health, inform, warn)
                await first_of(reading, (stop or asyncio.Event()).wait(), asyncio.wait([outcome]))
        finally:
            resent = self._feed.driver.resends and self._state is not None
            opened.add_done_callback(lambda done: done.result().close(ended=self.ended, resent=resent))
            summary = await asyncio.shield(outcome)
        counts = {kind: count for kind, count in health.counts.items() if count}
        counts |= {WILD: health.wild, "outages": health.outages, "reconnections": health.reconnects}
        return replace(summary, counts=summary.counts | counts)

    async def _read(self, workers: LiveWorkers, health: Health, inform: Warn, warn: Warn) -> None:
        settings = self.settings
        venue = self._venue(settings.symbols, zone=settings.sampling.hours.zone)
        await self._feed.driver(
            venue, self._feed.address, workers, health,
            inform=inform, warn=warn, is_open=partial(_is_open, self._calendar), timeouts=self._timeouts,
            every=settings.sampling.every, factors=settings.factors, targets=settings.targets,
            folder=None if self._state is None else Path(self._state).expanduser(),
        ).run()  # fmt: skip
        self.ended = True

    def _work(
        self,
        observers: Mapping[str, Observer],
        health: Health,
        opened: Future[LiveWorkers],
        inform: Warn,
        warn: Warn,
    ) -> Summary:
        period_counts, goal = PeriodCounts(), self._goal
        observers = beside(observers, {"tally": period_counts, "goal": goal})
        with Runner(self.settings, observers, self._state, warn=warn) as run:
            self.settings = run.settings  # as saved: the order of the symbols, and perhaps the zone
            if goal.saved_goal != goal.periods:
                run.checkpoint()  # so that the periods in the journal are known to count for this goal
            if self._recording is not None:
                self._recording.open(run.settings.symbols, run.settings.sampling.hours)
            wanted = None if goal.periods is None else lambda: goal.wanted
            is_open, silence = partial(_is_open, self._calendar), self._timeouts.silence
            workers = LiveWorkers(
                run, self._lateness, health, warn, self._recording, wanted, is_open, silence
            )
            if workers.since is not None:
                moment = run.settings.sampling.hours.local(workers.since).isoformat()
                done = (
                    f", with {goal.count:,} of {goal.periods:,} periods done"
                    if goal.periods and goal.count
                    else ""
                )
                inform(f"carrying on from {moment}{done}; earlier ticks are skipped")
            opened.set_result(workers)
            workers.work()
            if not workers.satisfied:
                run.finish()
            goal.over = goal.wanted <= 0 or self.ended
            return Summary.of(run.monitor.timeline, run.counts, run.monitor.backend.counts, period_counts)


def _in_thread(work: Callable[[], Summary]) -> "asyncio.Future[Summary]":
    """Unlike asyncio.to_thread, this takes no place in the loop's pool for weeks, and lets Python exit."""
    outcome: Future[Summary] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="ted-stream estimator", daemon=True).start()
    return asyncio.wrap_future(outcome)


def _is_open(calendar: str | None, time: int) -> bool:
    if calendar is None:
        return True
    hours = Hours(find_calendar(calendar)[1], calendar)
    today = hours.local(time).date()
    opens, closes = hours.sessions(today - ONE_DAY, today + ONE_DAY)
    return bool(((opens <= time) & (time <= closes)).any())


class _Goal(Observer):
    """Progress towards `--periods`. A run that was killed or stopped short hands it on to the same command."""

    def __init__(self, periods: int | None) -> None:
        self.periods, self.count = periods, 0
        self.saved_goal: int | None = None
        self.over = False

    @property
    def wanted(self) -> int:
        return 0 if self.periods is None else self.periods - self.count

    def attach(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def notify(self, event: Event) -> None:
        if isinstance(event, PeriodReport) and reached_end(event) and not event.repeated:
            self.count += self.saved_goal == self.periods or not self._monitor.recovering

    def state(self) -> State:
        return {} if self.over or self.periods is None else {"periods": self.periods, "count": self.count}

    def restore(self, state: State) -> None:
        expect_keys(state, "goal", "periods", "count")
        self.saved_goal = state["periods"]
        self.count = state["count"] if self.saved_goal == self.periods else 0
