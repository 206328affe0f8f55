"""Everything that is decided about a table before its rows are read."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from ted_stream.errors import InputError
from ted_stream.market.durations import DAY, format_duration, parse_duration
from ted_stream.sources.files.cells.table import CODED, Table
from ted_stream.sources.files.detect.clock import Clock
from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.conditions import Filter, find_filters
from ted_stream.sources.files.detect.layout import Layout, decimal_mark
from ted_stream.sources.files.detect.long import long_layout
from ted_stream.sources.files.detect.movement import MOST_COLUMNS, Sample
from ted_stream.sources.files.detect.symbols import better_name, symbol_in_path
from ted_stream.sources.files.detect.times import find_clock
from ted_stream.sources.files.detect.wide import wide_layout
from ted_stream.sources.files.detect.zones import weekend_zone
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.read_log import ReadLog, shown, some
from ted_stream.sources.files.vendors.vocabulary import BAR_ROWS, ROLES, SIGNED, key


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

    def of_returns(self, content: str) -> "Reading":
        return replace(self, form=re.sub(r"\bprices|(?:\w+ )?bars stamped at their \w+", content, self.form))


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
    options: ReadOptions  # as they hold for this file
    offset: int | None  # the column that gives each naive stamp's offset or zone

    @property
    def unsigned(self) -> bool:
        return self.layout.price is not None and self.columns.keys[self.layout.price] in SIGNED

    @property
    def unused(self) -> list[int]:
        """The columns that hold something and play no part."""
        used = self.types
        return [at for at in range(len(self.columns.names)) if at not in used and any(self.table.sample[at])]

    @property
    def types(self) -> dict[int, Any]:
        labels = [self.layout.symbol, *self.layout.suffixes, self.offset]
        labels += [index for each in self.filters for index in each.columns]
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
        symbol = [title(index) for index in (layout.symbol, *layout.suffixes) if index is not None]
        yield f"symbol: {' + '.join(symbol) or 'from the name'}"
        middle = "" if layout.bid is None else "middle of "
        scale = "" if layout.scale == 1 else f" / {layout.scale:,.10g}"
        yield f"price: {middle}{' and '.join(map(title, layout.prices))}{scale}"
        if self.filters:
            yield f"filtered by: {', '.join(title(each.column) for each in self.filters)}"
        if self.unused:
            yield f"passed over: {some(map(title, self.unused), 12)}"


def make_plan(columns: Columns, options: ReadOptions, precedents: Precedents, read_log: ReadLog) -> Plan:
    table = columns.table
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
    offset = _offset_column(columns, clock)
    free = [index for index in range(len(columns.names)) if index not in (*clock.columns, offset)]
    layout = _layout(Sample(columns, clock), free, options, read_log)
    filters = find_filters(columns, layout, options)
    stated = _stated_bar_length(columns, free)
    layout.bars |= stated is not None or any(each.bars for each in filters)
    table.decimal = layout.decimal
    zone, zone_note = _zone(columns, clock, options, precedents)
    if columns.vendor.note and not (options.tz or options.price_scale):
        read_log.note(columns.vendor.note)
    plan = Plan(
        table,
        columns,
        clock,
        layout,
        filters,
        zone,
        zone_note,
        _bar_stamp(columns, clock, layout, options),
        parse_duration(options.bar_length, "--bar-length") if options.bar_length else stated,
        options,
        offset,
    )
    if not layout.wide and (plan.unused or columns.keys[layout.prices[0]] != "price"):
        names = " and ".join(shown(columns.title(index)) for index in layout.prices)
        rest = f"; passed over: {some(map(columns.title, plan.unused))}" if plan.unused else ""
        taken = "Returns are taken from" if layout.returns else "Prices are taken from"
        read_log.note(f"{taken}{' the middle of' * (layout.price is None)} {names} (--price-column){rest}.")
    return plan


def _layout(sample: Sample, free: list[int], options: ReadOptions, read_log: ReadLog) -> Layout:
    columns, table = sample.columns, sample.columns.table
    is_wide = options.layout == "wide" or (columns.vendor.wide and options.price_column is None)
    layout = None if is_wide else long_layout(sample, free, options, read_log)
    if layout is None and options.layout == "long":
        raise columns.refusal("found no column of prices", "name it with --price-column")
    layout = layout or wide_layout(sample, free, options, read_log)
    if not layout.wide:
        layout.suffixes += [at for name in options.split_by or () if (at := columns.find(name)) is not None]
        if layout.symbol is None and layout.name is None:
            _name_symbol(layout, columns, options)
    layout.decimal = options.decimal or decimal_mark(columns, layout.prices, free)
    whole = all(columns.is_whole(index) and index not in table.fractional for index in layout.prices[:2])
    if options.price_scale or (whole and any(map(columns.cells, layout.prices))):
        layout.scale = options.price_scale or columns.vendor.price_scale
    return layout


def _name_symbol(layout: Layout, columns: Columns, options: ReadOptions) -> None:
    table = columns.table
    layout.name = table.symbol or symbol_in_path(table, columns.vendor, options.symbol_pattern)
    if not table.symbol and not options.symbol_pattern and (better := better_name(layout.name, layout.bars)):
        layout.better = better
    for label, name, *_ in (row for row in table.titles if len(row) > 1 and row[1]):
        if key(label) in ROLES["symbol"]:
            layout.also[name] = layout.name
    heading = columns.names[layout.prices[0]]
    if (
        not table.name
        and len(columns.names) == 2
        and columns.keys[layout.prices[0]] in ("nav", *ROLES["return"])
    ):
        layout.name = heading
    elif heading:
        layout.also[heading] = layout.name


def _offset_column(columns: Columns, clock: Clock) -> int | None:
    """The column that says where each row's clock stands, if the stamps are local times of day."""
    found = (
        at for at in columns.named("offset") if columns.keys[at] != "tz" or columns.content(at) == "text"
    )
    offset = next((index for index in found if columns.cells(index)), None)
    if offset is None or _says_utc(columns.names[clock.time]):
        return None
    return offset if (clock.sampled(columns.table) % DAY).any() else None


def _says_utc(heading: str) -> bool:
    return bool(re.search(r"(?:utc|gmt)(?! ?[-+])|\[g\]", heading.lower()))


def _stated_bar_length(columns: Columns, free: list[int]) -> int | None:
    """The length of a bar, where a column says that the rows are bars, as in "Intraday 1Min"."""
    for index in free[:MOST_COLUMNS]:
        if match := BAR_ROWS.fullmatch(columns.table.sample[index][0]):
            with suppress(InputError):
                return parse_duration(match[1], "a bar's length")
    return None


def _zone(
    columns: Columns, clock: Clock, options: ReadOptions, precedents: Precedents
) -> tuple[str, str | None]:
    vendor = columns.vendor
    if _says_utc(columns.names[clock.time]):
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
        return str(options.bar_stamp)
    if heading in ROLES["end"]:
        return "end"
    if layout.bars or options.bar_length or (heading in ROLES["start"] and _holds_closes(columns, layout)):
        return columns.vendor.bar_stamp
    return None


def _holds_closes(columns: Columns, layout: Layout) -> bool:
    return layout.price is not None and columns.keys[layout.price] in ROLES["close"]
