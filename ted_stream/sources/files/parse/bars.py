"""Dating each price at the time when it was known: a bar's close at the bar's end."""

from dataclasses import replace

import numpy as np

from ted_stream.arrays import Ints
from ted_stream.errors import InputError
from ted_stream.market.durations import DAY, MILLISECOND, MONTH, SECOND, format_duration
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.cells.stamps import stated_offset
from ted_stream.sources.files.detect.plan import Plan, Precedents
from ted_stream.sources.files.detect.symbols import bar_length_in_path
from ted_stream.sources.files.parse.convert import Converter
from ted_stream.sources.files.parse.days import Days, are_dates, come_daily, walls
from ted_stream.sources.files.read_log import ReadLog
from ted_stream.sources.files.vendors.vocabulary import ROLES

_FEW = 20  # steps between bars


class Dating:
    """Decides from a table's first ticks whether it holds ticks, bars or days, and dates them all so."""

    def __init__(self, plan: Plan, converter: Converter, precedents: Precedents, read_log: ReadLog) -> None:
        self._plan, self._converter, self._precedents, self._read_log = plan, converter, precedents, read_log
        self._decided = self._closed = False
        self._days: Days | None = None

    @property
    def daily(self) -> bool:
        """Whether `apply` gives midnights without a zone."""
        return self._days is not None

    @property
    def shift(self) -> int | None:
        """The most that is added to a stamp; None for ticks."""
        return (
            None
            if self._plan.bar_stamp is None
            else (self._plan.bar_length or 0) + 2 * DAY * self.daily + SECOND
        )

    def apply(self, ticks: TickBatch) -> TickBatch:
        plan = self._plan
        if not self._decided:
            self._decide(ticks)
            self._decided = True
        if self._days is not None:
            # A bar that closes at midnight belongs to the day before.
            time = self._days.ends(
                replace(ticks, time=whole_seconds(ticks.time) - 1) if self._closed else ticks
            )
            if self._days.timed:
                self._read_log.note(
                    "Daily prices are paired by their dates, whatever the hours and zones of their stamps "
                    "(--bar-stamp end keeps the stamps)."
                )
            return replace(ticks, time=time)
        if plan.bar_stamp is None:
            return ticks
        ends = whole_seconds(ticks.time) if plan.bar_stamp == "end" else ticks.time + (plan.bar_length or 0)
        return replace(ticks, time=ends)

    def _decide(self, ticks: TickBatch) -> None:
        plan, zone = self._plan, self._converter.zone
        if plan.options.bar_stamp == "end" or plan.columns.vendor.name == "recording":
            return
        dates = are_dates(ticks.time, zone, self._converter.first_stamp or "")
        if plan.bar_stamp == "start":
            length = plan.bar_length = plan.bar_length or self._length(ticks)
            if length % DAY == 0 or length >= 6 * DAY:
                self._days = Days(zone, self._offset(ticks), length)
        elif dates or come_daily(ticks):
            self._closed = plan.columns.keys[plan.clock.time] in ROLES["end"]
            self._closed &= not dates or ":" in (self._converter.first_stamp or "")
            self._days = Days(zone, self._offset(ticks), None)
            plan.bar_stamp, plan.bar_length = plan.bar_stamp or "start", DAY
            self._read_log.note(
                "A date's price is taken for its close, known at the next midnight (--bar-stamp end)."
            )
        elif plan.bar_stamp == "end" and plan.columns.vendor.bar_stamp == "end":
            self._read_log.note(
                f"Bars are taken to be stamped at their end, as {plan.columns.vendor.name} has them (--bar-stamp)."
            )
        elif plan.holds_closes and plan.bar_stamp is None:
            self._read_log.note(
                "Closes are dated at their stamps; if those start a bar, give --bar-stamp start."
            )

    def _offset(self, ticks: TickBatch) -> int | None:
        """How far the market's clock is ahead of UTC, as the stamps' text or the user has it."""
        plan, middle = self._plan, ticks.time[len(ticks) // 2 :][:1]
        zone = plan.options.tz or plan.options.default_tz
        stated = stated_offset(plan.table.sample[plan.clock.time][0])
        return stated if stated is not None or zone is None else int((walls(middle, zone) - middle)[0])

    def _length(self, ticks: TickBatch) -> int:
        known, table = self._precedents.bar_lengths, self._plan.table
        length = usual_length(ticks, bar_length_in_path(table.name))
        if length is None and are_dates(ticks.time, self._converter.zone, self._converter.first_stamp or ""):
            length = DAY
        length = length or self._precedents.consult(known)
        if length is None:
            raise InputError(
                f"{table.label}: one bar a symbol does not show how long a bar is; "
                "give --bar-length, or --bar-stamp end"
            )
        known.add(length)
        self._read_log.note(
            f"Bars of {format_duration(length)} are taken to be stamped at their start, "
            "and are priced at their end (--bar-stamp, --bar-length)."
        )
        return int(length)


def usual_length(bars: TickBatch, stated: int | None) -> int | None:
    """The commonest step from a symbol's bar to its next. The file's name may have `stated` a length."""
    order = np.lexsort((bars.time, bars.symbol))
    steps = np.diff(bars.time[order])[np.diff(bars.symbol[order]) == 0]
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    if not len(lengths):
        return stated or (DAY if (bars.time % DAY == 0).all() else None)
    usual = int(lengths[counts.argmax()])
    if stated and usual % stated == 0 and (counts.sum() < _FEW or stated in lengths):
        return stated
    if 27 * DAY < usual < 32 * DAY:
        return MONTH
    return DAY if 0.9 * DAY < usual < 6 * DAY else usual


def whole_seconds(ends: Ints) -> Ints:
    """Move a close time such as 09:34:59.999, the last instant in its bar, to the bar's end."""
    left = -ends % SECOND
    return np.where(left <= MILLISECOND, ends + left, ends)
