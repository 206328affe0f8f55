"""Everything that is decided about a table before its rows are read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from ted_stream.errors import InputError
from ted_stream.market.durations import format_duration, parse_duration
from ted_stream.sources.files.cells.table import CODED, Table
from ted_stream.sources.files.detect.clock import Clock, find_clock
from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.conditions import Filter, find_filters
from ted_stream.sources.files.detect.layout import Layout, find_layout
from ted_stream.sources.files.detect.zones import weekend_zone
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.read_log import ReadLog, shown
from ted_stream.sources.files.vendors.vocabulary import ROLES


class UndecidedError(Exception):
    """The table leaves something open that the other tables may settle."""


@dataclass
class Precedents:
    """What the tables read so far have shown, for those that cannot tell by themselves."""

    final: bool = False  # all that could decide have been read
    day_first: set[bool] = field(default_factory=set)
    zones: set[str] = field(default_factory=set)
    bar_lengths: set[int] = field(default_factory=set)

    def consult(self, verdicts: set[Any]) -> Any:
        """The one verdict of the other tables, or None."""
        if not self.final:
            raise UndecidedError
        return next(iter(verdicts)) if len(verdicts) == 1 else None


@dataclass(frozen=True)
class Reading:
    """How one table was understood, in words."""

    label: str
    form: str
    columns: str


@dataclass
class Plan:
    table: Table
    columns: Columns
    clock: Clock
    layout: Layout
    filters: list[Filter]
    zone: str  # of naive stamps
    zone_note: str | None  # to show if there are any
    bar_stamp: str | None  # None: not bars
    bar_length: int | None

    @property
    def types(self) -> dict[int, Any]:
        labels = [self.layout.symbol, self.layout.suffix, *(each.column for each in self.filters)]
        coded = {index: CODED for index in labels if index is not None}
        return coded | dict.fromkeys(self.layout.prices, pa.float64()) | self.clock.types

    @property
    def holds_closes(self) -> bool:
        return _holds_closes(self.columns, self.layout)

    def reading(self) -> Reading:
        return Reading(self.table.label, self._form(), "; ".join(self._roles()))

    def _form(self) -> str:
        layout, vendor = self.layout, self.columns.vendor.name
        shape = "wide" if layout.wide else "one symbol a file" if layout.name else "long"
        content = "prices" if layout.bid is None else "quotes"
        if self.bar_stamp:
            length = f"{format_duration(self.bar_length)} " if self.bar_length else ""
            content = f"{length}bars stamped at their {self.bar_stamp}"
        parts = [self.table.form, "" if self.table.has_header else "no header", shape, content]
        return ", ".join(filter(None, parts)) + ("" if vendor == "generic" else f" ({vendor})")

    def _roles(self) -> Iterator[str]:
        layout, title = self.layout, self.columns.title
        since = ", on the date given or in the name" if self.clock.day else ""
        yield f"time: {' + '.join(map(title, self.clock.columns))}{since}"
        if layout.wide:
            yield "symbols: one a column"
            return
        symbol = [title(index) for index in (layout.symbol, layout.suffix) if index is not None]
        yield f"symbol: {' + '.join(symbol) or 'from the name'}"
        middle = "" if layout.bid is None else "middle of "
        scale = "" if layout.scale == 1 else f" / {layout.scale:,.10g}"
        yield f"price: {middle}{' and '.join(map(title, layout.prices))}{scale}"
        if self.filters:
            yield f"filtered by: {', '.join(title(each.column) for each in self.filters)}"


def make_plan(table: Table, options: ReadOptions, precedents: Precedents, read_log: ReadLog) -> Plan:
    columns = Columns(table, options)
    clock = find_clock(columns, options, read_log)
    if clock.unsettled is not None:
        day_first = precedents.consult(precedents.day_first)
        if day_first is None:
            raise InputError(
                f"{table.label}: in {shown(clock.unsettled)} the day or the month could come first, and "
                "no other date tells; give --day-first or --month-first"
            )
        order = "day" if day_first else "month"
        read_log.note(f"Dates that could be read either way are read {order} first, as in the other files.")
        clock = clock.with_day_first(day_first)
    elif clock.proven:
        precedents.day_first.add(clock.form.day_first)
    layout = find_layout(columns, clock.columns, options, read_log)
    table.decimal = layout.decimal
    zone, zone_note = _zone(columns, clock, options, precedents)
    if columns.vendor.note and not (options.tz or options.price_scale):
        read_log.note(columns.vendor.note)
    return Plan(
        table,
        columns,
        clock,
        layout,
        find_filters(columns, layout, options),
        zone,
        zone_note,
        _bar_stamp(columns, clock, layout, options),
        parse_duration(options.bar_length, "--bar-length") if options.bar_length else None,
    )


def _zone(
    columns: Columns, clock: Clock, options: ReadOptions, precedents: Precedents
) -> tuple[str, str | None]:
    vendor = columns.vendor
    heading = columns.names[clock.time].lower()
    if re.search(r"(?:utc|gmt)(?! ?[-+])", heading):
        return (
            "UTC",
            f"Stamps under {shown(columns.names[clock.time])} are read as UTC." if options.tz else None,
        )
    if options.tz:
        return options.tz, None
    if vendor.zone and vendor.rival_zone:
        if shown_zone := weekend_zone(columns.table, clock, vendor.zone, vendor.rival_zone):
            precedents.zones.add(shown_zone)
        if (shown_zone or precedents.consult(precedents.zones)) == vendor.rival_zone:
            return (
                vendor.rival_zone,
                f"Stamps are read in {vendor.rival_zone}, whose summer time their weekends follow (--tz).",
            )
        return vendor.zone, f"Stamps are read as UTC-5 all year, as {vendor.name} documents them (--tz)."
    if vendor.zone:
        return vendor.zone, f"Stamps are read in {vendor.zone}, the zone of {vendor.name} files (--tz)."
    if options.default_tz:
        return (
            options.default_tz,
            f"Stamps without a zone are read in {options.default_tz}, the calendar's zone (--tz).",
        )
    return "UTC", "Stamps without a zone are read as UTC; if they are local times, give --tz."


def _bar_stamp(columns: Columns, clock: Clock, layout: Layout, options: ReadOptions) -> str | None:
    heading = columns.keys[clock.time]
    if options.bar_stamp:
        return options.bar_stamp
    if heading in ROLES["end"]:
        return "end"
    if layout.bars or options.bar_length or (heading in ROLES["start"] and _holds_closes(columns, layout)):
        return "start"
    return None


def _holds_closes(columns: Columns, layout: Layout) -> bool:
    return layout.price is not None and columns.keys[layout.price] in ROLES["close"]
