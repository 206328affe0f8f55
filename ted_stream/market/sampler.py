"""Ticks onto the grid: each symbol's last price in each interval (start, end] that has any tick."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ted_stream.arrays import Floats, Ints, State
from ted_stream.compiled import bare_kernel, subroutine
from ted_stream.market.durations import DAY, MINUTE, NEVER
from ted_stream.market.sampling import Sampling
from ted_stream.market.ticks import OUTAGE, TickBatch
from ted_stream.storage.keys import expect_keys, restored_records

Flags = NDArray[np.uint8]
Records = NDArray[Any]

BAR = 1  # the tick was stamped on a whole minute, as bars are
LOST = 2  # the symbol's feed was lost during the interval
# The other six bits hold the tick's age at the interval's end: (flags // AGE_UNIT / AGE_STEPS)^2 of its length.
AGE_UNIT, AGE_STEPS = 4, 63

TICK_COUNTS = (
    "ticks",
    "zero, negative or infinite prices dropped",
    "late ticks dropped",
    "ticks outside trading hours dropped",
    "isolated bad prints dropped",
    "ticks already in the saved state skipped",
)
_TICKS, _UNUSABLE, _LATE, _OUTSIDE, _BAD_PRINTS, _OVERLAP = range(len(TICK_COUNTS))

_CELLS_AT_ONCE = 1 << 18
_DAYS_AT_ONCE = 90
_LATEST = 7_000_000_000 * 10**9  # the year 2191, which leaves room for a period's end in 64 bits
_BAD_PRINT = 0.05

_INTERVAL = np.dtype(
    [("start", "<i8"), ("end", "<i8"), ("trading", "?"), ("touched", "?"), ("resumed", "<i8")], align=True
)
_QUOTE = np.dtype([("time", "<i8"), ("price", "<f8"), ("before", "<f8"), ("lost", "?")], align=True)


@dataclass(frozen=True)
class Samples:
    """Closed intervals of the grid. All that follows the sampler is a function of these alone."""

    start: Ints  # (rows,)
    end: Ints  # (rows,)
    price: Floats  # (rows, symbols), NaN for a symbol without a tick in the interval
    flags: Flags  # (rows, symbols)
    until: int  # every interval that ends at or before this time is closed
    counts: Ints  # by TICK_COUNTS, since the samples before

    def __len__(self) -> int:
        return len(self.end)

    def split(self, rows: int) -> tuple["Samples", "Samples"]:
        """The first rows, of which there must be one, and the others."""

        def part(chosen: slice, until: int, counts: Ints) -> Samples:
            start, end = self.start[chosen], self.end[chosen]
            return Samples(start, end, self.price[chosen], self.flags[chosen], until, counts)

        first = part(slice(rows), int(self.end[rows - 1]), np.zeros_like(self.counts))
        return first, part(slice(rows, None), self.until, self.counts)


class Sampler:
    """Previous-tick sampling. An interval closes when a later tick comes, or on `advance`.

    Ticks may come in any order within the open interval; one for a closed interval is dropped and counted.
    With `bars`, a price stamped at the very opening of a session belongs to the time before it.
    A sampler that carries on earlier work is given the `until` of its last samples as `after`.
    """

    def __init__(self, sampling: Sampling, symbols: int, *, after: int = NEVER, bars: bool = False) -> None:
        self._sampling, self._bars = sampling, bars
        self._interval = np.array([(after, after, False, False, after)], _INTERVAL)
        self._quotes = np.array([(NEVER, np.nan, np.nan, False)] * symbols, _QUOTE)
        self._counts = np.zeros(len(TICK_COUNTS), np.int64)
        self._opens = self._closes = np.empty(0, np.int64)
        self._horizon = NEVER  # the sessions above serve up to this time

    @property
    def until(self) -> int:
        """Ticks stamped at or before this time are late."""
        return int(self._interval["start"][0])

    @property
    def next_close(self) -> int:
        """The end of the open interval."""
        return int(self._interval["end"][0])

    @property
    def unreported(self) -> dict[str, int]:
        """Counts that no samples have carried yet."""
        return dict(zip(TICK_COUNTS, self._counts.tolist(), strict=True))

    def push(self, ticks: TickBatch) -> Iterator[Samples]:
        """Take ticks as the result is iterated, in pieces of bounded size. It is empty if nothing closed."""
        time, symbol, price = ticks.time, ticks.symbol, ticks.price
        if self._sampling.daily and self._sampling.calendar and len(ticks):
            symbol = self._outside_hours_hidden(time, symbol)
        columns = _frozen(time, np.int64), _frozen(symbol, np.int32), _frozen(price, np.float64)
        step = -NEVER // 2 if self._sampling.daily else self._sampling.every
        width = len(self._quotes)
        room, taken = min(len(ticks), max(_CELLS_AT_ONCE // width, 1)), 0
        while taken < len(ticks):
            if self._horizon < time[taken] <= _LATEST:
                self._look_ahead(max(int(time[taken]), self.until, NEVER // 2))
            before = self.until
            bounds = np.empty((2, room), np.int64)
            prices, flags = np.empty((room, width)), np.empty((room, width), np.uint8)
            taken, rows = _sample(
                *columns, taken, self._opens, self._closes, self._horizon, step, self._bars,
                self._interval, self._quotes, self._counts, bounds, prices, flags,
            )  # fmt: skip
            if self.until > before:
                counts, self._counts = self._counts, np.zeros_like(self._counts)
                start, end = bounds[:, :rows].copy()
                yield Samples(start, end, prices[:rows].copy(), flags[:rows].copy(), self.until, counts)

    def advance(self, time: int) -> list[Samples]:
        """Close what ends at or before `time`: no more ticks will come for it."""
        if time < self.next_close:
            return []
        return list(self.push(TickBatch(np.array([time + 1]), np.array([_CLOCK], np.int32), np.ones(1))))

    def finish(self) -> list[Samples]:
        """At the end of the input: close the open interval, as the next day's first tick would."""
        return self.advance(self.next_close) if self._interval["touched"][0] else []

    def state(self) -> State:
        return {
            "interval": self._interval.copy(),
            "quotes": self._quotes.copy(),
            "counts": self._counts.copy(),
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the sampler", "interval", "quotes", "counts")
        self._interval = restored_records(state["interval"], "the open interval", _INTERVAL)
        self._quotes = restored_records(state["quotes"], "the last ticks", _QUOTE)
        self._counts = state["counts"].copy()
        self._interval["resumed"] = max(self.until, self._quotes["time"].max())

    def _look_ahead(self, time: int) -> None:
        hours, days = self._sampling.hours, max(self._sampling.every // DAY, 1)
        today = hours.local(time).date()
        first, last = today - timedelta(days + 30), today + timedelta(days + _DAYS_AT_ONCE + 30)
        hours.require_known(today)
        if hours.calendar and not self._sampling.daily:
            self._opens, self._closes = hours.sessions(first, last)
        else:
            edges = self._sampling.edges(first, last)
            self._opens, self._closes = np.array(edges[:-1]), np.array(edges[1:])
        # Calendars end with a year, so each new year is checked against the calendar's bounds.
        new_year = hours.midnight(date(today.year + 1, 1, 1))
        self._horizon = min(time + _DAYS_AT_ONCE * DAY, new_year + DAY, _LATEST)

    def _outside_hours_hidden(self, time: Ints, symbol: NDArray[np.int32]) -> NDArray[np.int32]:
        """A daily grid has no sessions of its own. Daily bars, stamped at midnight, always count."""
        hours = self._sampling.hours
        first, last = (hours.local(each).date() for each in np.clip([time.min(), time.max()], 0, _LATEST))
        opens, closes = hours.sessions(first, last + timedelta(1))
        trading = np.searchsorted(opens, time, "right") > np.searchsorted(closes, time, "left")
        midnights = [hours.midnight(first + timedelta(n)) for n in range((last - first).days + 1)]
        keep = trading | np.isin(time, midnights) | (symbol == _CLOCK)
        return np.where(keep, symbol, _HIDDEN).astype(np.int32)


# In place of a symbol: a tick that only moves the clock, and one that is known to be out of hours.
_CLOCK, _HIDDEN = -1, -2


def _frozen(values: Any, dtype: Any) -> Any:
    """A read-only view, so that one compiled signature serves every source."""
    view = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


@bare_kernel
def _sample(
    time: Ints, symbol: NDArray[np.int32], price: Floats, first: int,
    opens: Ints, closes: Ints, horizon: int, step: int, bars: bool,
    intervals: Records, quotes: Records, counts: Ints, bounds: Ints, prices: Floats, flags: Flags,
) -> tuple[int, int]:  # fmt: skip
    """Take ticks from `first` on, until the outputs are full or the horizon is passed.

    Closed intervals go to bounds (2, room), prices and flags (room, symbols). Returns the next tick to take
    and the rows written.
    """
    interval, rows = intervals[0], 0
    while True:
        i = _take_plain(time, symbol, price, first, interval, quotes, counts)
        if i == len(time):
            return i, rows
        first = i + 1
        now, column = time[i], symbol[i]
        if interval["end"] < now <= _LATEST:
            if now > horizon or rows == len(prices):
                return i, rows
            if interval["touched"]:
                bounds[0, rows], bounds[1, rows] = interval["start"], interval["end"]
                _close(interval, quotes, prices[rows], flags[rows])
                rows += 1
            _open(interval, now, opens, closes, step, bars)
        if column == _CLOCK:
            continue
        if column >= len(quotes) or column < _HIDDEN:
            raise IndexError("a tick's symbol is not among the sampler's")
        if now <= interval["start"] or (column >= 0 and now < quotes[column]["time"]):
            if now <= interval["resumed"]:
                counts[_OVERLAP] += 1
                continue
            counts[_LATE] += 1
        elif not interval["trading"] or column == _HIDDEN or now > _LATEST:
            counts[_OUTSIDE] += 1
        elif 0 < price[i] < np.inf:
            quote = quotes[column]
            if abs(price[i] - quote["price"]) > _BAD_PRINT * price[i] and quote["time"] > interval["start"]:
                counts[_BAD_PRINTS] += abs(price[i] - quote["before"]) < _BAD_PRINT / 4 * price[i]
            quote["time"], quote["before"], quote["price"] = now, quote["price"], price[i]
            interval["touched"] = True
        elif price[i] == OUTAGE:
            quote = quotes[column]
            quote["time"], quote["price"], quote["lost"] = now, np.nan, True
            interval["touched"] = True
            continue
        else:
            counts[_UNUSABLE] += 1
        counts[_TICKS] += 1


@subroutine
def _take_plain(
    time: Ints,
    symbol: NDArray[np.int32],
    price: Floats,
    first: int,
    interval: Any,
    quotes: Records,
    counts: Ints,
) -> int:
    """The short way for nearly every tick: in the open interval, in order, and near its symbol's last price.

    Returns the first tick from `first` on that is not so plain.
    """
    if not interval["touched"]:
        return first
    start, end, i = interval["start"], interval["end"], np.uint64(first)  # unsigned: no wrapping of indices
    while i < np.uint64(len(time)):
        now, column, value = time[i], np.uint32(symbol[i]), price[i]
        if not (start < now <= end and column < len(quotes)):
            break
        quote = quotes[column]
        if now < quote["time"] or not abs(value - quote["price"]) < _BAD_PRINT * value:
            break
        quote["time"], quote["before"], quote["price"] = now, quote["price"], value
        i += np.uint64(1)
    stop = int(np.int64(i))
    counts[_TICKS] += stop - first
    return stop


@subroutine
def _close(interval: Any, quotes: Records, prices: Floats, flags: Flags) -> None:
    """Write the interval's row of prices and flags, each (symbols,)."""
    for column in range(len(quotes)):
        quote = quotes[column]
        fresh = quote["time"] > interval["start"]
        prices[column] = quote["price"] if fresh else np.nan
        flags[column] = LOST * quote["lost"]
        if fresh and quote["time"] % MINUTE == 0:
            flags[column] += BAR
        elif fresh:
            age = (interval["end"] - quote["time"]) / (interval["end"] - interval["start"])
            flags[column] += AGE_UNIT * min(int(AGE_STEPS * np.sqrt(age) + 0.5), AGE_STEPS - 1)
        quote["lost"] = False
    interval["touched"] = False


@subroutine
def _open(interval: Any, now: int, opens: Ints, closes: Ints, step: int, bars: bool) -> None:
    """Move to the interval that holds `now`. The time between two sessions is one interval."""
    session, beyond = 0, len(closes)
    while session < beyond:  # np.searchsorted, which takes a second to compile
        middle = (session + beyond) // 2
        if closes[middle] < now:
            session = middle + 1
        else:
            beyond = middle
    closed_until = opens[session] - 1 + bars if session < len(opens) else now
    interval["trading"] = now > closed_until
    if now <= closed_until:
        start, end = closes[session - 1] if session else now - 1, closed_until
    elif now == opens[session]:
        start, end = now - 1, now
    else:
        start = now - 1 - (now - 1 - opens[session]) % step
        end = min(start + step, closes[session])
    interval["start"], interval["end"] = max(start, interval["end"]), end
