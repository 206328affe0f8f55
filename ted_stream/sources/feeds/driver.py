"""What every way of reading a feed shares: deliveries at a steady beat, reconnection, and outages."""

import asyncio
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from time import monotonic, time_ns
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from ted_stream.errors import InputError
from ted_stream.market.durations import NEVER, SECOND
from ted_stream.market.ticks import OUTAGE, TickBatch
from ted_stream.sources.feeds.address import Origin
from ted_stream.sources.feeds.health import Health
from ted_stream.sources.feeds.inbox import MALFORMED, MISSED
from ted_stream.sources.feeds.retries import Backoff
from ted_stream.sources.feeds.venue import ReconnectError, RefusedError, Venue

END_OF_DATA = "end of data"  # as the reason of a normal close: there is nothing to reconnect for
PAUSES = "pauses in reading while the estimator caught up"
UNLISTED = "symbols masked since the venue does not list them"

BEAT = 0.05  # seconds between deliveries
LONGEST_BEAT = 0.25  # a longer one means that we were held up, which is not the feed's silence
TICKS_AT_ONCE = 1 << 14
_GIVING_WAY, _NAP = 50e-6, 0.002  # seconds for each tick read, so that 15,000 a second still get through
_SOUND_CONNECTION = 30.0  # seconds after which the backoff starts afresh
_LONGEST_DOUBLING = 3600.0
_HALTED_DELAY = 5.0  # the least between connections to a venue under maintenance
_BREAK_SHARE = 100  # a broken link is no outage if it is mended within one part in so many of an interval
_REORDERING = 2.0  # seconds for which a skipped trade may yet come
_WILD_ID = 10**9  # no venue skips so many trades

Loss = Literal["closed", "broken"]


@dataclass(frozen=True)
class Delivery:
    ticks: TickBatch
    waited: int  # nanoseconds of listening since the delivery before
    lost: Loss | None = None  # after these ticks the connection ended


class Sink(Protocol):
    @property
    def full(self) -> bool: ...

    @property
    def lagging(self) -> bool:
        """Whether the estimates are some windows behind the ticks."""

    @property
    def since(self) -> int | None:
        """The time up to which no more ticks are wanted."""

    def put(self, delivery: Delivery) -> None: ...


@dataclass(frozen=True)
class Timeouts:
    """In seconds."""

    silence: float = 60.0  # without a message, in trading hours, before the connection counts as mute
    ping: float = 15.0  # without a message before a ping; and again for its answer, or for a login
    first_tick: float = 30.0  # in trading hours, before a symbol without a tick is warned of


@dataclass(frozen=True)
class _Break:
    """A lost connection that is no outage if ticks come again within `allowance` nanoseconds."""

    kind: Loss
    began: float  # on the monotonic clock
    allowance: int


class Driver:
    """Reads a venue's ticks into the sink. A subclass brings the messages, in `_connect`.

    `is_open` says whether the market trades at a time, and `every` is the sampling interval. The run
    needs one of its `factors` and one of its `targets`. `folder` is its state, if it has one.
    """

    resends: ClassVar[bool] = False  # what was missed is sent later, so a lost connection is no outage

    def __init__(
        self,
        venue: Venue,
        address: Origin,
        sink: Sink,
        health: Health,
        *,
        inform: Callable[[str], object],
        warn: Callable[[str], object],
        is_open: Callable[[int], bool] = lambda _: True,
        every: int = 0,
        factors: Sequence[str] = (),
        targets: Sequence[str] = (),
        folder: Path | None = None,
        timeouts: Timeouts | None = None,
        backoff: Backoff | None = None,
    ) -> None:
        self._venue, self._address, self._sink, self._health = venue, address, sink, health
        self._inform, self._warn, self._is_open = inform, warn, is_open
        self._every, self._folder = every, folder
        self._roles = {"symbol": venue.symbols, "factor": factors, "target": targets}
        self._timeouts, self._backoff = timeouts or Timeouts(), backoff or Backoff()
        self._name = f"{venue.name} at {address.shown}" if address.shown else venue.name
        self._silence = self._timeouts.silence
        self._listened = 0.0  # a clock that stands still while we are held up
        self._delivered = 0.0
        self._paused = False
        self._noted = 0  # messages
        self._given_way = 0  # the ticks that had been read by then
        self._stamp = NEVER  # of the last tick delivered
        self._break: _Break | None = None
        self._lost_at: float | None = None
        self._ticked = np.zeros(len(venue.symbols), bool)
        self._masked: set[int] = set()  # the unlisted symbols that have been warned of
        self._roll_called = False
        self._next_complaint = 1
        self._missed: deque[int] = deque(maxlen=round(_REORDERING / BEAT))
        venue.on_halt = self._note_halt
        health.feed, health.address, health.counts = venue.name, address.shown, venue.inbox.counts

    async def run(self) -> None:
        """Returns if the feed's data has ended. Raises InputError if the venue refuses us."""
        try:
            await first_of(self._beat(), self._stay_connected())
            self._mask_unlisted()
        finally:
            self._note_messages()
            self._health.connected, self._health.status = False, "stopped"
            self._deliver()
            self._missed.clear()
            self._count_missed()
            if self._ticked.any():
                self._call_roll()

    async def _connect(self) -> None:
        """Read until the data ends. Raises ReconnectError or RefusedError."""
        raise NotImplementedError

    async def _stay_connected(self) -> None:
        health = self._health
        while True:
            began, stamp = monotonic(), self._stamp
            try:
                await self._connect()
            except RefusedError as error:
                raise InputError(f"{self._name}: {self._address.censor(error)}") from None
            except ReconnectError as error:
                verdict = error
            else:
                self._inform(f"{self._name}: the data has ended")
                return
            if health.connected:
                if not self.resends:
                    self._lose("closed" if verdict.orderly else "broken")
                played = (self._stamp - stamp) / SECOND if verdict.orderly else 0
                if max(monotonic() - began, played) > _SOUND_CONNECTION:
                    self._backoff.reset()
            halted = self._venue.halted is not None
            delay = self._backoff.next(max(verdict.seconds, _HALTED_DELAY * halted))
            routine = halted or (verdict.orderly and self._stamp > stamp)
            health.connected, health.status = False, "reconnecting"
            say = self._inform if routine or not await self._trading(0) else self._warn
            say(f"{self._name}: {self._address.censor(verdict)}; connecting again in {delay:.1f} s")
            await asyncio.sleep(delay)
            health.reconnects += 1

    def _note_connected(self) -> None:
        self._health.connected, self._health.status = True, "connected"
        self._inform(f"connected to {self._name}")

    def _note_halt(self) -> None:
        """The venue has stopped matching orders, or has begun again."""
        if self._venue.halted is None:
            self._health.status = "connected"
            self._inform(f"{self._name} is trading again")
        else:
            self._health.status = f"quiet: {self._venue.halted}"
            self._warn(f"{self._name}: {self._venue.halted}; waiting for trading to resume")
            self._lose("closed")

    async def _give_way(self) -> None:
        """A busy reader holds the interpreter's lock, which the estimator needs between its kernels."""
        read = self._health.ticks + len(self._venue.inbox.times)
        owed = (read - self._given_way) * _GIVING_WAY
        if owed < _NAP:
            return
        self._given_way, until = read, monotonic() + min(owed, LONGEST_BEAT)
        try:
            while self._sink.lagging and monotonic() < until:
                self._paused = True
                await asyncio.sleep(_NAP)
        finally:
            self._paused = False

    async def _wait_for_room(self) -> None:
        await self._give_way()
        if self._sink.full:
            self._health.counts[PAUSES] += 1
        try:
            while self._sink.full:
                self._paused = True
                await asyncio.sleep(BEAT)
        finally:
            self._paused = False

    async def _beat(self) -> None:
        while True:
            before = monotonic()
            await asyncio.sleep(BEAT)
            self._note_messages()
            if not self._paused:
                self._listened += min(monotonic() - before, LONGEST_BEAT)
            if not self._sink.full:
                self._deliver()
            self._mask_unlisted()
            self._count_missed()

    def _note_messages(self) -> None:
        if self._health.messages > self._noted:
            self._noted, self._health.heard = self._health.messages, monotonic()

    def _take(self) -> tuple[TickBatch, float]:
        """The ticks since the last call, and the seconds for which the feed was listened to meanwhile."""
        waited, self._delivered = self._listened - self._delivered, self._listened
        return self._venue.inbox.take(), waited

    def _deliver(self) -> None:
        (ticks, waited), health = self._take(), self._health
        if self._break is not None:
            self._judge_break(self._break, ticks)
        self._sink.put(Delivery(ticks, round(waited * SECOND)))
        if len(ticks):
            health.ticks += len(ticks)
            self._ticked[ticks.symbol] = True
            self._silence, self._stamp = self._timeouts.silence, int(ticks.time[-1])
            if self._lost_at is not None:
                seconds, self._lost_at = monotonic() - self._lost_at, None
                self._warn(
                    f"ticks are back after an outage of {seconds:.1f} s; increments across it are left out"
                )
            if self._masked:
                self._unmask(ticks)
        if (malformed := health.counts[MALFORMED]) >= self._next_complaint:
            self._next_complaint = 10 ** len(str(malformed))
            cause = self._address.censor(self._venue.complaint)
            self._warn(f"{malformed:,} malformed message{'s' * (malformed > 1)} dropped so far: {cause}")

    def _lose(self, kind: Loss) -> None:
        """No ticks will come for a while. Whether that is an outage depends on how long."""
        self._deliver()
        allowance = self._every if kind == "closed" else self._every // _BREAK_SHARE
        if self._break is None and self._lost_at is None and self._stamp != NEVER:
            self._break = _Break(kind, monotonic(), allowance)
        elif self._break is not None and kind == "broken":
            self._break = _Break(kind, self._break.began, allowance)
        if self._break is not None:
            self._judge_break(self._break, NO_TICKS)

    def _judge_break(self, lost: _Break, ticks: TickBatch) -> None:
        later = ticks.time[ticks.time > self._stamp]
        gap = int(later.min()) - self._stamp if len(later) else 0
        if max(gap, (monotonic() - lost.began) * SECOND) > lost.allowance:
            self._sink.put(Delivery(NO_TICKS, 0, lost.kind))
            self._break, self._lost_at = None, lost.began
            self._health.outages += 1
        elif len(later):
            self._break = None

    def _mask_unlisted(self) -> None:
        """Raises InputError if no factor or no target is left."""
        unlisted, symbols = dict(self._venue.unlisted), self._venue.symbols
        if not (news := sorted(unlisted.keys() - self._masked)):
            return
        reason = self._address.censor(unlisted[news[0]])
        refused = {symbols[column] for column in unlisted}
        for role, names in self._roles.items():
            if names and refused.issuperset(names):
                raise InputError(
                    f"{self._name} refused every {role}: {_some(names)} ({reason}); check the spelling"
                )
        self._masked.update(news)
        self._health.counts[UNLISTED] += len(news)
        self._warn(
            f"{self._name} does not list {_some([symbols[each] for each in news])} ({reason}); "
            "masked, and the run goes on. If that is a surprise, check the spelling"
        )
        if priced := [column for column in news if self._ticked[column]]:
            self._deliver()
            self._sink.put(Delivery(outage_marks(priced, self._stamp + 1), 0))

    def _unmask(self, ticks: TickBatch) -> None:
        if back := sorted(self._masked.intersection(np.unique(ticks.symbol).tolist())):
            self._masked.difference_update(back)
            for column in back:
                self._venue.unlisted.pop(column, None)
            self._inform(f"{self._name} lists {_some([self._venue.symbols[each] for each in back])} again")

    def _count_missed(self) -> None:
        """The inbox takes a trade off its count when it comes late. A counter for Prometheus may not fall."""
        self._missed.append(self._health.counts[MISSED])
        if 0 < min(self._missed) - self._health.missed < _WILD_ID:
            self._health.missed = min(self._missed)

    async def _watch(
        self, probe: Callable[[float], Coroutine[Any, Any, None]] | None = None, *, reconnect: bool = True
    ) -> None:
        """Raise ReconnectError when the server is mute, if to `reconnect` can help. A closed market is not.

        `probe` is told, now and then, for how many seconds nothing has come.
        """
        health, timeouts, venue = self._health, self._timeouts, self._venue
        messages = health.messages
        heard = expected = opened = self._listened
        while True:
            await asyncio.sleep(min(timeouts.ping, timeouts.silence, timeouts.first_tick, 4) / 4)
            now = self._listened
            if health.messages > messages:
                messages, health.status = health.messages, "connected"
                heard = expected = now
            if probe is not None:
                await probe(now - heard)
            if venue.halted is not None:
                opened, health.status = now, f"quiet: {venue.halted}"
            mute = reconnect and now - expected > self._silence
            roll_due = not self._roll_called and now - opened > timeouts.first_tick
            if not (mute or roll_due):
                continue
            if await self._trading(now - (expected if mute else opened)):
                if mute:
                    raise self._give_up()
                self._call_roll()
            elif mute and venue.heartbeats:
                raise self._give_up()
            else:
                expected, opened = now, now
                health.status = "quiet: the market is closed" if mute else health.status

    async def _trading(self, seconds: float) -> bool:
        """Whether the market is open, and was so some seconds ago. A calendar is slow to load."""
        now = self._health.time or time_ns()
        return await asyncio.to_thread(
            lambda: self._is_open(now) and self._is_open(now - int(seconds * SECOND))
        )

    def _give_up(self) -> ReconnectError:
        waited = self._silence
        if not self._venue.heartbeats:  # it may just be quiet, so each fruitless try earns more patience
            self._silence = max(waited, min(2 * waited, _LONGEST_DOUBLING))
        return ReconnectError(f"no message for {waited:g} s")

    def _call_roll(self) -> None:
        called, self._roll_called = self._roll_called, True
        columns = [each for each in np.flatnonzero(~self._ticked) if each not in self._venue.unlisted]
        if called or not columns:
            return
        silent = [self._venue.symbols[column] for column in columns]
        others = {each.casefold(): each for each in list(self._venue.inbox.strangers)}
        similar = get_close_matches(silent[0].casefold(), others, n=1)
        hint = f" (it does send {self._address.censor(others[similar[0]])!r})" if similar else ""
        self._warn(f"no tick yet for {_some(silent)}; check the spelling against the feed's{hint}")


def outage_marks(columns: Sequence[int], time: int) -> TickBatch:
    """From this time on, the symbols' prices are unknown until their next ticks."""
    count = len(columns)
    return TickBatch(np.full(count, time, np.int64), np.array(columns, np.int32), np.full(count, OUTAGE))


NO_TICKS = outage_marks([], 0)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8:,} more" if len(names) > 8 else "")


async def first_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run the jobs until one ends, cancel the others, and raise its error if it has one."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
