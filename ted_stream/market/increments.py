"""Samples to log increments, leaving out whatever is not a return over one stretch of trading."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints, State
from ted_stream.compiled import bare_kernel, subroutine
from ted_stream.market.durations import MINUTE, NEVER
from ted_stream.market.hours import ONE_DAY
from ted_stream.market.sampler import BAR, LOST, Flags, Records, Samples
from ted_stream.market.sampling import Sampling
from ted_stream.medians import low_median
from ted_stream.storage.keys import expect_keys, restored_records

INCREMENT_COUNTS = (
    "increments",
    "gaps (nights, breaks, outages) left out",
    "intervals in which no price moved left out",
    "intervals without a target or without a factor left out",
    "returns of absent or stale symbols masked",
    "sampled bad prints masked",
    "splits or other outsized moves masked",
    "prices carried over an interval without a tick",
)
_ROWS, _GAPS, _STILL, _IDLE, _ABSENT, _BAD_PRINTS, _OUTSIZED, _CARRIED = range(len(INCREMENT_COUNTS))

# A return is outsized beyond both of these: a log move, and a multiple of the symbol's usual move.
OUTSIZED_MOVE, _OUTSIZED_MULTIPLE = 0.05, 20.0
_SCALE_MEMORY = 50

# Why a return was omitted: it ends on the first price after a gap or an absence, or it was masked for its size.
RESUMED, OUTSIZED = 1, 2
FACTOR, TARGET = 1, 2  # bits of a symbol's role

_MARKET = np.dtype(
    [
        ("marked", "<i8"),  # end of the last interval with a tick
        ("moved", "<i8"),  # end of the last interval in which a price changed
        ("resting", "?"),  # in a gap
    ],
    align=True,
)
_SYMBOL = np.dtype(
    [
        ("price", "<f8"),
        ("scale", "<f8"),  # running mean of the absolute returns that are not zero
        ("moves", "<i8"),
        ("outsized", "<f8"),  # the last move, if it was outsized
        ("silent", "<i8"),  # trading time since the last tick
        ("unchanged", "<i8"),  # trading time since the price last changed
        ("current", "?"),  # `price` is the price at the last grid point, so a return can start from it
        ("echo", "?"),  # `price` has been repeated while the market was shut
        ("bar", "?"),
        ("stale", "?"),
    ],
    align=True,
)


@dataclass(frozen=True)
class Break:
    """A night's log returns, or an increment's with its real jumps put back. It replaces one of the same time."""

    start: int
    time: int  # the end of the increment, or of the first one after the night
    known: int  # the end of the increment that brought it
    night: bool
    values: Floats  # (symbols,)


@dataclass(frozen=True)
class Trade:
    """From the increment that ends at `known`, a target that is a basket holds something much different."""

    known: int
    target: str


@dataclass(frozen=True)
class TickAges:
    """When the prices behind some increments traded. Tables are (rows, symbols)."""

    ages: Floats  # of the last tick at the interval's end, as a share of the interval; NaN if it had none
    late: Floats  # the return that ends a silence which was masked as stale; else NaN
    after_gap: Bools  # (rows,): prices moved between the increment before and this one

    def __getitem__(self, rows: slice) -> "TickAges":
        return TickAges(self.ages[rows], self.late[rows], self.after_gap[rows])

    def of_columns(self, columns: Ints) -> "TickAges":
        return TickAges(self.ages[:, columns], self.late[:, columns], self.after_gap)


@dataclass(frozen=True)
class Increments:
    """Log returns over (start, end], NaN where a symbol was absent. Factors come first, then targets."""

    start: Ints
    end: Ints
    values: Floats
    breaks: tuple[Break, ...] = ()  # those that became known with these rows
    trades: tuple[Trade, ...] = ()
    levels: Floats | None = None  # like `values`: last prices and gross values, if a target holds quantities
    ticks: TickAges | None = None

    def __len__(self) -> int:
        return len(self.end)

    def __getitem__(self, rows: slice) -> "Increments":
        end = self.end[rows]
        breaks = tuple(each for each in self.breaks if len(end) and end[0] <= each.known <= end[-1])
        trades = tuple(each for each in self.trades if len(end) and end[0] <= each.known <= end[-1])
        levels = None if self.levels is None else self.levels[rows]
        ticks = self.ticks and self.ticks[rows]
        return Increments(self.start[rows], end, self.values[rows], breaks, trades, levels, ticks)


@dataclass(frozen=True)
class Differenced:
    """Every sampled interval, before those that are no increments are left out. Tables are (rows, symbols)."""

    start: Ints
    end: Ints
    keep: Bools  # (rows,): it is an increment
    gaps: Ints  # (rows,): when the gap before it began, or NEVER
    values: Floats  # set where `keep`
    before: Floats  # the last price before the interval
    why: Flags  # RESUMED, OUTSIZED or 0
    omitted: Floats  # set where `why`: the log return, NaN after a stale price
    usual: Floats  # set where `why`: the symbol's usual move


@dataclass(frozen=True)
class Gap:
    """No price moved between the grid points `since` and `time`, and no increment spans them.

    Observers are told of one after each night, break or outage.

    Attributes
    ----------
    time, since
        When prices moved again, and when they had last moved, in nanoseconds since 1970 (UTC).

    Examples
    --------
    >>> import pandas as pd, ted_stream as ts
    >>> gap = ts.Gap(time=pd.Timestamp("2024-03-05 14:35Z").value, since=pd.Timestamp("2024-03-04 21:00Z").value)
    >>> print(pd.Timedelta(gap.time - gap.since))
    0 days 17:35:00
    """

    time: int
    since: int


@dataclass(frozen=True)
class Staleness:
    """While others traded, some symbols stopped ticking or moving, or began again.

    Observers are told of one at each change. A stale symbol's returns are masked, not taken as zero.

    Attributes
    ----------
    time
        The grid point at which it was seen, in nanoseconds since 1970 (UTC).
    stale, fresh
        The symbols that have just stopped, and those that have just come back.

    Examples
    --------
    >>> import ted_stream as ts
    >>> halted = {"AAA"}
    >>> event = ts.Staleness(time=0, stale=("BBB",), fresh=("AAA",))
    >>> halted.union(event.stale).difference(event.fresh)
    {'BBB'}
    """

    time: int
    stale: tuple[str, ...]
    fresh: tuple[str, ...]


Notice = Gap | Staleness


class Differencer:
    """Applies the rules of docs/replay.md for gaps, stale symbols and outsized moves."""

    def __init__(self, sampling: Sampling, symbols: tuple[str, ...], roles: Flags) -> None:
        self._sampling, self._symbols, self.roles = sampling, symbols, roles
        self._market = np.array([(NEVER, NEVER, True)], _MARKET)
        self._book = np.zeros(len(symbols), _SYMBOL)
        self._book["price"] = np.nan
        self._counts = np.zeros(len(INCREMENT_COUNTS), np.int64)
        self._absences = np.zeros(len(symbols), np.int64)

    @property
    def counts(self) -> dict[str, int]:
        return dict(zip(INCREMENT_COUNTS, self._counts.tolist(), strict=True))

    @property
    def absences(self) -> dict[str, int]:
        """For each symbol, the increments from which it was absent."""
        return dict(zip(self._symbols, self._absences.tolist(), strict=True))

    @property
    def stale(self) -> tuple[str, ...]:
        return self._named(self._book["stale"])

    def update(self, samples: Samples) -> tuple[Differenced, list[Notice]]:
        sampling, rows = self._sampling, len(samples)
        values, keep = np.empty(samples.price.shape), np.zeros(rows, np.bool_)
        gaps, turns = np.full(rows, NEVER), np.zeros(samples.price.shape, np.int8)
        why = np.zeros(values.shape, np.uint8)
        before, omitted, usual = np.empty_like(values), np.empty_like(values), np.empty_like(values)
        frozen = max(20 * sampling.every, 30 * MINUTE, sampling.stale_limit)
        holes = sampling.stale is None and sampling.every >= MINUTE
        _difference(
            samples.start, samples.end, self._openings(samples), samples.price, samples.flags,
            sampling.gap_limit, sampling.stale_limit, frozen, holes, self.roles,
            self._market, self._book, self._counts, self._absences, values, keep, gaps, turns,
            before, why, omitted, usual, np.empty((2, len(self._book))),
        )  # fmt: skip
        notices: list[Notice] = []
        turned = np.count_nonzero(turns, axis=1) > 0
        for row in np.flatnonzero((gaps != NEVER) | turned):
            time = int(samples.end[row])
            if gaps[row] != NEVER:
                notices.append(Gap(time, int(gaps[row])))
            if turned[row]:
                notices.append(Staleness(time, self._named(turns[row] > 0), self._named(turns[row] < 0)))
        return Differenced(
            samples.start, samples.end, keep, gaps, values, before, why, omitted, usual
        ), notices

    def state(self) -> State:
        return {
            "market": self._market.copy(),
            "book": self._book.copy(),
            "counts": self._counts.copy(),
            "absences": self._absences.copy(),
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the increments", "market", "book", "counts", "absences")
        self._market = restored_records(state["market"], "the market's gaps", _MARKET)
        self._book = restored_records(state["book"], "the symbols' prices", _SYMBOL)
        self._counts, self._absences = state["counts"].astype(np.int64), state["absences"].astype(np.int64)

    def _named(self, chosen: Bools) -> tuple[str, ...]:
        return tuple(self._symbols[column] for column in np.flatnonzero(chosen))

    def _openings(self, samples: Samples) -> Ints:
        """When each interval's session opened; NEVER where sessions play no part."""
        hours = self._sampling.hours
        if hours.calendar is None or self._sampling.daily or not len(samples):
            return np.full(len(samples), NEVER)
        first, last = hours.day_of(samples.end[0]), hours.day_of(samples.end[-1])
        opens, closes = hours.sessions(first - ONE_DAY, last + ONE_DAY)
        return opens[np.searchsorted(closes, samples.end)]


@bare_kernel
def _difference(
    start: Ints, end: Ints, opened: Ints, prices: Floats, flags: Flags,
    gap: int, stale: int, frozen: int, holes: bool, roles: Flags,
    markets: Records, book: Records, counts: Ints, absences: Ints,
    values: Floats, keep: Bools, gaps: Ints, turns: Any,
    before: Floats, why: Flags, omitted: Floats, usual: Floats, scratch: Floats,
) -> None:  # fmt: skip
    """Fill turns (rows, symbols) and the arrays of a `Differenced`, updating the state in place."""
    market = markets[0]
    for row in range(len(end)):
        if start[row] - gap >= market["marked"] or market["marked"] < opened[row]:
            market["resting"] = True
        elapsed = end[row] - (start[row] if market["resting"] else market["marked"])
        market["marked"] = end[row]
        if _any_moved(prices[row], book):
            if market["resting"] and market["moved"] != NEVER:
                gaps[row] = market["moved"]
                counts[_GAPS] += 1
            market["moved"] = end[row]
        elif market["resting"] or end[row] - market["moved"] > max(stale, gap):
            market["resting"] = True
            for column in range(len(book)):
                book[column]["echo"] |= prices[row, column] > 0
            counts[_STILL] += 1
            continue

        for column in range(len(book)):
            symbol = book[column]
            if market["resting"] or flags[row, column] & LOST:
                symbol["current"] = False
            bar = holes and flags[row, column] & BAR != 0
            price, last, resuming = prices[row, column], symbol["price"], not symbol["current"]
            before[row, column] = last
            values[row, column] = _step(symbol, price, bar, elapsed, stale, frozen)
            if resuming and symbol["current"]:
                why[row, column], usual[row, column] = RESUMED, symbol["scale"]
                omitted[row, column] = np.nan if symbol["stale"] else np.log(price) - np.log(last)
            is_stale = symbol["silent"] > stale or symbol["unchanged"] > frozen
            turns[row, column] = int(is_stale) - int(symbol["stale"])
            symbol["stale"] = is_stale
        if market["resting"]:
            market["resting"] = False
        elif market["moved"] < end[row]:
            counts[_STILL] += 1
        else:
            keep[row] = _admit(
                values[row], roles, book, counts, absences, why[row], omitted[row], usual[row], scratch
            )


@subroutine
def _any_moved(prices: Floats, book: Records) -> bool:
    for column in range(len(book)):  # noqa: SIM110 (numba has no generator expressions)
        if prices[column] > 0 and prices[column] != book[column]["price"]:
            return True
    return False


@subroutine
def _step(symbol: Any, price: float, bar: bool, elapsed: int, stale: int, frozen: int) -> float:
    """One symbol's return over an interval in which its last tick was `price` (NaN for none)."""
    ticked = price > 0
    if ticked:
        symbol["silent"], symbol["bar"] = 0, bar
    else:
        symbol["silent"] += elapsed
        if symbol["bar"] or symbol["silent"] > stale:
            symbol["current"] = False
    if ticked and price != symbol["price"]:
        value = np.log(price) - np.log(symbol["price"]) if symbol["current"] else np.nan
        symbol["price"], symbol["unchanged"], symbol["echo"], symbol["current"] = price, 0, False, True
        return float(value)
    symbol["unchanged"] += elapsed
    believed = symbol["unchanged"] <= frozen and not symbol["echo"]
    value = 0.0 if symbol["current"] and believed else np.nan
    symbol["current"] = believed and (ticked or symbol["current"])
    return float(value)


@subroutine
def _admit(
    values: Floats, roles: Flags, book: Records, counts: Ints, absences: Ints,
    why: Flags, omitted: Floats, usual_moves: Floats, scratch: Floats,
) -> bool:  # fmt: skip
    """Whether a row of returns (symbols,) has a factor and a target; if so, mask its outsized moves."""
    has_factor = has_target = suspect = False
    for column in range(len(book)):
        if not np.isnan(values[column]):
            has_factor |= roles[column] & FACTOR != 0
            has_target |= roles[column] & TARGET != 0
            suspect |= abs(values[column]) > OUTSIZED_MOVE
    if not (has_factor and has_target):
        counts[_IDLE] += 1
        return False
    typical, unrest = _cross_section(values, book, scratch) if suspect else (np.inf, 1.0)
    for column in range(len(book)):
        symbol, value = book[column], values[column]
        if np.isnan(value):
            absences[column] += 1
            counts[_ABSENT] += 1
        elif value == 0:
            counts[_CARRIED] += symbol["silent"] > 0
        else:
            usual = symbol["scale"] * unrest if symbol["moves"] >= 5 else max(symbol["scale"], typical)
            limit = max(OUTSIZED_MOVE, _OUTSIZED_MULTIPLE * usual)
            outsized = abs(value) > limit
            if abs(value + symbol["outsized"]) < abs(symbol["outsized"]) / 4:  # the way back from a bad print
                values[column], outsized = np.nan, False
                counts[_OUTSIZED] -= 1
                counts[_BAD_PRINTS] += 1
            elif outsized:
                values[column] = np.nan
                counts[_OUTSIZED] += 1
            if np.isnan(values[column]):
                why[column], omitted[column], usual_moves[column] = OUTSIZED, value, usual
            symbol["outsized"] = value if outsized else 0.0
            symbol["moves"] += 1
            size = min(abs(value), limit / 4) if np.isnan(values[column]) else abs(value)
            symbol["scale"] += (size - symbol["scale"]) / min(symbol["moves"], _SCALE_MEMORY)
    counts[_ROWS] += 1
    return True


@subroutine
def _cross_section(values: Floats, book: Records, scratch: Floats) -> tuple[float, float]:
    """The row's typical move, and how many times the usual that is (at least 1): a crash is no bad print."""
    sizes, ratios, present, known = scratch[0], scratch[1], 0, 0
    for column in range(len(book)):
        size = abs(values[column])
        if size > 0:
            sizes[present] = size
            present += 1
        if size >= 0 and book[column]["scale"] > 0:
            ratios[known] = size / book[column]["scale"]
            known += 1
    return low_median(sizes[:present]), max(low_median(ratios[:known]), 1.0)
