"""Local days and trading sessions, as UTC nanoseconds.

A stamp marks the end of what it describes, so a day or a session is the span (start, end].
"""

from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from ted_stream.arrays import Ints
from ted_stream.errors import InputError, log_warning, unknown_name
from ted_stream.market.durations import SECOND

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
ONE_DAY = timedelta(days=1)
_YEARS_AT_ONCE = 4
_LAST_DAY = date(2200, 1, 1)


class Hours:
    """The days of a time zone and, if a calendar of exchange_calendars is named, its sessions."""

    def __init__(self, zone: str, calendar: str | None = None) -> None:
        try:
            self.zone = ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise unknown_name("time zone", zone, sorted(available_timezones())) from None
        self.calendar = calendar

    def local(self, time: int) -> datetime:
        return (EPOCH + timedelta(microseconds=int(time) // 1000)).astimezone(self.zone)

    def midnight(self, day: date) -> int:
        return int(datetime(day.year, day.month, day.day, tzinfo=self.zone).timestamp()) * SECOND

    def day_start(self, day: date) -> int:
        """Local midnight, or the opening of the day's session if that is on the evening before."""
        opens, _ = self.sessions(day, day)
        return min(self.midnight(day), int(opens[0])) if len(opens) else self.midnight(day)

    def day_of(self, time: int) -> date:
        day = self.local(time - 1).date()
        return day + ONE_DAY if time > self.day_start(day + ONE_DAY) else day

    def sessions(self, first: date, last: date) -> tuple[Ints, Ints]:
        """Opens and closes from day `first` to `last`; a lunch break splits a session in two."""
        found = [np.empty((3, 0), np.int64)]
        if self.calendar is not None:
            for block in range(first.year // _YEARS_AT_ONCE, last.year // _YEARS_AT_ONCE + 1):
                table = _sessions(self.calendar, block * _YEARS_AT_ONCE)
                left, right = np.searchsorted(table[0], [first.toordinal(), last.toordinal() + 1])
                found.append(table[:, left:right])
        _, opens, closes = np.concatenate(found, axis=1)
        return opens, closes

    def require_known(self, day: date) -> None:
        """Refuse a day before the calendar begins, and warn of one whose holidays it does not know yet."""
        if self.calendar is None:
            return
        first, last = _bounds(self.calendar)
        if day < first:
            raise InputError(
                f"there are prices on {day}, but the calendar {self.calendar} begins on {first}; "
                "leave the calendar out"
            )
        if day > last:
            _warn_of_end(self.calendar, last)


@cache
def _warn_of_end(code: str, last: date) -> None:
    log_warning(
        f"the calendar {code} ends on {last}: later days get its usual hours, and a holiday counts as a "
        "day without prices. Upgrade exchange_calendars for the holidays"
    )


@cache
def find_calendar(name: str) -> tuple[str, str]:
    """The code and the time zone of a calendar, given its code or an alias such as NYSE."""
    import exchange_calendars

    names = {known.upper(): known for known in exchange_calendars.get_calendar_names()}
    if name.upper() not in names:
        raise unknown_name("calendar", name, names.values())
    code = exchange_calendars.resolve_alias(names[name.upper()])
    return code, str(_calendar(code).tz)


@cache
def _calendar(code: str) -> Any:
    import exchange_calendars

    # The default span is counted from today, so it serves only for the calendar's zone and bounds.
    return exchange_calendars.get_calendar(code)


def _bounds(code: str) -> tuple[date, date]:
    first, last = _calendar(code).bound_min(), _calendar(code).bound_max()
    return first.date() if first else date(1800, 1, 1), last.date() if last else _LAST_DAY


@lru_cache(maxsize=32)
def _sessions(code: str, year: int) -> Ints:
    """(3, sessions): the day's ordinal, the open and the close, for some years from `year` on."""
    first, last = max(_bounds(code)[0], date(year, 1, 1)), date(year + _YEARS_AT_ONCE - 1, 12, 31)
    last = min(last, _LAST_DAY)
    if first >= last:
        return np.empty((3, 0), np.int64)
    # Some holidays are known only a year ahead. The weekdays and the hours go on without them.
    endless = type(code, (type(_calendar(code)),), {"bound_max": classmethod(lambda _: None)})
    schedule = endless(start=first.isoformat(), end=last.isoformat()).schedule
    days = np.array([day.toordinal() for day in schedule.index], np.int64)
    opens, pauses, resumes, closes = (
        schedule[column].to_numpy("datetime64[ns]").astype(np.int64)
        for column in ("open", "break_start", "break_end", "close")
    )
    lunch = (opens < pauses) & (pauses < resumes) & (resumes < closes)
    mornings = np.array([days, opens, np.where(lunch, pauses, closes)])
    table = np.concatenate([mornings, np.array([days, resumes, closes])[:, lunch]], axis=1)
    return table[:, np.argsort(table[1])]
