"""A websocket client that hands over all the messages of one read from the socket at once."""

import inspect
from collections import deque
from collections.abc import Callable
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.frames import Frame, Opcode

from ted_stream.sources.feeds.venue import RefusedError


class PlainConnection(ClientConnection):
    """A message at a time, through the library's public interface alone."""

    async def receive_batch(self) -> list[Any]:
        """One or more messages, undecoded."""
        return [await self.recv(decode=False)]


class BatchingConnection(PlainConnection):
    """Only a read's first message passes through the library's queue, which costs as much as parsing it.

    The rest follow it in a list, so order, flow control and closing stay the library's. Should a later
    websockets stop calling `process_event` from `data_received`, each batch is one message long.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._followers: deque[list[Any]] = deque()  # a list for each message in the library's queue
        self._open_list: list[Any] | None = None
        self._in_read = False

    async def receive_batch(self) -> list[Any]:
        first = await self.recv(decode=False)
        return [first, *self._followers.popleft()] if self._followers else [first]

    def data_received(self, data: bytes) -> None:
        self._in_read = True
        super().data_received(data)
        self._in_read, self._open_list = False, None

    def process_event(self, event: Any) -> None:
        if type(event) is Frame and event.opcode <= Opcode.BINARY:  # text, binary or a continuation
            if event.fin and self._open_list is not None:
                self._open_list.append(event.data)
                return
            self._open_list = None
            if event.fin:
                self._followers.append([])
                if self._in_read:
                    self._open_list = self._followers[-1]
        super().process_event(event)


def _can_batch() -> bool:
    """Whether the library's private hooks are as `BatchingConnection` overrides them."""
    hooks = (getattr(ClientConnection, name, None) for name in ("data_received", "process_event"))
    return all(callable(hook) and len(inspect.signature(hook).parameters) == 2 for hook in hooks)


class _Connect(connect):
    def process_redirect(self, exc: Exception, *args: Any, **kwargs: Any) -> Exception:
        return exc


async def open_connection(url: str, **options: Any) -> PlainConnection:
    """Connect without following redirects: keys go to the given address and no other."""
    unused: list[Callable[..., PlainConnection]] = [BatchingConnection if _can_batch() else PlainConnection]

    def create_once(*args: Any, **kwargs: Any) -> PlainConnection:
        if not unused:  # the library no longer asks `process_redirect`, which is private
            raise RefusedError("the server redirects to another address, which is not followed")
        return unused.pop()(*args, **kwargs)

    factory: Any = create_once
    connection = await _Connect(url, create_connection=factory, **options)
    assert isinstance(connection, PlainConnection)
    return connection
