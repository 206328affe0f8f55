"""Where a parser puts ticks: numbered by symbol, with repeats dropped and everything left out counted."""

from collections import Counter, deque
from collections.abc import Hashable, Mapping

import numpy as np

from ted_stream.market.ticks import TickBatch

MALFORMED = "malformed messages dropped"
DUPLICATES = "duplicate or replayed ticks dropped"
MISSED = "trades missed, going by their ids"
FOREIGN = "ticks of other symbols ignored"
UNUSABLE_QUOTES = "one-sided or crossed quotes dropped"

_HOLES_REMEMBERED = 64  # for each symbol: runs of skipped ids that may yet come, out of order
_KEYS_REMEMBERED = 50_000
_STRANGERS_REMEMBERED = 1000


class Inbox:
    """`columns` gives each spelling of a symbol its number."""

    def __init__(self, columns: Mapping[str, int]) -> None:
        width = max(columns.values()) + 1
        self.counts: Counter[str] = Counter()
        self.times: list[int] = []
        self.strangers: set[str] = set()  # some of the symbols that came unasked
        self._symbols: list[int] = []
        self._prices: list[float] = []
        self._columns = dict(columns)
        self._ids, self._id_times = [-2] * width, [0] * width  # of each symbol's newest trade
        self._first_ids = [-1] * width
        self._holes: list[deque[range]] = [deque(maxlen=_HOLES_REMEMBERED) for _ in range(width)]
        self._recent: set[Hashable] = set()
        self._older: set[Hashable] = set()
        self._last: list[tuple[int, float] | None] = [None] * width

    def take(self) -> TickBatch:
        """The ticks since the last call, in arrival order."""
        ticks = TickBatch(
            np.array(self.times, np.int64), np.array(self._symbols, np.int32), np.array(self._prices, float)
        )
        for column in (self.times, self._symbols, self._prices):
            column.clear()
        return ticks

    def numbered_trade(self, symbol: str, number: int, time: int, price: float) -> None:
        """A trade from a venue whose ids rise by one for each symbol."""
        column = self._columns.get(symbol)
        if column is None:
            self._ignore(symbol)
            return
        if number - 1 == self._ids[column]:
            self._ids[column], self._id_times[column] = number, time
        elif not self._is_news(column, int(number), time):
            return
        self.times.append(time)
        self._symbols.append(column)
        self._prices.append(price)

    def tick(self, symbol: str, time: int, price: float, key: Hashable = None) -> None:
        """A tick that `key` tells from others of its symbol and stamp. Without one, its price does."""
        column = self._columns.get(symbol)
        if column is None:
            self._ignore(symbol)
        elif self._last[column] == (time, price) if key is None else self._seen((column, time, key)):
            self.counts[DUPLICATES] += 1
        else:
            self._last[column] = time, price
            self.times.append(time)
            self._symbols.append(column)
            self._prices.append(price)

    def quote(self, symbol: str, time: int, bid: float, ask: float) -> None:
        if 0 < bid <= ask:
            self.tick(symbol, time, (bid + ask) / 2)
        else:
            self.counts[UNUSABLE_QUOTES] += 1

    def reached(self, symbol: str, number: int) -> None:
        """The venue says that this id has been used, so any that were not seen up to it are missed."""
        column = self._columns.get(symbol)
        if column is not None and 0 <= self._ids[column] < number:
            self._skip(column, number + 1)
            self._ids[column] = number

    def _is_news(self, column: int, number: int, time: int) -> bool:
        """Judge a trade whose id is not the next one."""
        holes, newest = self._holes[column], self._id_times[column]
        if 0 <= self._ids[column] < number:
            self._skip(column, number)
        elif time > newest:  # the first trade, or the ids have begun again, or the last one was wild
            self.counts[MISSED] -= sum(hole.stop - number for hole in holes if number in hole)
            holes.clear()
            self._first_ids[column] = number if self._ids[column] < 0 else -1
        elif self._fill(column, number) and time < newest:  # at the same stamp it would pass for the later
            return True
        else:
            self.counts[DUPLICATES] += 1
            return False
        self._ids[column], self._id_times[column] = number, time
        return True

    def _skip(self, column: int, number: int) -> None:
        hole = range(self._ids[column] + 1, number)
        self.counts[MISSED] += hole.stop - hole.start
        self._holes[column].append(hole)

    def _fill(self, column: int, number: int) -> bool:
        """Whether the id has not been seen yet. From now on it has."""
        holes, first = self._holes[column], self._first_ids[column]
        if number < first:
            self.counts[MISSED] += first - number
            holes.append(range(number, first))
            self._first_ids[column] = number
        for hole in holes:
            if number in hole:
                self.counts[MISSED] -= 1
                holes.remove(hole)
                holes.extend(filter(None, (range(hole.start, number), range(number + 1, hole.stop))))
                return True
        return False

    def _seen(self, key: Hashable) -> bool:
        if key in self._recent or key in self._older:
            return True
        if len(self._recent) >= _KEYS_REMEMBERED:
            self._older, self._recent = self._recent, set()
        self._recent.add(key)
        return False

    def _ignore(self, symbol: object) -> None:
        if not isinstance(symbol, str):
            raise TypeError("the symbol is not text")
        self.counts[FOREIGN] += 1
        if len(self.strangers) < _STRANGERS_REMEMBERED:
            self.strangers.add(symbol[:100])
