"""One websocket connection to a venue, kept up for as long as it takes."""

import asyncio
import logging
from typing import Any

import orjson
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.frames import CloseCode

from ted_stream.sources.feeds.address import Address
from ted_stream.sources.feeds.driver import END_OF_DATA, LONGEST_BEAT, TICKS_AT_ONCE, Driver, first_of
from ted_stream.sources.feeds.retries import diagnose, is_oversized
from ted_stream.sources.feeds.transports.connection import PlainConnection, open_connection
from ted_stream.sources.feeds.venue import UNREADABLE, Message, ReconnectError

OVERSIZED = "oversized messages dropped"
LARGEST_MESSAGE = 16 << 20

# websockets logs the address and every frame, keys included, at the debug level.
NO_LOG = logging.Logger("ted_stream.websockets", logging.CRITICAL + 1)


class WebsocketDriver(Driver):
    _address: Address

    async def _connect(self) -> None:
        try:
            await self._converse()
        except (OSError, ImportError, WebSocketException) as error:
            farewell = error.rcvd if isinstance(error, ConnectionClosed) else None
            if farewell and (farewell.code, farewell.reason) == (CloseCode.NORMAL_CLOSURE, END_OF_DATA):
                return
            if is_oversized(error):
                self._health.counts[OVERSIZED] += 1
            raise diagnose(error, self._backoff, has_worked=self._health.messages > 0) from None

    async def _converse(self) -> None:
        connection = await open_connection(
            self._address.url,
            proxy=None if self._address.loopback else True,
            ping_interval=None,  # a pong can wait long behind a burst, so we ping only in silence
            close_timeout=1,
            max_size=LARGEST_MESSAGE,
            logger=NO_LOG,
        )
        self._note_connected()
        outbox: asyncio.Queue[Message] = asyncio.Queue()
        for request in self._venue.greet(self._sink.since):
            outbox.put_nowait(request)
        try:
            await first_of(
                self._send(connection, outbox), self._read(connection, outbox), self._watch_link(connection)
            )
        finally:
            try:
                async with asyncio.timeout(LONGEST_BEAT):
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
                    venue.read_again(bytes(frame), error)
                    continue
                if replies:
                    for reply in replies:
                        outbox.put_nowait(reply)
            if len(waiting) >= TICKS_AT_ONCE:
                await self._wait_for_room()
                self._deliver()
            await self._give_way()

    async def _watch_link(self, connection: ClientConnection) -> None:
        """Raise ReconnectError when the link is dead or the server is mute."""
        patience, pinged = self._timeouts.ping, self._listened
        pong: asyncio.Future[Any] | None = None

        async def probe(silence: float) -> None:
            nonlocal pong, pinged
            if not silence:
                pong, pinged = None, self._listened
            if self._listened - pinged > patience:
                if pong is not None and not pong.done():
                    raise ReconnectError(f"no answer to a ping for {patience:g} s")
                pong, pinged = asyncio.ensure_future(await connection.ping()), self._listened
                pong.add_done_callback(lambda done: done.cancelled() or done.exception())
            if self._venue.logging_in and silence > min(patience, self._silence):
                raise ReconnectError("no answer to the login")

        await self._watch(probe)
