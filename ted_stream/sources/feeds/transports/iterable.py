"""Ticks from any Python iterable or async iterable."""

import asyncio
import inspect
import threading
from collections.abc import AsyncIterable, Iterable, Mapping
from concurrent.futures import Future
from os import PathLike
from time import monotonic
from typing import Any

import orjson

from ted_stream.errors import InputError
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.feeds.address import Origin
from ted_stream.sources.feeds.driver import BEAT, TICKS_AT_ONCE, Driver, first_of
from ted_stream.sources.feeds.venue import UNREADABLE, Message
from ted_stream.sources.feeds.venues.json import Generic


class Objects(Generic):
    """The JSON feed's messages, decoded or not."""

    name = "iterable"

    def take(self, message: Message) -> None:
        if isinstance(message, str | bytes):
            frame = message.encode(errors="replace") if isinstance(message, str) else message
            try:
                self.read(orjson.loads(frame))
            except UNREADABLE as error:
                self.read_again(frame, error)
        elif isinstance(message, tuple) and all(isinstance(each, Mapping) for each in message):
            self.read(list(message))
        else:
            self.read(message)


class Ticks(Origin):
    def __init__(self, items: Iterable[Any] | AsyncIterable[Any]) -> None:
        if callable(items) and not isinstance(items, Iterable | AsyncIterable):
            raise InputError("the feed is a function: call it, and pass the generator that it returns")
        if isinstance(items, PathLike) or hasattr(items, "columns"):
            raise InputError("a file or a table is for replay; live takes an iterable of ticks")
        if isinstance(items, Mapping | bytes) or not isinstance(items, Iterable | AsyncIterable):
            raise InputError(f"the feed must be a name or an iterable of ticks, not a {type(items).__name__}")
        super().__init__()
        self.items = items


class IterableDriver(Driver):
    """An async iterable is read on the event loop. Any other may block, so it gets a thread."""

    _venue: Objects
    _address: Ticks

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._taken = threading.Condition()  # guards the inbox
        self._over = False

    async def _connect(self) -> None:
        items = self._address.items
        self._health.connected, self._health.status = True, "connected"
        reading = self._read_async(items) if isinstance(items, AsyncIterable) else self._read_on_thread(items)
        await first_of(reading, self._watch(reconnect=False))

    def _take(self) -> tuple[TickBatch, float]:
        with self._taken:
            self._taken.notify()
            return super()._take()

    async def _read_async(self, items: AsyncIterable[Any]) -> None:
        turn_ends = monotonic() + BEAT
        try:
            async for item in items:
                self._health.messages += 1
                self._venue.take(item)
                if len(self._venue.inbox.times) >= TICKS_AT_ONCE:
                    await self._wait_for_room()
                    self._deliver()
                if monotonic() > turn_ends:  # it may never wait, and the loop has other work
                    await asyncio.sleep(0)
                    turn_ends = monotonic() + BEAT
        finally:
            if inspect.isasyncgen(items):
                await items.aclose()

    async def _read_on_thread(self, items: Iterable[Any]) -> None:
        outcome: Future[None] = Future()
        outcome.set_running_or_notify_cancel()

        def read() -> None:
            try:
                self._read(items)
                outcome.set_result(None)
            except BaseException as error:
                outcome.set_exception(error)

        # A daemon, since nothing can interrupt an iterable that waits for ever.
        threading.Thread(target=read, name="ted-stream reader", daemon=True).start()
        try:
            await asyncio.wrap_future(outcome)
        finally:
            with self._taken:
                self._over = True
                self._taken.notify()

    def _read(self, items: Iterable[Any]) -> None:
        waiting = self._venue.inbox.times
        try:
            for item in items:
                with self._taken:
                    if self._over:
                        return
                    self._health.messages += 1
                    self._venue.take(item)
                    while len(waiting) >= TICKS_AT_ONCE and not self._over:
                        self._paused = True
                        self._taken.wait()
                    self._paused = False
        finally:
            if inspect.isgenerator(items):
                items.close()
