"""Every override of what the file reader would otherwise work out."""

import codecs
import datetime
import math
import re
import zoneinfo
from dataclasses import dataclass

from ted_stream.errors import InputError, unknown_name
from ted_stream.market.durations import parse_duration
from ted_stream.sources.files.vendors.catalogue import VENDORS

UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_CHOICES = {
    "vendor": (*dict.fromkeys(vendor.name for vendor in VENDORS), "generic"),
    "layout": ("long", "wide"),
    "prices": ("trades", "quotes"),
    "conditions": ("regular", "all"),
    "bar_stamp": ("start", "end"),
    "time_unit": (*UNITS, "excel"),
    "ambiguous": ("earlier", "later", "drop"),
    "decimal": (".", ","),
    "bad_rows": ("stop", "skip"),
}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read price files. None leaves the choice to the reader; docs/files.md describes each field."""

    tz: str | None = None  # zone of stamps that state none
    default_tz: str | None = None  # used when neither `tz` nor the vendor gives one
    vendor: str | None = None
    layout: str | None = None
    columns: str | None = None  # comma-separated names, for a file without a header
    time_column: str | None = None
    date_column: str | None = None
    symbol_column: str | None = None
    price_column: str | None = None
    bid_column: str | None = None
    ask_column: str | None = None
    symbol_pattern: str | None = None  # regular expression that finds the symbol in a file's path
    prices: str | None = None
    price_scale: float | None = None  # the file's numbers are prices times this
    conditions: str | None = None
    bar_stamp: str | None = None
    bar_length: str | datetime.timedelta | None = None
    time_unit: str | None = None
    time_format: str | None = None  # as for strptime
    date: str | None = None  # the day of a file that has only times of day
    day_first: bool | None = None
    ambiguous: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    bad_rows: str | None = None

    def __post_init__(self) -> None:
        for field, choices in _CHOICES.items():
            if (value := getattr(self, field)) is not None:
                if str(value).lower() not in choices:
                    raise unknown_name(f"--{field.replace('_', '-')}", value, choices)
                object.__setattr__(self, field, str(value).lower())
        for field, normal in _NORMAL_FORMS.items():
            if (value := getattr(self, field)) is not None:
                object.__setattr__(self, field, normal(str(value)))
        if self.price_scale is not None and not 0 < self.price_scale < math.inf:
            raise InputError(f"--price-scale must be a positive number, not {self.price_scale}")
        if self.skip_rows is not None and self.skip_rows < 0:
            raise InputError(f"--skip-rows cannot be negative: {self.skip_rows}")
        if self.bar_length is not None:
            parse_duration(self.bar_length, "--bar-length")


def zone_name(text: str) -> str:
    """The IANA name of a zone given in any letter case, or as whole hours from UTC."""
    text = text.strip()
    if text.upper() in ("UTC", "Z", "GMT", "ETC/UTC"):
        return "UTC"
    if match := re.fullmatch(r"(?:UTC|GMT)?([+-]\d\d?)(?::?00)?", text, re.IGNORECASE):
        # The Etc zones carry the opposite sign.
        text = f"Etc/GMT{-int(match[1]):+d}" if int(match[1]) else "UTC"
    try:
        return zoneinfo.ZoneInfo(text).key
    except (KeyError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
    for name in known:
        if text.lower() == name.lower():
            return name
    cities = [name for name in known if name.lower().endswith("/" + text.lower().replace(" ", "_"))]
    raise unknown_name("time zone", text, cities or ["America/New_York", "Europe/London", "UTC", *known])


def _encoding(text: str) -> str:
    try:
        "".encode(text)  # also refuses codecs that are not for text
        return codecs.lookup(text).name
    except (LookupError, ValueError):
        raise InputError(f"unknown --encoding {text!r}; try utf-8, utf-16, cp1252, cp1251 or gbk") from None


def _delimiter(text: str) -> str:
    text = _DELIMITERS.get(text.lower(), text)
    if len(text) != 1 or not text.isascii() or text.isalnum() or text in '"\r\n\0':
        raise InputError(f"--delimiter must be one punctuation mark, tab or space, not {text!r}")
    return text


def _date(text: str) -> str:
    try:
        return datetime.date.fromisoformat(text).isoformat()
    except ValueError:
        raise InputError(f"--date {text!r} is not a date such as 2024-03-01") from None


def _pattern(text: str) -> str:
    try:
        return re.compile(text).pattern
    except re.error as error:
        raise InputError(f"--symbol-pattern {text!r} is not a regular expression: {error}") from None


_NORMAL_FORMS = {
    "tz": zone_name,
    "default_tz": zone_name,
    "encoding": _encoding,
    "delimiter": _delimiter,
    "date": _date,
    "symbol_pattern": _pattern,
}
