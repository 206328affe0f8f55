"""Finding the columns that tell the time, and how they are written."""

import re
from collections import Counter
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa

from ted_stream.errors import InputError
from ted_stream.market.durations import DAY
from ted_stream.sources.files.cells.numbers import NINES, to_floats
from ted_stream.sources.files.cells.stamps import (
    ABSURD,
    BAD,
    NO_DAYS,
    StampForm,
    match_date,
    parse,
)
from ted_stream.sources.files.cells.table import Table
from ted_stream.sources.files.detect.clock import Clock
from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.symbols import date_in_path
from ted_stream.sources.files.options import UNITS, ReadOptions
from ted_stream.sources.files.read_log import ReadLog, shown
from ted_stream.sources.files.vendors.vocabulary import (
    COUNTER_LIKE,
    OTHER_DATES,
    ROLE_OF,
    TICKER_LIKE,
    TIME_LIKE,
)

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(Z|[-+]\d\d(?::?\d\d)?)?")
_COMPACT = re.compile(r"(?:19|20)\d\d(?:0\d|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?(?:\.0)?")
_MONTH = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:\.0)?")
_CLOCK_LIKE = re.compile(r"[0-2]?\d[^\d.,/-]+[0-5]\d(?:\D|$)")
_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_CLOCK_PARTS = ("hour", "minute")
_SERIAL = re.compile(r"[2-6]\d{4}(?:\.\d+)?")
_HHMMSS = re.compile(r"(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d+)?")
_YEAR_1980 = 3652 * DAY  # 235959999, taken for a count since 1970, lies before it


def find_clock(columns: Columns, options: ReadOptions, read_log: ReadLog) -> Clock:
    """Work out a table's clock from its names and its sample."""
    if (told := columns.chosen(options.time_column)) is not None:
        return _clock_of(told, columns, options, read_log)
    parts = [columns.keys.index(name) for name in takewhile(columns.keys.__contains__, _DATE_PARTS)]
    if len(parts) in (2, 3, 5, 6) and all(map(columns.is_whole, parts)) and not _has_stamps(columns):
        return Clock(parts[0], StampForm(), parts=tuple(parts))
    clock = _clock_of(_moving_column(columns, _time_column(columns, options)), columns, options, read_log)
    finer = _finer_column(clock, columns)
    return clock if finer is None else _clock_of(finer, columns, options, read_log)


def _has_stamps(columns: Columns) -> bool:
    contents = ((columns.content(index), name) for index, name in enumerate(columns.keys))
    return any(
        each in ("date", "clock") or (each == "epoch" and TIME_LIKE.search(name)) for each, name in contents
    )


def _moving_column(columns: Columns, time: int) -> int:
    """Another column of dates, if this one is an expiry, or never changes, as the time of a download."""
    is_fact = bool(OTHER_DATES.search(columns.keys[time]))
    if columns.content(time) == "clock" or not (is_fact or len(set(columns.cells(time))) == 1):
        return time
    for index in range(len(columns.names)):
        if index != time and columns.content(index) == "date" and not OTHER_DATES.search(columns.keys[index]):
            named = columns.keys[index] in ROLE_OF or columns.keys[time] not in ROLE_OF
            if is_fact or (named and len(set(columns.cells(index))) >= 8):
                return index
    return time


def _finer_column(clock: Clock, columns: Columns) -> int | None:
    """Where the stamps are mere dates, the column that holds the time of day. One that is unreadable stops."""
    if any(re.search(r":\d*[1-9]", cell) for cell in columns.cells(clock.time)[:5]):
        return None
    others = [index for index in range(len(columns.names)) if index not in clock.columns]
    timed = [
        at for at in others if _is_time_like(columns, at) or _CLOCK_LIKE.match(columns.table.sample[at][0])
    ]
    if not timed:
        return None
    days = clock.sampled(columns.table)
    if (days[days > ABSURD] % DAY).any():
        return None
    repeating = 2 * len(set(days.tolist())) <= len(days)
    for index in timed:
        cells, content = columns.cells(index), columns.content(index)
        if content == "clock" and repeating:
            return index
        if content in ("date", "epoch") and repeating:
            time = Clock(index, replace(clock.form, compact=False)).sampled(columns.table)
            if np.mean((np.abs(time - days) < 2 * DAY) & (time % DAY != 0)) > 0.9:
                return index
        named = repeating or ROLE_OF.get(columns.keys[index]) == "time"
        if columns.keys[index] in _CLOCK_PARTS and repeating:
            raise columns.refusal("its time of day is spread over several columns", "join them, as in 09:30")
        if content == "text" and named and len(set(cells)) > 1 and re.search(r"\d\D*\d\D*\d", cells[0]):
            raise _unreadable(columns, index)
    return None


def _is_time_like(columns: Columns, index: int) -> bool:
    name = columns.keys[index]
    if name in _CLOCK_PARTS or columns.content(index) == "clock":
        return True
    return ROLE_OF.get(name) == "time" or bool(name not in ROLE_OF and TIME_LIKE.search(name))


def _unreadable(columns: Columns, index: int) -> InputError:
    return InputError(
        f"{columns.table.label}: cannot read {shown(columns.cells(index)[0])} in {columns.title(index)} as a "
        "time; give its form with --time-format, or another column with --time-column"
    )


def _are_months(columns: Columns, index: int) -> bool:
    """Whether a column holds months such as 202403, which a time of day never passes through in this way."""
    cells = columns.cells(index)
    return bool(cells) and all(map(_MONTH.fullmatch, cells)) and columns.keys[index] != "time"


def _is_long_time_of_day(time: int, columns: Columns, options: ReadOptions) -> bool:
    """Whether numbers as long as counts since 1970 are too small for that, and have a date to go with."""
    cells = columns.cells(time)
    cell = cells[len(cells) // 2]
    if (
        not cell.isdecimal()
        or parse(pa.array([cell]), StampForm()).time[0] >= _YEAR_1980
        or _all_dates(cells)
    ):
        return False
    return _with_dates(Clock(time, StampForm()), columns, options, 1).since_midnight is not None


def _clock_of(time: int, columns: Columns, options: ReadOptions, read_log: ReadLog) -> Clock:
    cells, content = columns.cells(time), columns.content(time)
    unit = options.time_unit or columns.vendor.time_unit
    if unit is None and not options.time_format and options.date_column is None:
        if _are_months(columns, time):
            return Clock(time, StampForm(), months=True)
        if columns.table.in_workbook and cells and all(map(_SERIAL.fullmatch, cells)):
            unit = "excel"
    size = DAY if unit == "excel" else UNITS.get(unit or "", 0)
    small = content == "number" or (content == "epoch" and size > 0)
    small = small and size * float(np.nanmedian(np.append(to_floats(pa.array(cells), ".")[0], 0))) < 2 * DAY
    small = small or (content == "epoch" and unit is None and _is_long_time_of_day(time, columns, options))
    spans = content == "clock" and bool(re.match(NO_DAYS, cells[0]))
    clock = Clock(time, StampForm(unit=unit, format=options.time_format), spans=spans)
    if content == "clock" or small or options.date_column is not None:
        clock = _with_dates(clock, columns, options, size if content != "clock" else 0)
    dates = cells if clock.date is None else columns.cells(clock.date)
    if options.time_format:
        return clock
    if clock.date is not None or clock.day is not None:
        clock = replace(clock, form=replace(clock.form, compact=True))
    elif content == "number" and unit is None:
        hint = (
            "excel if it counts a spreadsheet's days"
            if cells and re.fullmatch(r"[345]\d{4}([.,]\d+)?", cells[0])
            else "s, ms, us, ns or excel"
        )
        raise InputError(
            f"{columns.table.label}: cannot tell what time {shown(cells[0])} in {columns.title(time)} is; "
            f"give --time-unit ({hint}), and --date if it counts from midnight"
        )
    elif (
        content == "epoch"
        and all(re.fullmatch(r"\d[.,]\d{1,5}[eE]\+\d\d", cell) for cell in cells)
        and columns.table.delimiter
    ):
        raise InputError(
            f"{columns.table.label}: stamps such as {shown(cells[0])} have lost their last digits, as when a "
            "spreadsheet saves large numbers; export the file again with that column as text"
        )
    elif cells and unit is None and all(map(_COMPACT.fullmatch, cells)) and _all_dates(cells):
        clock = replace(clock, form=replace(clock.form, compact=True))
    elif cells and unit != "excel" and all(cell.isdecimal() for cell in cells):
        clock = replace(clock, arrow_type=pa.int64())
    elif cells and (iso := _ISO.fullmatch(cells[len(cells) // 2])):
        clock = replace(clock, arrow_type=pa.timestamp("ns", "UTC" if iso[1] else None))
    from_zero = len(set(cells)) > 1 and all(cell.startswith("1970-01-") for cell in cells)
    return _with_day_order(replace(clock, near_zero=small or from_zero), dates, columns, options, read_log)


def _all_dates(cells: list[str]) -> bool:
    return bool((parse(pa.array(cells), StampForm(compact=True)).time > ABSURD).all())


def _time_column(columns: Columns, options: ReadOptions) -> int:
    told = options.time_format is not None or options.time_unit is not None
    named = list(columns.named("end", "start", "time", "date"))
    everything = range(len(columns.names))
    dated = any(columns.content(index) == "date" for index in everything)
    for index in named:
        content = columns.content(index)
        may_be_ticker = dated and columns.keys[index] in TICKER_LIKE - {"time"}
        if (
            content in ("date", "clock", "epoch")
            or (content == "number" and not may_be_ticker)
            or (told and content == "text")
        ):
            is_split = (
                content != "clock" and index + 1 in everything and columns.content(index + 1) == "clock"
            )
            return (
                index + 1
                if is_split and not any(re.search(r":\d*[1-9]", cell) for cell in columns.cells(index))
                else index
            )
    for wanted in ("clock", "date"):
        for index in everything:
            if columns.content(index) == wanted:
                return index
    # An id or a volume can have as many digits as a count of seconds.
    epochs = [index for index in everything if columns.content(index) == "epoch"]
    epochs = [index for index in epochs if not COUNTER_LIKE.search(columns.keys[index])]
    for index in epochs:
        if _is_time_like(columns, index):
            return index
    if named and columns.cells(named[0]) and len(columns.keys[named[0]]) > 3:
        raise _unreadable(columns, named[0])
    fine = [index for index in epochs if re.fullmatch(r"1\d{9}(?:\d{3})*(?:\.\d*)?", columns.cells(index)[0])]
    fine.sort(key=lambda index: -len(columns.cells(index)[0].partition(".")[0]))
    for index in fine if columns.table.has_header else ():
        return index
    for index in everything[:2]:
        if index in epochs or _are_months(columns, index) or (told and not named):
            return index
    if named and columns.cells(named[0]):
        raise _unreadable(columns, named[0])
    raise columns.refusal("found no time stamps", "name their column with --time-column")


def _with_dates(clock: Clock, columns: Columns, options: ReadOptions, unit: int) -> Clock:
    """Add the source of the date to a clock whose column may hold only times of day."""
    dated = [index for index in columns.named("date", "time") if columns.content(index) in ("date", "epoch")]
    dated += [index for index in range(len(columns.names)) if columns.content(index) == "date"]
    compact = (at for at, name in enumerate(columns.keys) if re.search("date|day", name) and at != clock.time)
    dated += [index for index in compact if columns.content(index) == "epoch"]
    dated += columns.named("date") if options.time_unit == "excel" else ()
    date = columns.chosen(options.date_column)
    if date is None and options.date is None:
        date = next((index for index in dated if index != clock.time), None)
    if date == clock.time:
        return clock
    day = None if date is not None else options.date or date_in_path(columns.table.name)
    cells = columns.cells(clock.time)
    is_clock = columns.content(clock.time) == "clock"
    if date is None and day is None:
        if is_clock:
            raise InputError(
                f"{columns.table.label}: {shown(cells[0])} is a time of day without a date; "
                "give --date or --date-column, or --time-unit excel if the dates are a spreadsheet's numbers"
            )
        return clock
    if is_clock or unit or options.time_format or columns.content(clock.time) not in ("number", "epoch"):
        return replace(clock, date=date, day=day, since_midnight=unit or None)
    if width := _clock_width(cells):
        return replace(clock, date=date, day=day, padded=width)
    if date is None:
        return clock
    raise InputError(
        f"{columns.table.label}: cannot tell what time of day {shown(cells[0])} is; give --time-unit if "
        "it counts from midnight, or the form of date and time, a space between them, with --time-format"
    )


def _clock_width(cells: list[str]) -> int:
    """The digits of times of day that run together, as in 93058120; 0 if they may be counts instead.

    34200 could be 03:42:00 or seconds. A number beyond a day's count settles it, and so do many numbers of
    which none has 60 or more in the place of the minutes or the seconds.
    """
    longest = max(map(len, cells), default=0)
    width = next((each for each in (4, 6, 9, 12, 15) if longest <= each), 0)
    padded = {cell.zfill(width) for cell in cells}
    if not width or not all(map(_HHMMSS.fullmatch, padded)):
        return 0
    if width == 4:
        hours = len({cell[:2] for cell in padded})
        return width if hours > 2 or (hours == 2 and len(padded) > 10) else 0
    beyond = longest == width or max(padded)[:6] > "086400"
    return (
        width
        if beyond or len({cell[:4] for cell in padded}) > 2 < len({cell[4:6] for cell in padded}) / 5
        else 0
    )


def _with_day_order(
    clock: Clock, dates: list[str], columns: Columns, options: ReadOptions, read_log: ReadLog
) -> Clock:
    day_first = columns.vendor.day_first if options.day_first is None else options.day_first
    if day_first is not None:
        return clock.with_day_first(day_first)
    dates = list({cell.translate(NINES): cell for cell in reversed(dates)}.values())[
        ::-1
    ]  # one of each shape
    example, match = next(
        ((c, m) for c in dates if (m := match_date(c)) and "a" in m.groupdict()), ("", None)
    )
    if match is None:
        return clock
    verdict, matters = _day_first_in(columns.table, replace(clock, arrow_type=None))
    if len(match["Y"]) == 2 and verdict is not False:
        raise InputError(
            f"{columns.table.label}: in {shown(example)} the day, the month or the year could come first; "
            "give --day-first, --month-first or --time-format"
        )
    if verdict is not None:
        return replace(clock.with_day_first(verdict), proven=True)
    if match["mark"] == ".":
        read_log.note("Dates written with points are read day first (--month-first).")
        return clock.with_day_first(True)
    return replace(clock, unsettled=example) if matters else clock


def _day_first_in(table: Table, clock: Clock) -> tuple[bool | None, bool]:
    """Read on until a date is possible only one way round. Also tells whether the order matters at all."""
    matters = False
    for rows in table.rows(clock.types):
        by_day, by_month = (clock.with_day_first(order)._parse(rows).time for order in (True, False))
        votes = Counter(((by_day != BAD)[(by_day == BAD) != (by_month == BAD)]).tolist())
        if votes:
            return bool(votes.most_common(1)[0][0]), True
        matters |= bool((by_day != by_month).any())
    return None, matters
