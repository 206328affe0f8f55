"""Which columns tell the time, and how they are written."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ted_stream.arrays import Bools, Ints
from ted_stream.errors import InputError
from ted_stream.market.durations import DAY
from ted_stream.sources.files.cells.numbers import to_floats
from ted_stream.sources.files.cells.stamps import (
    ABSURD,
    BAD,
    BLANK,
    EARLIEST,
    LATEST,
    StampForm,
    Stamps,
    match_date,
    parse,
)
from ted_stream.sources.files.cells.table import Array, Rows, Table, as_text, distinct
from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.symbols import date_in_path
from ted_stream.sources.files.options import UNITS, ReadOptions
from ted_stream.sources.files.read_log import ReadLog, shown
from ted_stream.sources.files.vendors.vocabulary import TICKER_LIKE

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(Z|[-+]\d\d(?::?\d\d)?)?")
_COMPACT = re.compile(r"(?:19|20)\d\d(?:0\d|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?(?:\.0)?")
_HHMMSS = re.compile(r"(?:[01]?\d|2[0-3])[0-5]\d[0-5]\d")
_AFTER_DATE = re.compile(r"[T ]\d\d?:\d\d.*|(?<=^\d{8})\.0$")
_LONE_GAP = 180 * DAY


@dataclass(frozen=True)
class Clock:
    """How to get a table's stamps. Times of day are added to the column `date`, or to the fixed `day`."""

    time: int
    form: StampForm
    arrow_type: Any = None  # what a text parser may make of the time column
    date: int | None = None
    day: str | None = None
    since_midnight: int | None = None  # nanoseconds in the unit of times of day that are counts
    padded: bool = False  # times of day are HHMMSS, perhaps without leading zeros
    near_zero: bool = False  # the stamps start at 0, as simulated ones may, so January 1970 is no fault
    proven: bool = False  # the table's own dates show whether the day comes first
    unsettled: str | None = None  # a date whose day and month could be either way round

    @property
    def columns(self) -> list[int]:
        return [self.time] if self.date is None else [self.date, self.time]

    @property
    def types(self) -> dict[int, Any]:
        return dict.fromkeys(self.columns, pa.string()) | {self.time: self.arrow_type or pa.string()}

    def with_day_first(self, day_first: bool) -> "Clock":
        return replace(self, form=replace(self.form, day_first=day_first), unsettled=None)

    def read(self, rows: Rows, *, first: bool = False) -> Stamps:
        """Each row's stamp, or BLANK, BAD or ABSURD. `first`: no rows come before these."""
        stamps = self._parse(rows)
        time = stamps.time
        if len(time) and (time.min() < 2 * DAY or time.max() >= min(LATEST, time.min() + _LONE_GAP)):
            # A stamp that was never set shows as the start of 1970, in one zone or another.
            absurd = (time < EARLIEST) | (time >= LATEST) | ((np.abs(time) < 2 * DAY) & (not self.near_zero))
            time = np.where(absurd & (time > ABSURD), ABSURD, time)
            stray = _strays(time)
            # At a piece's edge, a lone stamp may have company in the next piece.
            stray &= first | np.logical_or.accumulate(~stray)
            stray &= (rows.fraction >= 1) | np.logical_or.accumulate(~stray[::-1])[::-1]
            stamps.time = np.where(stray, ABSURD, time)
        return stamps

    def text(self, rows: Rows, row: int) -> str:
        """A row's stamp as it is written."""
        cells = (as_text(rows.columns[index][row : row + 1])[0].as_py() or "" for index in self.columns)
        return " ".join(map(str.strip, cells)).strip().replace(".000000000", "")

    def _parse(self, rows: Rows) -> Stamps:
        times = rows.columns[self.time]
        if self.date is None and self.day is None:
            return parse(times, self.form)
        dates = (
            pa.repeat(self.day, rows.size)
            if self.date is None
            else _dates(rows.columns[self.date], self.form.unit == "excel")
        )
        if pa.types.is_duration(times.type):
            return self._add(dates, times.cast(pa.duration("ns")).view(pa.int64()), 1)
        if self.since_midnight:
            return self._add(dates, times, self.since_midnight)
        times = pc.utf8_trim_whitespace(as_text(times)).fill_null("")
        stamps = parse(
            pc.binary_join_element_wise(dates, pc.utf8_lpad(times, 6, "0") if self.padded else times, " "),
            self.form,
        )
        # A date without its time of day is not midnight.
        stamps.time = np.where(pc.equal(times, "").to_numpy(zero_copy_only=False), BLANK, stamps.time)
        return stamps

    def _add(self, dates: Array, counts: Array, unit: int) -> Stamps:
        coded = dates.fill_null("").dictionary_encode()
        days = parse(coded.dictionary, replace(self.form, unit=None)).time[coded.indices.to_numpy()]
        values, bad = to_floats(counts, "." if unit != DAY else None)
        elapsed = np.round(values * (unit // 10**6)) * 10**6 if unit == DAY else np.round(values * unit)
        sound = (elapsed >= 0) & (elapsed < 2 * DAY)
        time = np.where(
            sound,
            days + np.where(sound, elapsed, 0).astype(np.int64),
            np.where(np.isnan(values), BLANK, ABSURD),
        )
        if bad is not None:
            time[
                bad
                & pc.match_substring_regex(as_text(counts), r"\d")
                .fill_null(False)
                .to_numpy(zero_copy_only=False)
            ] = BAD
        return Stamps(np.where(days <= ABSURD, days, time), True)


def _dates(column: Array, serial: bool) -> Array:
    """A column of days as text. With `serial`, numbers count a spreadsheet's days."""
    if serial:
        days = parse(column, StampForm(unit="excel")).time
        return (
            pa.array(days // DAY, pa.int64(), mask=days <= ABSURD)
            .cast(pa.int32())
            .cast(pa.date32())
            .cast(pa.string())
        )
    if pa.types.is_timestamp(column.type):
        return pa.array(column.to_pandas().dt.strftime("%Y-%m-%d"), pa.string())
    texts, codes = distinct(column)
    return pa.array([_AFTER_DATE.sub("", text.strip()) for text in texts], pa.string()).take(codes)


def _strays(time: Ints) -> Bools:
    """The odd stamps that lie half a year, and ten times their span, from all the others."""
    sound = np.sort(time[time > ABSURD])
    few = max(1, len(sound) // 1000)
    if len(sound) < 4 or sound[-1] - sound[0] < _LONE_GAP:
        return np.zeros(len(time), np.bool_)
    breaks = np.flatnonzero(np.diff(sound) > max(_LONE_GAP, 10.0 * float(sound[-1 - few] - sound[few])))
    low = max((sound[at + 1] for at in breaks if at < few), default=sound[0])
    high = min((sound[at] for at in breaks if at >= len(sound) - 1 - few), default=sound[-1])
    return np.asarray((time > ABSURD) & ((time < low) | (time > high)))


def find_clock(columns: Columns, options: ReadOptions, read_log: ReadLog) -> Clock:
    """Work out a table's clock from its names and its sample."""
    time = columns.chosen(options.time_column)
    time = _time_column(columns, options) if time is None else time
    cells, content = columns.cells(time), columns.content(time)
    unit = options.time_unit or columns.vendor.time_unit
    size = DAY if unit == "excel" else UNITS.get(unit or "", 0)
    small = content == "number" or (content == "epoch" and size > 0)
    small = small and size * float(np.nanmedian(np.append(to_floats(pa.array(cells), ".")[0], 0))) < 2 * DAY
    clock = Clock(time, StampForm(unit=unit, format=options.time_format))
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
    for index in everything[:2]:
        if columns.content(index) == "epoch" or (told and not named):
            return index
    if named and (cells := columns.cells(named[0])):
        raise InputError(
            f"{columns.table.label}: cannot read {shown(cells[0])} in {columns.title(named[0])} as a time; "
            "give its form with --time-format, or another column with --time-column"
        )
    raise columns.refusal("found no time stamps", "name their column with --time-column")


def _with_dates(clock: Clock, columns: Columns, options: ReadOptions, unit: int) -> Clock:
    """Add the source of the date to a clock whose column may hold only times of day."""
    dated = [index for index in columns.named("date", "time") if columns.content(index) in ("date", "epoch")]
    dated += [index for index in range(len(columns.names)) if columns.content(index) == "date"]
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
    # 34200 could be 03:42:00 or seconds; a leading zero or a number beyond a day's seconds settles it.
    if all(_HHMMSS.fullmatch(cell.zfill(6)) for cell in cells) and any(
        len(cell) == 6 or int(cell) > 86_400 for cell in cells
    ):
        return replace(clock, date=date, day=day, padded=True)
    if date is None:
        return clock
    raise InputError(
        f"{columns.table.label}: cannot tell what time of day {shown(cells[0])} is; give --time-unit if "
        "it counts from midnight, or the form of date and time, a space between them, with --time-format"
    )


def _with_day_order(
    clock: Clock, dates: list[str], columns: Columns, options: ReadOptions, read_log: ReadLog
) -> Clock:
    day_first = columns.vendor.day_first if options.day_first is None else options.day_first
    if day_first is not None:
        return clock.with_day_first(day_first)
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
