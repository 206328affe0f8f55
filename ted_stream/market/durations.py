"""Lengths of time, as whole nanoseconds and as people write them."""

import re
from datetime import timedelta
from fractions import Fraction

from ted_stream.errors import InputError

MILLISECOND = 1_000_000
SECOND = 1000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
# The calendar's mean month. It is no whole number of days, so it can stand for calendar months.
MONTH = 2_629_746 * SECOND
LONGEST_CLOSURE = 11 * DAY  # of a market for its holidays: Shanghai's and Taipei's at the lunar new year
NEVER = -(2**62)  # earlier than any tick, yet safe to subtract from one
_LONGEST = 3660 * DAY

_SPELLINGS = {
    MONTH: "mo month months",
    7 * DAY: "w wk week weeks",
    DAY: "d day days",
    HOUR: "h hr hrs hour hours",
    MINUTE: "min m mins minute minutes t",
    SECOND: "s sec secs second seconds",
    MILLISECOND: "ms millisecond milliseconds",
}
_UNITS = {word: size for size, words in _SPELLINGS.items() for word in words.split()}
_PART = re.compile(r"(\d{1,20}(?:\.\d{1,20})?)\s*([A-Za-z]+)\s*")


def parse_duration(value: str | timedelta, name: str) -> int:
    """Nanoseconds in "5min", "1h30min" or a timedelta. `name` is the setting, for the error."""
    length = _length(value)
    if length is None:
        raise InputError(f"{name} must be a duration such as 30s, 5min, 1h, 1d or 1mo, not {value!r}")
    if not MILLISECOND <= length <= _LONGEST:
        raise InputError(f"{name} must lie between 1ms and 10 years, not {value}")
    return length


def format_duration(length: int) -> str:
    for size in (MONTH, DAY, HOUR, MINUTE, SECOND):
        if length % size == 0:
            return f"{length // size}{_SPELLINGS[size].split()[0]}"
    return f"{length / MILLISECOND:.15g}ms"


def _length(value: object) -> int | None:
    if isinstance(value, timedelta):
        return value // timedelta(microseconds=1) * 1000
    text = str(value).strip()
    if text.lower() in _UNITS and len(text) > 2:  # "hour"
        return _UNITS[text.lower()]
    parts = _PART.findall(text)
    # A capital M is a month to pandas and a minute to MetaTrader.
    if not parts or _PART.sub("", text) or any(u == "M" or u.lower() not in _UNITS for _, u in parts):
        return None
    return round(sum(Fraction(number) * _UNITS[unit.lower()] for number, unit in parts))
