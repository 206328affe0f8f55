"""What the driver needs to know of a venue. A venue does no I/O: messages in, ticks and replies out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, tzinfo
from typing import Any, ClassVar

import orjson

from ted_stream.errors import InputError
from ted_stream.sources.feeds.inbox import MALFORMED, Inbox

Message = Any  # decoded JSON

# What reading a message of the wrong shape raises.
UNREADABLE = (ValueError, TypeError, LookupError, AttributeError, OverflowError)


class RefusedError(Exception):
    """The venue said no, and asking again will not help."""


class ReconnectError(Exception):
    """This connection is of no more use. The next should wait at least `seconds`.

    It is `orderly` if the venue ended it on purpose, having sent all that it had.
    """

    def __init__(self, reason: str, seconds: float = 0.0, *, orderly: bool = False) -> None:
        super().__init__(reason)
        self.seconds, self.orderly = seconds, orderly


class Venue:
    """One feed's protocol, for the given symbols. Ticks are numbered by their place among those."""

    name: str
    url: ClassVar[str | None] = None
    key_variables: ClassVar[tuple[str, ...]] = ()  # of the environment
    heartbeats: ClassVar[bool] = False  # it sends something every second, however quiet the market
    calendar: ClassVar[str | None] = None  # when silence is to be expected
    most_symbols: ClassVar[int | None] = None
    symbols_per_request: ClassVar[int] = 200
    seconds_between_requests: ClassVar[float] = 0.3

    def __init__(
        self, symbols: Sequence[str], *, quotes: bool = False, keys: Sequence[str] = (), zone: tzinfo = UTC
    ) -> None:
        if self.most_symbols is not None and len(symbols) > self.most_symbols:
            raise InputError(
                f"{self.name} allows {self.most_symbols:,} symbols on a connection, not {len(symbols):,}"
            )
        self.symbols, self.quotes, self.keys, self.zone = tuple(symbols), quotes, tuple(keys), zone
        columns: dict[str, int] = {}
        for column, symbol in enumerate(symbols):
            if (first := columns.setdefault(self.spell(symbol), column)) != column:
                raise InputError(f"{symbols[first]} and {symbol} are the same symbol on {self.name}")
        self._columns = columns | {symbol: column for column, symbol in enumerate(symbols)}
        self.inbox = Inbox(self._columns)
        self.unlisted: dict[int, str] = {}  # the symbols that the venue refuses, with its reasons
        self.halted: str | None = None  # why the venue matches no orders now
        self.on_halt: Callable[[], object] = lambda: None  # called when it stops or starts
        self.logging_in = False
        self.complaint: str | None = None  # why the latest malformed message was dropped

    @staticmethod
    def spell(symbol: str) -> str:
        """A symbol as the venue's messages write it."""
        return symbol

    def greet(self, since: int | None) -> list[Message]:
        """What to send on a new connection. Ticks after `since` are wanted, if the venue can resend."""
        raise NotImplementedError

    def read(self, message: Message) -> list[Message] | None:
        """Put the message's ticks in the inbox; return any replies. Raises UNREADABLE if it is malformed."""
        raise NotImplementedError

    def read_again(self, frame: bytes, error: Exception) -> None:
        """Python's json module writes NaN for a missing price, which should not cost a whole array."""
        if isinstance(error, orjson.JSONDecodeError) and b"NaN" in frame:
            try:
                self.read(orjson.loads(frame.replace(b": NaN", b": null").replace(b":NaN", b":null")))
                return
            except UNREADABLE:
                pass
        self.reject(error, frame)

    def unlist(self, names: Iterable[str], reason: str) -> list[str]:
        """Note that the venue does not list these. Returns those that are symbols of ours."""
        ours = [name for name in names if name in self._columns]
        self.unlisted |= {self._columns[name]: reason for name in ours}
        return ours

    def reject(self, error: Exception, message: object) -> None:
        self.inbox.counts[MALFORMED] += 1
        fault = f"no field {error}" if isinstance(error, KeyError) else str(error)
        self.complaint = f"{fault}, in {(message[:4000] if isinstance(message, bytes) else message)!r}"

    def _read_each(self, items: Message, read: Callable[[Message], object]) -> None:
        """One bad item does not cost the others."""
        for item in items if isinstance(items, list) else [items]:
            try:
                read(item)
            except UNREADABLE as error:
                self.reject(error, item)

    def _requests(self) -> Iterator[list[str]]:
        for first in range(0, len(self.symbols), self.symbols_per_request):
            yield [self.spell(each) for each in self.symbols[first : first + self.symbols_per_request]]


class LoginVenue(Venue):
    """A venue that sends lists of items and begins with a login. `_read_item` adds to `_replies`."""

    def greet(self, since: int | None) -> list[Message]:
        self.logging_in = True
        return []  # the server speaks first

    def read(self, message: Message) -> list[Message]:
        self._replies: list[Message] = []
        self._read_each(message, self._read_item)
        return self._replies

    def _read_item(self, item: Message) -> None:
        raise NotImplementedError


def number(value: Any) -> float:
    if isinstance(value, bool):
        raise TypeError("the price is not a number")
    return float(value)
