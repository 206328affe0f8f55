"""Time stamps, as text or numbers, to nanoseconds.

A column of text holds few shapes, a shape being a cell with every digit made a 9. Each shape is matched
once, and the digits of all its cells are then read from the matched positions together.
"""

import functools
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ted_stream.arrays import Bools, Ints
from ted_stream.errors import InputError
from ted_stream.market.durations import DAY
from ted_stream.sources.files.cells.table import Array, as_text
from ted_stream.sources.files.options import UNITS

# In place of a stamp: a cell without digits, one that cannot be read, and a time that cannot be meant.
BLANK, BAD, ABSURD = (int(np.iinfo(np.int64).min) + code for code in range(3))
FIRST_YEAR, LAST_YEAR = 1901, 2099
EARLIEST, LATEST = (int(np.datetime64(str(year), "ns").astype(int)) for year in (FIRST_YEAR, LAST_YEAR + 1))
_FIRST_EPOCH = 10**17  # March 1973: from here to LATEST, the size of a number tells its unit
_EXCEL_EPOCH = 25_569  # the serial number of 1 January 1970

_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_NAME = "(?P<name>" + "|".join(f"{month[:3]}(?:{month[3:]}|T)?" for month in _MONTHS.split()) + r")\.?"
_DATES = (
    r"(?P<Y>9999)[-/.](?P<m>99?)[-/.](?P<d>99?)",
    r"(?P<Y>9999)(?P<m>99)(?P<d>99)",
    r"(?P<Y>999)/(?P<m>99)/(?P<d>99)",  # Taiwan counts its years from 1912
    r"(?P<a>99?)(?P<mark>[-/.])(?P<b>99?)[-/.](?P<Y>9999|99)(?!9)",
    rf"(?P<d>99?)\.?[-/ ]?{_NAME}[-/, ]*(?P<Y>9999|99)(?!9)",
    rf"{_NAME}[- ](?P<d>99?)[-, ]+(?P<Y>9999)",
    rf"(?P<Y>9999)[-/ ]{_NAME}[-/ ](?P<d>99?)",
)
_CLOCKS = (
    r"(?P<H>99?):(?P<M>99)(?::(?P<S>99)(?:[.,:](?P<f>9+))?)? ?(?P<half>[AP]M)?",
    r"(?P<H>99)(?P<M>99)(?:(?P<S>99)(?:(?:\.| (?=9{7}))?(?P<f>9+)|\.)?)?",
)
# Only abbreviations with one meaning: CST, IST and BST have several.
ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8}
ZONE_HOURS |= {"PDT": -7, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9}
_OFFSET = (
    rf" ?(?P<abbreviation>{'|'.join(ZONE_HOURS)})? ?(?:(?P<sign>[-+])(?P<oH>99?)(?::?(?P<oM>99))?)?"
    r"(?: ?\[?(?P<zone>[A-Z]+/[A-Z_/]+)\]?)?"
)
_WEEKDAY = r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?"
# A month stands for its last day.
_WHOLE_MONTHS = (r"(?P<Y>9999)[-/M](?P<m>99)", r"(?P<m>99)/(?P<Y>9999)", rf"{_NAME}[-, ]*(?P<Y>9999)")
_FORMS = [_WEEKDAY + date for date in _DATES + _WHOLE_MONTHS] + [
    rf"{_WEEKDAY}{date}(?:[TD_:-]|,? +)?{clock}{_OFFSET}" for date in _DATES for clock in _CLOCKS
]
_CLOCK = re.compile(_CLOCKS[0] + _OFFSET)
NO_DAYS = r"^0 ?(?:D|days?,? )"  # before a time of day that is written as a span
_NUMBER = re.compile(r"(?P<whole>9{1,20})(?:[.,](?P<f>9*))?")
_EXPONENT = re.compile(r"-?9+(?:[.,]9*)?E[-+]?9+|-9+(?:\.9*)?")
_TO_SHAPE = bytes.maketrans(b"012345678abcdefghijklmnopqrstuvwxyz", b"999999999ABCDEFGHIJKLMNOPQRSTUVWXYZ")
_ASIAN_DATE = r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]"
_LONGEST = 70

Digits = NDArray[np.uint8]


@dataclass(frozen=True)
class StampForm:
    """What the cells alone do not tell."""

    day_first: bool = False
    compact: bool = False  # a run of digits is a date such as 20240301, not a count
    unit: str | None = None  # of counts; None: told by their size
    format: str | None = None


@dataclass
class Stamps:
    time: Ints  # since 1970 in UTC, or, where `naive`, on a wall clock
    naive: Bools | bool
    zone: str | None = None  # the zone that the stamps name


def match_date(cell: str) -> re.Match[str] | None:
    """How a cell reads as a date, with or without a time. The match is on its shape."""
    cell = cell if cell.isascii() else re.sub(_ASIAN_DATE, r"\1-\2-\3", cell)
    return _match(_shape(cell)) if len(cell) <= _LONGEST else None


def is_date(cell: str) -> bool:
    return match_date(cell) is not None


def stated_offset(cell: str) -> int | None:
    """The nanoseconds by which a stamp's text says that its clock is ahead of UTC; None for none, and for UTC."""
    match = re.search(r":\d\d(?:\.\d+)? ?(?:GMT|UTC)?([-+])(\d\d):?(\d\d)?$", cell)
    minutes = match and int(match[1] + "1") * (60 * int(match[2]) + int(match[3] or 0))
    return minutes * 60 * 10**9 if minutes else None


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day alone."""
    return bool(_CLOCK.fullmatch(_shape(re.sub(NO_DAYS, "", cell))))


def parse(column: Array, form: StampForm) -> Stamps:
    """A column of any type as stamps."""
    kind = column.type
    if pa.types.is_date(kind):
        column = column.cast(kind := pa.timestamp("ms"))
    if pa.types.is_timestamp(kind):
        return Stamps(_scaled(column.view(pa.int64()), kind.unit), kind.tz is None, kind.tz)
    if form.format:
        return _by_format(pc.utf8_trim_whitespace(as_text(column)), form.format)
    if pa.types.is_integer(kind) and not form.compact and form.unit != "excel":
        return Stamps(_scaled(column.cast(pa.int64(), safe=False), form.unit), False)
    if pa.types.is_floating(kind) and not form.compact:
        return Stamps(_from_floats(column.to_numpy(zero_copy_only=False), form.unit), form.unit == "excel")
    return _from_text(as_text(column), form)


def _shape(cell: str) -> str:
    return cell.encode(errors="replace").translate(_TO_SHAPE).decode()


@functools.lru_cache(4096)
def _match(shape: str) -> re.Match[str] | None:
    return next((match for form in _FORMS if (match := re.fullmatch(form, shape))), None)


def _scaled(column: Array, unit: str | None) -> Ints:
    counts: Ints = (column.fill_null(0) if column.null_count else column).to_numpy()
    time = _from_counts(counts, unit)
    return (
        np.where(column.is_null().to_numpy(zero_copy_only=False), BLANK, time) if column.null_count else time
    )


def _unit_sizes(counts: NDArray[np.int64 | np.float64], unit: str | None) -> Ints:
    """Nanoseconds in each count's unit, or 0 where it makes an absurd time."""
    sizes = np.zeros(len(counts), np.int64)
    for size in [UNITS[unit]] if unit else UNITS.values():
        sizes[(counts >= (EARLIEST if unit else _FIRST_EPOCH) // size) & (counts < LATEST // size)] = size
    return sizes


def _from_counts(counts: Ints, unit: str | None, billionths: Ints | None = None) -> Ints:
    if len(counts) and billionths is None:
        low, high = _unit_sizes(np.array([counts.min(), counts.max()]), unit)
        if low == high != 0:
            return counts if low == 1 else counts * low
    sizes = _unit_sizes(counts, unit)
    part = 0 if billionths is None else billionths * sizes // 10**9
    return np.where(sizes > 0, counts * sizes + part, ABSURD)


def _from_floats(values: NDArray[np.float64], unit: str | None) -> Ints:
    """Rounded to what a double can hold: microseconds, or milliseconds for a spreadsheet's days."""
    counts = values.astype(np.float64)
    if unit == "excel":
        counts, unit = np.round((counts - _EXCEL_EPOCH) * (DAY // 10**6)), "ms"
    sizes = _unit_sizes(counts, unit)
    counts = np.where(sizes > 0, counts, 0)
    floor = np.floor(counts)
    time = floor.astype(np.int64) * sizes + np.round((counts - floor) * sizes).astype(np.int64)
    time = np.where(np.abs(time) > 2**53, (time + 500) // 1000 * 1000, time)
    return np.where(np.isnan(values), BLANK, np.where(sizes > 0, time, ABSURD))


def _by_format(text: Array, form: str) -> Stamps:
    aware = "%z" in form.lower()
    try:
        parsed = pd.to_datetime(text.to_pandas(), format=form, errors="coerce", utc=aware)
    except (ValueError, re.error) as error:
        raise InputError(f"--time-format {form!r} cannot be used: {error}") from None
    time = parse(pa.array(parsed), StampForm()).time
    has_digits = pc.match_substring_regex(text, r"\d").fill_null(False).to_numpy(zero_copy_only=False)
    return Stamps(np.where((time == BLANK) & has_digits, BAD, time), not aware)


def _from_text(text: Array, form: StampForm) -> Stamps:
    text = pc.utf8_trim(text.fill_null(""), " \t\0\u00a0\ufeff'")
    if len(text) and not text[len(text) // 2].as_py().isascii():
        text = pc.replace_substring_regex(text, _ASIAN_DATE, r"\1-\2-\3")
    naive = np.ones(len(text), np.bool_)
    stamps = Stamps(np.full(len(text), BLANK), naive)
    _, bounds, content = text.buffers()
    if content is None or not content.size or not len(text):
        return stamps
    starts = np.frombuffer(bounds, np.int32, len(text), 4 * text.offset)
    data = np.frombuffer(content, np.uint8)
    masked = pa.py_buffer(content.to_pybytes().translate(_TO_SHAPE))
    shapes = pa.Array.from_buffers(pa.string(), len(text), [None, bounds, masked], offset=text.offset)
    shapes = shapes.dictionary_encode()
    codes = shapes.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, rows in zip(shapes.dictionary.to_pylist(), groups, strict=True):
        if "9" not in shape:
            continue
        number = None if form.compact else _NUMBER.fullmatch(shape)
        counted = number or (not form.compact and _EXPONENT.fullmatch(shape))
        match = number or (_match(shape) if len(shape) <= _LONGEST else None)
        if counted and (form.unit == "excel" or not number):
            floats = pc.replace_substring(text.take(rows), ",", ".").cast(pa.float64()).to_numpy()
            stamps.time[rows], naive[rows] = _from_floats(floats, form.unit), form.unit == "excel"
        elif match is None:
            stamps.time[rows] = BAD
        else:
            digits = np.lib.stride_tricks.sliding_window_view(data, len(shape))[starts[rows]].T - ord("0")
            if number:
                stamps.time[rows], naive[rows] = _from_digits(digits, number, form.unit), False
                continue
            stamps.time[rows], naive[rows] = _from_fields(digits, match, form.day_first)
            if zone := match.groupdict().get("zone"):
                if naive[rows[0]] and stamps.zone not in (None, zone):
                    stamps.time[rows] = BAD
                stamps.zone = stamps.zone or zone
    return stamps


def _field(digits: Digits, match: re.Match[str], name: str) -> Ints:
    """The number at a group's place, a fraction in billionths. `digits` is (position, cell)."""
    start, stop = match.span(name) if match.groupdict().get(name) else (0, 0)
    stop = min(stop, start + 9) if name == "f" else stop
    value = np.zeros(digits.shape[1], np.int64)
    for position in range(start, stop):
        value *= 10
        value += digits[position]
    return value * 10 ** (9 - (stop - start)) if name == "f" else value


def _from_digits(digits: Digits, match: re.Match[str], unit: str | None) -> Ints:
    if len(match["whole"]) > 19:
        return np.full(digits.shape[1], ABSURD)
    counts = _field(digits, match, "whole")
    return np.where(counts < 0, ABSURD, _from_counts(counts, unit, _field(digits, match, "f")))


def _from_fields(digits: Digits, match: re.Match[str], day_first: bool) -> tuple[Ints, bool]:
    """The stamps of one shape, and whether they are naive."""
    groups = match.groupdict()
    read = functools.partial(_field, digits, match)
    year = read("Y")
    if len(match["Y"]) == 2:
        year += np.where(year < 69, 2000, 1900)
    year += 1911 * (len(match["Y"]) == 3)
    if "a" in groups:
        day, month = (read("a"), read("b")) if day_first else (read("b"), read("a"))
    elif "name" in groups:
        day, month = (
            read("d"),
            np.full(len(year), [m[:3] for m in _MONTHS.split()].index(match["name"][:3]) + 1),
        )
    else:
        day, month = read("d"), read("m")
    hour, minute, second = read("H"), read("M"), read("S")
    months = (np.clip(year, FIRST_YEAR, LAST_YEAR) - FIRST_YEAR) * 12 + np.clip(month, 1, 12) - 1
    if "d" not in groups and "a" not in groups:
        day = _MONTH_STARTS[months + 1] - _MONTH_STARTS[months]
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (minute < 60) & (second <= 60)
    if groups.get("half"):
        valid &= hour <= 12
        hour = hour % 12 + (12 if match["half"] == "PM" else 0)
    valid &= (hour < 24) | ((hour == 24) & (minute == 0) & (second == 0))
    days = _MONTH_STARTS[months] + day - 1
    valid &= days < _MONTH_STARTS[months + 1]
    seconds = days * 86_400 + hour * 3600 + minute * 60 + second
    if groups.get("sign"):
        valid &= (read("oH") <= 14) & (read("oM") < 60)
        seconds -= (read("oH") * 3600 + read("oM") * 60) * (1 if match["sign"] == "+" else -1)
    elif groups.get("abbreviation"):
        seconds -= ZONE_HOURS[match["abbreviation"]] * 3600
    time = np.where(valid, seconds * 10**9 + read("f"), BAD)
    time[(year < FIRST_YEAR) | (year > LAST_YEAR)] = ABSURD
    return time, not (groups.get("sign") or groups.get("abbreviation"))


_MONTH_STARTS = (
    np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)
)
