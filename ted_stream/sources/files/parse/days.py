"""Daily data is paired by date. Each price is dated at the midnight after its day, in one zone for all."""

from typing import Any

import numpy as np
import pandas as pd

from ted_stream.arrays import Ints
from ted_stream.market.durations import DAY, HOUR, MINUTE, MONTH
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.cells.stamps import match_date
from ted_stream.sources.files.parse.spool import by_symbol

_UNSEEN = np.iinfo(np.int64).min
_FEWEST_DAYS = 4
_EVE = 10 * HOUR + 30 * MINUTE  # in UTC, a midnight after this is the next day's: Auckland's is at 11:00
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6


def weekdays(days: Ints) -> Ints:
    """Monday is 0."""
    return (days + 3) % 7


def walls(time: Ints, zone: str | None) -> Ints:
    if zone in (None, "UTC"):
        return time
    return np.asarray(_index(time).tz_localize("UTC").tz_convert(zone).tz_localize(None).asi8)


def from_walls(time: Ints, zone: str) -> Ints:
    local = _index(time).tz_localize(
        zone, ambiguous=np.ones(len(time), np.bool_), nonexistent="shift_forward"
    )
    return np.asarray(local.asi8)


def _index(time: Ints) -> Any:
    return pd.DatetimeIndex(np.ascontiguousarray(time).view("M8[ns]"))


def are_dates(time: Ints, zone: str | None, first_stamp: str) -> bool:
    """Whether stamps name days and not instants: dates alone, or several local midnights and nothing else."""
    if zone is None or any((walls(part, zone) % DAY).any() for part in (time[:2], time)):
        return False
    date = match_date(first_stamp)
    return bool(np.ptp(time)) or (date is not None and "H" not in date.groupdict())


def come_daily(ticks: TickBatch) -> bool:
    """Whether each symbol has at most a price a day, at about the same hour."""
    if len(ticks) > 2 * (int(np.ptp(ticks.time)) // DAY + 2) * (int(np.ptp(ticks.symbol)) + 1):
        return False
    order = by_symbol(ticks)
    steps = np.diff(ticks.time[order])[np.diff(ticks.symbol[order]) == 0]
    steps = steps[steps > 0]
    if len(steps) < _FEWEST_DAYS:
        return False
    return bool(np.mean((steps > DAY // 2) & ((steps + 4 * HOUR) % DAY <= 8 * HOUR)) >= 0.9)


class Days:
    """Finds the date of each price of a daily table, whatever the hour and the zone of its stamps.

    Parameters
    ----------
    zone
        Of the stamps' own clock; None for instants.
    offset
        From UTC, which an instant's text or --tz suggests; it counts where the days of the week do not tell.
    length
        Of a bar that is stamped at its start, or None.
    """

    def __init__(self, zone: str | None, offset: int | None, length: int | None) -> None:
        self._zone, self._offset, self._length = zone, offset, length
        self._origins = np.zeros(0, np.int64)  # by symbol: taken from a stamp, this leaves its date
        self._stamped_first: bool | None = None
        self.timed = False  # some stamps are no plain dates

    def ends(self, ticks: TickBatch) -> Ints:
        """The midnight after each price's day, on a clock without a zone."""
        time = walls(ticks.time, self._zone)
        missing = max(int(ticks.symbol.max()) + 1 - len(self._origins), 0)
        self._origins = np.append(self._origins, np.full(missing, _UNSEEN))
        if (new := self._origins[ticks.symbol] == _UNSEEN).any():
            self._learn(time[new], ticks.symbol[new])
        return (self._last_days((time - self._origins[ticks.symbol]) // DAY) + 1) * DAY

    def _learn(self, time: Ints, symbol: Any) -> None:
        symbols, group, counts = np.unique(symbol, return_inverse=True, return_counts=True)
        hour = time[np.argsort(group, kind="stable")[np.cumsum(counts) - counts // 2 - 1]] % DAY
        origin = hour - 6 * HOUR  # clocks change, and markets close early
        cells = 7 * group + weekdays((time - origin[group]) // DAY)
        on = np.bincount(cells, minlength=7 * len(symbols)).reshape(-1, 7).T
        local = self._zone not in (None, "UTC")
        evening = hour >= (16 * HOUR if local else _EVE)
        shift = np.zeros(len(symbols), np.int64)
        if self._zone is None and self._offset is not None:
            shift = np.where(hour == 0, 0, (hour + self._offset + HOUR) // DAY)
        elif self._length:
            # A bar of a market that never closes belongs to the day that holds most of it.
            shift = ((hour > DAY // 2) & (on[_SATURDAY] > 0) & (on[_SUNDAY] > 0)).astype(np.int64)
        if (self._length or DAY) == DAY:
            shift[(on[_MONDAY] > 0) & (on[_FRIDAY] > 0) & (on[_SATURDAY] + on[_SUNDAY] == 0)] = 0
            shift[(on[_SUNDAY] > 1) & (on[_MONDAY] > 1) & (on[_FRIDAY] + on[_SATURDAY] == 0) & evening] = 1
            early = ~evening & ((hour > 0) | (self._zone is None))
            shift[(on[_SATURDAY] > 1) & (on[_FRIDAY] > 1) & (on[_SUNDAY] + on[_MONDAY] == 0) & early] = -1
        self._origins[symbols] = origin - shift * DAY
        self.timed |= bool(hour.any())

    def _last_days(self, days: Ints) -> Ints:
        """The last day of bars of a week or a month. Some vendors stamp these with it already."""
        length = self._length or DAY
        if length <= DAY:
            return days
        months = days.astype("M8[D]").astype("M8[M]")
        if self._stamped_first is None:
            late = days - months.astype("M8[D]").astype(np.int64) > 20
            late = late if length % MONTH == 0 else (weekdays(days) == _FRIDAY) & (length == 7 * DAY)
            self._stamped_first = bool(late.mean() < 0.5)
        if not self._stamped_first:
            return days
        if length % MONTH == 0:
            return np.asarray((months + length // MONTH).astype("M8[D]").astype(np.int64) - 1)
        return days + round(length / DAY) - 1
