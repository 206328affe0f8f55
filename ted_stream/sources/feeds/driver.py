"""One connection to a venue, kept up for as long as it takes."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from difflib import get_close_matches
from time import monotonic, time_ns
from typing import Any, Literal, Protocol

import numpy as np
import orjson
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.frames import CloseCode

from ted_stream.errors import InputError
from ted_stream.market.durations import SECOND
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.feeds.address import Address
from ted_stream.sources.feeds.connection import PlainConnection, open_connection
from ted_stream.sources.feeds.health import Health
from ted_stream.sources.feeds.inbox import MALFORMED
from ted_stream.sources.feeds.retries import Backoff, diagnose, is_oversized
from ted_stream.sources.feeds.venue import UNREADABLE, Message, ReconnectError, RefusedError, Venue

END_OF_DATA = "end of data"  # as the reason of a normal close: there is nothing to reconnect for
OVERSIZED = "oversized messages dropped"
PAUSES = "pauses in reading while the estimator caught up"
LARGEST_MESSAGE = 16 << 20

_BEAT = 0.05  # seconds between deliveries
_LONGEST_BEAT = 0.25  # a longer one means that we were held up, which is not the feed's silence
_TICKS_AT_ONCE = 1 << 14
_SOUND_CONNECTION = 30.0  # seconds after which the backoff starts afresh
_LONGEST_DOUBLING = 3600.0

# websockets logs the address and every frame, keys included, at the debug level.
NO_LOG = logging.Logger("ted_stream.websockets", logging.CRITICAL + 1)


@dataclass(frozen=True)
class Delivery:
    ticks: TickBatch
    waited: int  # nanoseconds of listening since the delivery before
    lost: Literal["closed", "broken"] | None = None  # after these ticks the connection ended


class Sink(Protocol):
    @property
    def full(self) -> bool: ...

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


class Driver:
    """Reads the venue's messages into the sink. `is_open` says whether the market trades at a time."""

    def __init__(
        self,
        venue: Venue,
        address: Address,
        sink: Sink,
        health: Health,
        *,
        inform: Callable[[str], object],
        warn: Callable[[str], object],
        is_open: Callable[[int], bool] = lambda _: True,
        timeouts: Timeouts | None = None,
        backoff: Backoff | None = None,
    ) -> None:
        self._venue, self._address, self._sink, self._health = venue, address, sink, health
        self._inform, self._warn, self._is_open = inform, warn, is_open
        self._timeouts, self._backoff = timeouts or Timeouts(), backoff or Backoff()
        self._name = f"{venue.name} at {address.shown}"
        self._silence = self._timeouts.silence
        self._listened = 0.0  # a clock that stands still while we are held up
        self._delivered = 0.0
        self._paused = False
        self._lost_at: float | None = None
        self._ticked = np.zeros(len(venue.symbols), bool)
        self._roll_called = False
        self._next_complaint = 1
        health.feed, health.address, health.counts = venue.name, address.shown, venue.inbox.counts

    async def run(self) -> None:
        """Returns if the server says that its data has ended. Raises InputError if it refuses us."""
        try:
            await first_of(self._beat(), self._stay_connected())
        finally:
            self._health.connected, self._health.status = False, "stopped"
            self._deliver()
            if self._ticked.any():
                self._call_roll()

    async def _stay_connected(self) -> None:
        health = self._health
        while True:
            began, ticks = monotonic(), health.ticks
            try:
                await self._connect()
            except (OSError, ImportError, WebSocketException, ReconnectError, RefusedError) as error:
                farewell = error.rcvd if isinstance(error, ConnectionClosed) else None
                orderly = farewell is not None and farewell.code == CloseCode.NORMAL_CLOSURE
                if farewell and orderly and farewell.reason == END_OF_DATA:
                    self._inform(f"{self._name}: the data has ended")
                    return
                if is_oversized(error):
                    health.counts[OVERSIZED] += 1
                verdict = diagnose(error, self._backoff, has_worked=health.messages > 0)
            reason = f"{self._name}: {self._address.censor(verdict)}"
            if isinstance(verdict, RefusedError):
                raise InputError(reason)
            if health.connected:
                self._deliver("closed" if orderly else "broken")
                if monotonic() - began > _SOUND_CONNECTION:
                    self._backoff.reset()
            if health.ticks > ticks:
                self._lost_at = monotonic()
                health.outages += 1
            delay = self._backoff.next(verdict.seconds)
            health.connected, health.status = False, "reconnecting"
            self._warn(f"{reason}; connecting again in {delay:.1f} s")
            await asyncio.sleep(delay)
            health.reconnects += 1

    async def _connect(self) -> None:
        connection = await open_connection(
            self._address.url,
            proxy=None if self._address.loopback else True,
            ping_interval=None,  # a pong can wait long behind a burst, so we ping only in silence
            close_timeout=1,
            max_size=LARGEST_MESSAGE,
            logger=NO_LOG,
        )
        self._health.connected, self._health.status = True, "connected"
        self._inform(f"connected to {self._name}")
        outbox: asyncio.Queue[Message] = asyncio.Queue()
        for request in self._venue.greet(self._sink.since):
            outbox.put_nowait(request)
        try:
            await first_of(
                self._send(connection, outbox), self._read(connection, outbox), self._watch(connection)
            )
        finally:
            try:
                async with asyncio.timeout(_LONGEST_BEAT):
                    await connection.close()
            except TimeoutError:
                pass
            finally:
                connection.transport.abort()

    async def _send(self, connection: ClientConnection, outbox: "asyncio.Queue[Message]") -> None:
        try:
            while True:
                await connection.send(orjson.dumps(await outbox.get()), text=True)
                await asyncio.sleep(self._venue.seconds_between_requests)
        except ConnectionClosed:
            await asyncio.Future()  # the reader has the last messages to finish, and then finds out why

    async def _read(self, connection: PlainConnection, outbox: "asyncio.Queue[Message]") -> None:
        health, venue, waiting = self._health, self._venue, self._venue.inbox.times
        decode, read = orjson.loads, venue.read
        while True:
            for frame in await connection.receive_batch():
                health.messages += 1
                try:
                    replies = read(decode(frame))
                except UNREADABLE as error:
                    self._read_again(bytes(frame), error)
                    continue
                if replies:
                    for reply in replies:
                        outbox.put_nowait(reply)
            if len(waiting) >= _TICKS_AT_ONCE:
                await self._wait_for_room()
                self._deliver()

    def _read_again(self, frame: bytes, error: Exception) -> None:
        """Python's json module writes NaN for a missing price, which should not cost a whole array."""
        if isinstance(error, orjson.JSONDecodeError) and b"NaN" in frame:
            try:
                self._venue.read(orjson.loads(frame.replace(b": NaN", b": null").replace(b":NaN", b":null")))
                return
            except UNREADABLE:
                pass
        self._venue.reject(error, frame)

    async def _wait_for_room(self) -> None:
        if self._sink.full:
            self._health.counts[PAUSES] += 1
        try:
            while self._sink.full:
                self._paused = True
                await asyncio.sleep(_BEAT)
        finally:
            self._paused = False

    async def _beat(self) -> None:
        messages = 0
        while True:
            before = monotonic()
            await asyncio.sleep(_BEAT)
            if self._health.messages > messages:
                messages, self._health.heard = self._health.messages, monotonic()
            if not self._paused:
                self._listened += min(monotonic() - before, _LONGEST_BEAT)
            if not self._sink.full:
                self._deliver()

    def _deliver(self, lost: Literal["closed", "broken"] | None = None) -> None:
        ticks, health = self._venue.inbox.take(), self._health
        self._sink.put(Delivery(ticks, round((self._listened - self._delivered) * SECOND), lost))
        self._delivered = self._listened
        if len(ticks):
            health.ticks += len(ticks)
            self._ticked[ticks.symbol] = True
            self._silence = self._timeouts.silence
            if self._lost_at is not None:
                seconds, self._lost_at = monotonic() - self._lost_at, None
                self._warn(
                    f"ticks are back after an outage of {seconds:.1f} s; increments across it are left out"
                )
        if (malformed := health.counts[MALFORMED]) >= self._next_complaint:
            self._next_complaint = 10 ** len(str(malformed))
            cause = self._address.censor(self._venue.complaint)
            self._warn(f"{malformed:,} malformed message{'s' * (malformed > 1)} dropped so far: {cause}")

    async def _watch(self, connection: ClientConnection) -> None:
        """Raise ReconnectError when the link is dead or the server is mute. A closed market is neither."""
        health, timeouts = self._health, self._timeouts
        messages, pong = health.messages, None
        heard = pinged = expected = opened = self._listened
        while True:
            await asyncio.sleep(min(timeouts.ping, timeouts.silence, timeouts.first_tick, 4) / 4)
            now = self._listened
            if health.messages > messages:
                messages, pong, health.status = health.messages, None, "connected"
                heard = pinged = expected = now
            if now - pinged > timeouts.ping:
                if pong is not None and not pong.done():
                    raise ReconnectError(f"no answer to a ping for {timeouts.ping:g} s")
                pong, pinged = asyncio.ensure_future(await connection.ping()), now
                pong.add_done_callback(lambda done: done.cancelled() or done.exception())
            if self._venue.logging_in and now - heard > min(timeouts.ping, self._silence):
                raise ReconnectError("no answer to the login")
            mute = now - expected > self._silence
            roll_due = not self._roll_called and now - opened > timeouts.first_tick
            if not (mute or roll_due):
                continue
            if await self._trading(now - (expected if mute else opened)):
                if mute:
                    raise self._give_up()
                self._call_roll()
            elif mute and self._venue.heartbeats:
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
        if called or self._ticked.all():
            return
        silent = [self._venue.symbols[column] for column in np.flatnonzero(~self._ticked)]
        names = ", ".join(silent[:8]) + (f" and {len(silent) - 8:,} more" if len(silent) > 8 else "")
        others = {each.casefold(): each for each in self._venue.inbox.strangers}
        similar = get_close_matches(silent[0].casefold(), others, n=1)
        hint = f" (it does send {self._address.censor(others[similar[0]])!r})" if similar else ""
        self._warn(f"no tick yet for {names}; check the spelling against the feed's{hint}")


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
