"""A websocket client that hands over all the messages of one read from the socket at once."""

from collections import deque
from typing import Any

from websockets.asyncio.client import ClientConnection
from websockets.frames import Frame, Opcode


class BatchingConnection(ClientConnection):
    """Only a read's first message passes through the library's queue, which costs as much as parsing it.

    The rest follow it in a list, so order, flow control and closing stay the library's. Should a later
    websockets stop calling `process_event`, each batch is one message long.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._followers: deque[list[Any]] = deque()  # a list for each message in the library's queue
        self._open_list: list[Any] | None = None

    async def receive_batch(self) -> list[Any]:
        """One or more messages, undecoded."""
        first = await self.recv(decode=False)
        return [first, *self._followers.popleft()] if self._followers else [first]

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        self._open_list = None

    def process_event(self, event: Any) -> None:
        if type(event) is Frame and event.opcode <= Opcode.BINARY:  # text, binary or a continuation
            if event.fin and self._open_list is not None:
                self._open_list.append(event.data)
                return
            self._open_list = [] if event.fin else None
            if self._open_list is not None:
                self._followers.append(self._open_list)
        super().process_event(event)
