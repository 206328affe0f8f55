"""Mending, as ticks are handed over, two faults that the audit has found in a symbol."""

from dataclasses import dataclass, field

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.market.durations import DAY
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.parse.days import walls, weekdays
from ted_stream.sources.files.parse.spool import by_symbol, select

RESCALED = "prices quoted in another unit, a hundred times apart, rescaled"
FILLED = "closes repeated on a day without trading dropped"


def unit_changes(steps: Floats) -> Floats:
    """1 or -1 where a log step is a hundredfold rise or fall, and 0 elsewhere."""
    return np.where(np.abs(np.abs(steps) - np.log(100)) < 0.3, np.sign(steps), 0.0)


@dataclass
class Faults:
    """By the symbols' numbers."""

    two_units: set[int] = field(default_factory=set)  # as pence and pounds
    filled: dict[int, list[int]] = field(default_factory=dict)  # the weekdays on which a repeat is no price
    zone: str = "UTC"  # of the days

    def __bool__(self) -> bool:
        return bool(self.two_units or self.filled)


class Mender:
    """Takes ticks in time order. A symbol keeps the unit of its first price."""

    def __init__(self, faults: Faults, symbols: int, counts: dict[str, int]) -> None:
        self._zone, self._counts = faults.zone, counts
        self._two_units = np.isin(np.arange(symbols), list(faults.two_units))
        self._filled = np.zeros((symbols, 7), np.bool_)
        for number, days in faults.filled.items():
            self._filled[number, days] = True
        self._faulty = self._two_units | self._filled.any(axis=1)
        self._last, self._power = np.full(symbols, np.nan), np.zeros(symbols)

    def __call__(self, ticks: TickBatch) -> TickBatch:
        rows = np.flatnonzero(self._faulty[ticks.symbol] & (ticks.price > 0))
        if not len(rows):
            return ticks
        rows = rows[by_symbol(select(ticks, rows))]
        symbol, price = ticks.symbol[rows], ticks.price[rows]
        first = np.diff(symbol, prepend=-1) != 0
        before = np.where(first, self._last[symbol], np.roll(price, 1))
        changes = unit_changes(np.log(price / before)) * self._two_units[symbol]
        total = np.cumsum(changes)
        power = total - (total - changes)[first][np.cumsum(first) - 1] + self._power[symbol]
        self._last[symbol], self._power[symbol] = price, power
        ticks.price[rows] = price / 100**power
        day = weekdays(walls(ticks.time[rows], self._zone) // DAY - 1)
        repeated = rows[(price == before) & self._filled[symbol, day]]
        for kind, count in ((RESCALED, np.count_nonzero(power)), (FILLED, len(repeated))):
            if count:
                self._counts[kind] = self._counts.get(kind, 0) + int(count)
        return select(ticks, np.delete(np.arange(len(ticks)), repeated))
