"""A server on loopback that plays ticks as a venue would."""

import asyncio
import os
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Iterator, Sequence
from contextlib import aclosing, asynccontextmanager, suppress
from functools import partial
from time import monotonic
from typing import Protocol
from urllib.parse import urlsplit

import numpy as np
import orjson
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed

from ted_stream.arrays import Floats, Ints
from ted_stream.errors import InputError
from ted_stream.market.durations import HOUR, NEVER, SECOND
from ted_stream.market.ticks import TickBatch, select
from ted_stream.sources.feeds.address import is_loopback
from ted_stream.sources.feeds.driver import END_OF_DATA, first_of
from ted_stream.sources.feeds.mock.venue import MockVenue
from ted_stream.sources.feeds.mock.venues import find_mock_venue
from ted_stream.sources.feeds.transports.websocket import NO_LOG
from ted_stream.sources.feeds.venue import UNREADABLE, Message

Piece = tuple[TickBatch, Ints, Floats]

_TICKS_AT_ONCE = 2000
_NIGHT = HOUR  # a longer pause in the ticks is played in at most a second
_NEXT_REQUEST = 2.0  # seconds to wait for the rest of a subscription


class Tape(Protocol):
    """Ticks in time order that can be gone through again and again, as `open_ticks` gives them."""

    @property
    def symbols(self) -> Sequence[str]: ...

    def batches(self) -> Iterator[TickBatch]: ...


@asynccontextmanager
async def serving(
    tape: Tape,
    feed: str,
    *,
    port: int = 0,
    speed: float = 1.0,
    inform: Callable[[str], object] = lambda _: None,
) -> AsyncIterator[str]:
    """Serve the tape, and give the address. `speed` is market seconds a second; inf is as fast as read.

    Play begins with the first subscription. A later client is first sent, at full speed, what has been
    played already. At the end of the tape a connection is closed with the reason "end of data".
    """
    check_serving(feed, port, speed)
    stage = _Stage(tape, find_mock_venue(feed), speed, inform)
    try:
        server = await serve(
            stage.host, "127.0.0.1", port, process_request=_refuse_web_pages,
            compression=None, ping_interval=None, close_timeout=None, logger=NO_LOG,
        )  # fmt: skip
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {os.strerror(error.errno or 0)}") from None
    try:
        yield f"ws://127.0.0.1:{next(iter(server.sockets)).getsockname()[1]}"
    finally:
        server.close()
        for connection in list(stage.connections):
            connection.transport.abort()
        await server.wait_closed()


def check_serving(feed: str, port: int, speed: float) -> None:
    find_mock_venue(feed)
    if not speed >= 1:
        raise InputError(f"--speed must be at least 1, not {speed:g}: a feed's clock cannot lag the wall's")
    if not 0 <= port <= 65535:
        raise InputError(f"--port must lie between 0 and 65535, not {port}")


def _refuse_web_pages(connection: ServerConnection, request: Message) -> Message:
    """Any site open in a browser may try loopback, and the prices are not for it."""
    with suppress(ValueError):
        if all(is_loopback(urlsplit(each).hostname or "") for each in request.headers.get_all("Origin")):
            return None
    return connection.respond(403, "This feed is for programs on this machine.\n")


class _Stage:
    def __init__(
        self, tape: Tape, venue: type[MockVenue], speed: float, inform: Callable[[str], object]
    ) -> None:
        self._tape, self._venue, self._speed, self._inform = tape, venue, speed, inform
        self._played = 0.0  # the furthest that any client has got, in seconds of play
        self.connections: set[ServerConnection] = set()

    async def host(self, connection: ServerConnection) -> None:
        assert connection.request is not None
        venue, asked = self._venue(self._tape.symbols), asyncio.Event()
        self.connections.add(connection)
        try:
            await _send(connection, venue.welcome(connection.request.path))
            await first_of(self._listen(connection, venue, asked), self._perform(connection, venue, asked))
        except ConnectionClosed:
            pass
        except Exception as error:  # it would otherwise go to the silenced log
            self._inform(f"cannot play on: {error}")
            raise
        finally:
            self.connections.discard(connection)
            self._inform("a client left")

    async def _listen(self, connection: ServerConnection, venue: MockVenue, asked: asyncio.Event) -> None:
        async for frame in connection:
            try:
                replies = venue.answer(orjson.loads(frame))
            except UNREADABLE:
                replies = [venue.complain("the request cannot be read")]
            await _send(connection, replies)
            asked.set()

    async def _perform(self, connection: ServerConnection, venue: MockVenue, asked: asyncio.Event) -> None:
        while not (venue.trades or venue.quotes):
            await asked.wait()
            asked.clear()
        with suppress(TimeoutError):
            while venue.more_expected:
                asked.clear()
                await asyncio.wait_for(asked.wait(), _NEXT_REQUEST)
        self._inform(f"a client subscribed to {len(venue.trades | venue.quotes):,} symbols")
        await first_of(self._play(connection, venue), self._beat(connection, venue))
        await connection.close(reason=END_OF_DATA)

    async def _play(self, connection: ServerConnection, venue: MockVenue) -> None:
        began = None
        async with aclosing(_read_ahead(self._pieces(venue.since))) as pieces:
            async for ticks, numbers, due in pieces:
                began, sent = began or monotonic() - self._played, 0
                while sent < len(ticks):
                    await asyncio.sleep(began + due[sent] - monotonic())
                    ready = int(np.searchsorted(due, monotonic() - began, "right"))
                    rows = slice(sent, min(max(ready, sent + 1), sent + _TICKS_AT_ONCE))
                    columns = (
                        each[rows].tolist() for each in (ticks.time, ticks.symbol, ticks.price, numbers)
                    )
                    await _send(connection, venue.play(list(zip(*columns, strict=True))))
                    sent, venue.time = rows.stop, int(ticks.time[rows.stop - 1])
                    self._played = max(self._played, float(due[sent - 1]))

    async def _beat(self, connection: ServerConnection, venue: MockVenue) -> None:
        while True:
            await asyncio.sleep(1)
            await _send(connection, venue.heartbeats())

    def _pieces(self, since: int | None) -> Iterator[Piece]:
        """Ticks, their numbers within their symbols, and the seconds of play at which they are due."""
        counts = np.zeros(len(self._tape.symbols), np.int64)
        previous, elapsed, skipped = NEVER, 0.0, None
        for batch in self._tape.batches():
            ticks = select(batch, np.isfinite(batch.price))
            if not len(ticks):
                continue
            pauses = np.diff(ticks.time, prepend=ticks.time[0] if previous == NEVER else previous)
            seconds = pauses / (SECOND * self._speed)
            due = elapsed + np.cumsum(np.where(pauses > _NIGHT, np.minimum(seconds, 1), seconds))
            numbers = _number(ticks, counts)
            previous, elapsed = int(ticks.time[-1]), float(due[-1])
            if since is not None:
                # One tick of overlap shows the client that nothing was lost in between.
                first = int(np.searchsorted(ticks.time, since, "right"))
                if first:
                    rows = slice(first - 1, first)
                    skipped = select(ticks, rows), numbers[rows], due[rows]
                if first == len(ticks):
                    continue
                since, ticks, numbers, due = (
                    None,
                    select(ticks, slice(first, None)),
                    numbers[first:],
                    due[first:],
                )
                if skipped:
                    yield skipped
            yield ticks, numbers, due


async def _read_ahead(pieces: Iterator[Piece]) -> AsyncGenerator[Piece, None]:
    """Reading must not make a pause that the client would take for a quiet market."""
    fetch = partial(asyncio.get_running_loop().run_in_executor, None, lambda: next(pieces, None))
    coming = fetch()
    try:
        while (piece := await coming) is not None:
            coming = fetch()
            yield piece
    finally:
        coming.cancel()


def _number(ticks: TickBatch, counts: Ints) -> Ints:
    """Number each symbol's ticks on from `counts`, which is updated."""
    order = np.argsort(ticks.symbol, kind="stable")
    sizes = np.bincount(ticks.symbol, minlength=len(counts))
    numbers = np.empty(len(ticks), np.int64)
    numbers[order] = np.arange(1, len(ticks) + 1) + np.repeat(counts - np.cumsum(sizes) + sizes, sizes)
    counts += sizes
    return numbers


async def _send(connection: ServerConnection, messages: Iterable[Message]) -> None:
    for message in messages:
        await connection.send(orjson.dumps(message), text=True)
