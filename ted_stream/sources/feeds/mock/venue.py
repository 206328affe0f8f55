"""The server's side of a protocol, without I/O: requests and ticks in, the venue's messages out."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

from ted_stream.sources.feeds.venue import Message, Venue

Tick = tuple[int, int, float, int]  # time, column, price, and its number among its symbol's

_TICKS_IN_A_MESSAGE = 100


class MockVenue:
    """One client's conversation. A quote has the tick's price as both bid and ask."""

    venue: ClassVar[type[Venue]]

    def __init__(self, symbols: Sequence[str]) -> None:
        self._columns = {_key(self.venue.spell(name)): column for column, name in enumerate(symbols)}
        self._columns |= {self.venue.spell(name): column for column, name in enumerate(symbols)}
        self.trades: dict[int, str] = {}  # the columns subscribed to, and their names in messages
        self.quotes: dict[int, str] = {}
        self.since: int | None = None
        self.time = 0  # of the last tick played
        self.more_expected = False  # the last request was as long as one may be

    def welcome(self, path: str) -> list[Message]:
        return []

    def answer(self, request: Message) -> list[Message]:
        raise NotImplementedError

    def complain(self, text: str) -> Message:
        raise NotImplementedError

    def play(self, ticks: Sequence[Tick]) -> Iterator[Message]:
        for time, column, price, number in ticks:
            if column in self.trades:
                yield self._trade(self.trades[column], time, price, number)
            if column in self.quotes:
                yield self._quote(self.quotes[column], time, price, number)

    def heartbeats(self) -> list[Message]:
        return []

    def _trade(self, name: str, time: int, price: float, number: int) -> Message:
        raise NotImplementedError

    def _quote(self, name: str, time: int, price: float, number: int) -> Message:
        raise NotImplementedError

    def _unknown(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self._columns and _key(name) not in self._columns]

    def _subscribe(self, names: Sequence[str], quotes: bool) -> None:
        self.more_expected = len(names) == self.venue.symbols_per_request
        for name in names:
            if (column := self._columns.get(name, self._columns.get(_key(name)))) is not None:
                (self.quotes if quotes else self.trades)[column] = name


class BatchingMockVenue(MockVenue):
    """A venue that sends its ticks in lists."""

    def play(self, ticks: Sequence[Tick]) -> Iterator[Message]:
        for first in range(0, len(ticks), _TICKS_IN_A_MESSAGE):
            if items := list(super().play(ticks[first : first + _TICKS_IN_A_MESSAGE])):
                yield items


def _key(name: str) -> str:
    """A file's BTCUSD serves a request for BTC-USD."""
    return "~" + re.sub(r"[-/]", "", name.casefold())
