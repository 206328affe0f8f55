"""Reading a table's stamps from the columns that tell the time."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ted_stream.arrays import Bools, Ints
from ted_stream.market.durations import DAY
from ted_stream.sources.files.cells.numbers import to_floats
from ted_stream.sources.files.cells.stamps import (
    ABSURD,
    BAD,
    BLANK,
    EARLIEST,
    LATEST,
    NO_DAYS,
    StampForm,
    Stamps,
    parse,
)
from ted_stream.sources.files.cells.table import Array, Rows, Table, as_text, distinct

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
    padded: int = 0  # the digits of times of day such as HHMMSS, which may lack leading zeros
    spans: bool = False  # times of day start with "0 days"
    parts: tuple[int, ...] = ()  # the columns of the year, the month and so on, where each has its own
    months: bool = False  # stamps are months such as 202403
    near_zero: bool = False  # the stamps start at 0, as simulated ones may, so January 1970 is no fault
    proven: bool = False  # the table's own dates show whether the day comes first
    unsettled: str | None = None  # a date whose day and month could be either way round

    @property
    def columns(self) -> list[int]:
        return list(self.parts) or ([self.time] if self.date is None else [self.date, self.time])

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
            near = time[(time > -_LONE_GAP) & (time < _LONE_GAP)]
            meant = self.near_zero or ((near < -2 * DAY).any() and (near > 2 * DAY).any())
            absurd = (time < EARLIEST) | (time >= LATEST) | ((np.abs(time) < 2 * DAY) & (not meant))
            time = np.where(absurd & (time > ABSURD), ABSURD, time)
            stray = _strays(time)
            # At a piece's edge, a lone stamp may have company in the next piece.
            stray &= first | np.logical_or.accumulate(~stray)
            stray &= (rows.fraction >= 1) | np.logical_or.accumulate(~stray[::-1])[::-1]
            stamps.time = np.where(stray, ABSURD, time)
        return stamps

    def sampled(self, table: Table) -> Ints:
        """The stamps of a table's sample, on whatever clock they are written."""
        cells = {index: pa.array(table.sample[index], pa.string()) for index in self.columns}
        return self._parse(Rows(cells, len(table.sample[self.time]))).time

    def text(self, rows: Rows, row: int) -> str:
        """A row's stamp as it is written."""
        cells = (as_text(rows.columns[index][row : row + 1])[0].as_py() or "" for index in self.columns)
        return " ".join(map(str.strip, cells)).strip().replace(".000000000", "")

    def _parse(self, rows: Rows) -> Stamps:
        times = rows.columns[self.time]
        if self.parts:
            times = pc.utf8_trim_whitespace(as_text(times))
            for mark, index in zip("-- ::", self.parts[1:], strict=False):
                part = pc.utf8_lpad(pc.utf8_trim_whitespace(as_text(rows.columns[index])), 2, "0")
                times = pc.binary_join_element_wise(times, part, mark)
        if self.months:
            times = pc.replace_substring_regex(as_text(times), r"^ *(\d{4})(\d\d)(?:\.0)? *$", r"\1-\2")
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
        times = pc.replace_substring_regex(times, NO_DAYS, "") if self.spans else times
        written = pc.utf8_lpad(times, self.padded, "0") if self.padded else times
        stamps = parse(pc.binary_join_element_wise(dates, written, " "), self.form)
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
