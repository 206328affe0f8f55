"""The stamps of messages, as UTC nanoseconds. A stamp that cannot be read raises ValueError or TypeError."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from ted_stream.market.durations import DAY, MILLISECOND, SECOND

# 1971 to 2191. Within these years the size of an epoch stamp tells its unit.
_EARLIEST, _LATEST = 365 * DAY, 7_000_000_000 * SECOND
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NUMBER = re.compile(r"\d{9,19}(\.\d{1,20})?")
_ISO = re.compile(r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?)(?:[.,](\d+))? ?(Z|[+-][\d:]{2,5})?")


def any_stamp(value: Any, zone: tzinfo = UTC) -> int:
    """ISO 8601 or a datetime, read in `zone` if it has no offset; or epoch seconds, ms, µs or ns."""
    if type(value) is int or type(value) is float:
        return from_epoch(value)
    if isinstance(value, datetime | np.datetime64):
        return from_iso(value.isoformat() if isinstance(value, datetime) else str(value), zone)
    if not isinstance(value, str):
        return from_epoch(value.item() if isinstance(value, np.generic) else value)
    return from_epoch(Fraction(value)) if _NUMBER.fullmatch(value) else from_iso(value, zone)


def from_epoch(value: Any) -> int:
    if type(value) is int and 100_000_000_000 <= value < 7_000_000_000_000:
        return value * MILLISECOND
    unit = SECOND if value < 1e10 else MILLISECOND if value < 1e13 else 1000 if value < 1e16 else 1
    if isinstance(value, float):  # its digits below a microsecond are noise, which could cross a grid point
        return _checked(round(Fraction(value) * unit / 1000) * 1000)
    return _checked(int(value * unit))


def from_iso(text: str, zone: tzinfo = UTC) -> int:
    if text[19:20] == "." and text[-1] == "Z" and (digits := text[20:-1]).isdecimal():
        return _whole_seconds(text[:19], UTC) + int(digits[:9].ljust(9, "0"))
    if (parts := _ISO.fullmatch(text.strip().upper())) is None:
        raise ValueError(f"{text[:40]!r} is not a time")
    whole, digits, offset = parts.groups("")
    return _whole_seconds(whole + offset, zone) + int(digits[:9].ljust(9, "0"))


def to_iso(time: int, decimals: int = 9) -> str:
    """Rounded up, so that the tick stays in its interval (start, end]."""
    unit = 10 ** (9 - decimals)
    seconds, fraction = divmod(-(-time // unit), 10**decimals)
    return f"{_spelled(seconds)}.{fraction:0{decimals}}Z"


@lru_cache(maxsize=256)
def _whole_seconds(text: str, zone: tzinfo) -> int:
    moment = datetime.fromisoformat(text)
    since = moment.replace(tzinfo=moment.tzinfo or zone) - _EPOCH
    return _checked(since // timedelta(seconds=1) * SECOND)


@lru_cache(maxsize=256)
def _spelled(seconds: int) -> str:
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}"


def _checked(time: int) -> int:
    if not _EARLIEST <= time < _LATEST:
        raise ValueError("the time is not between 1971 and 2191")
    return time
