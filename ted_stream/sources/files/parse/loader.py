"""The one pass over the input: every table is planned, converted and spooled, and then all is audited."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath

import numpy as np

from ted_stream.errors import InputError, unknown_name
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.cells.table import Table
from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.plan import Plan, Precedents, Reading, UndecidedError, make_plan
from ted_stream.sources.files.detect.symbols import Symbols
from ted_stream.sources.files.formats.blocks import split_blocks
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.parse.audit import Audit, Facts
from ted_stream.sources.files.parse.bars import Dating
from ted_stream.sources.files.parse.convert import Converter
from ted_stream.sources.files.parse.days import from_walls
from ted_stream.sources.files.parse.mend import Faults
from ted_stream.sources.files.parse.order import Extent, RowOrder, check_overlaps
from ted_stream.sources.files.parse.returns import Returns, Sorter
from ted_stream.sources.files.parse.separate import label_columns
from ted_stream.sources.files.parse.spool import Spool, select
from ted_stream.sources.files.read_log import ReadLog, shown, some
from ted_stream.sources.files.vendors.vocabulary import ROLE_OF, TICKER, VAGUE

Opener = Callable[[], list[Table]]

_OUTPUT_COLUMNS = ["period_start", "period_end", "target", "factor"]
_PARTS = 1 << 20  # a table's number is its input's times this, plus its place in the input
_DAILY_INDICES, _OTHER_INDICES = -1, -2  # in place of a table's number


class Loader:
    def __init__(
        self,
        options: ReadOptions,
        only: Collection[str] | None,
        read_log: ReadLog,
        spool: Spool,
        price_names: Collection[str] = (),
    ) -> None:
        self._price_names = price_names
        self._options, self._read_log, self._spool = options, read_log, spool
        self._precedents = Precedents()
        self._extents: dict[tuple[str, bool], list[Extent]] = defaultdict(list)
        self._unused: dict[str, list[str]] = defaultdict(list)  # why: which tables
        self._facts: dict[int, Facts] = {}
        self._sought = {*(options.where or ()), *(options.split_by or ())}  # columns that no table had so far
        self._headings: dict[str, None] = {}
        self._priced: set[int] = set()  # the symbols with prices, as far as first pieces show
        self.symbols = Symbols(read_log, only)
        self.returns = Returns(self.symbols, options)
        self.readings: dict[int, Reading] = {}
        self.passed_over: set[str] = set()
        self.zones: set[str] = set()
        self.zone: str | None = options.for_file("").tz
        self.faults = Faults()
        self.keep_case = self.bars = False
        self.outputs: set[int] = set()  # inputs that are this program's own results

    def load(
        self, inputs: Sequence[Opener], sizes: Sequence[int], progress: Callable[[float], object]
    ) -> None:
        """Read the inputs' tables, leaving until last those that need another's verdict."""
        total, done = max(sum(sizes), 1), 0.0
        queue, finished = list(range(len(inputs))), set()
        while queue:
            undecided: dict[int, None] = {}
            for rank in queue:
                tables = _tables(inputs[rank])
                for part, table in enumerate(tables):
                    number, size, read_log = rank * _PARTS + part, sizes[rank] / len(tables), ReadLog()
                    if number in finished:
                        continue
                    try:
                        for fraction in self._read(table, number, inputs[rank], read_log):
                            progress((done + fraction * size) / total)
                    except UndecidedError:
                        undecided[rank] = None
                        continue
                    done += size
                    finished.add(number)
                    self._read_log.counts.update(read_log.counts)
                    for note in (*table.notes, *read_log.notes):
                        self._read_log.note(note)
            queue, self._precedents.final = list(undecided), True
        progress(1.0)
        self._conclude()

    def _read(self, table: Table, number: int, opener: Opener, read_log: ReadLog) -> Iterator[float]:
        """Spool one table, giving the share done as it goes."""
        plan = self._plan(table, number, read_log)
        if plan is None:
            return
        layout = plan.layout
        for other, symbol in layout.also.items():
            self.symbols.also_called(symbol, other)
        if layout.name and layout.better:
            self.symbols.also_called(layout.name, layout.better, better=True)
        converter = Converter(plan, self.symbols, read_log)
        dating, sorter = (
            Dating(plan, converter, self._precedents, read_log),
            Sorter(self.returns, plan, number),
        )
        order, extent, count = RowOrder(read_log), Extent(table.label), 0
        for ticks in converter:
            ticks, place = order.sort(dating.apply(ticks))
            prices, returns = sorter.split(ticks, read_log)
            if not count:
                self._priced.update(np.flatnonzero(np.bincount(prices.symbol)).tolist())
            count += len(ticks)
            if layout.name and not layout.suffixes and len(prices):
                extent.add(prices)
            self._keep(prices, (number, place), self._spool)
            if returns is not None:
                self._keep(returns, (number, place), self.returns.spools[dating.daily])
            yield converter.fraction
        if not count:
            self._unused[_why_empty(read_log, converter.first_stamp)].append(table.label)
            return
        if layout.name and extent.start <= extent.end:
            self._extents[layout.name, layout.bid is not None].append(extent)
        self.passed_over.update(plan.columns.names[index] for index in plan.unused)
        self.zones |= {converter.zone} if converter.zone else set()
        self.keep_case |= plan.columns.vendor.keep_case
        self.bars |= plan.bar_stamp is not None
        self.readings[number] = plan.reading()
        self._facts[number] = _facts(plan, dating, partial(self._plan_again, opener, number % _PARTS))

    def _plan(self, table: Table, number: int, read_log: ReadLog) -> Plan | None:
        """None for a table that is passed over."""
        options = self._options_of(table)
        if not table.sample or not table.sample[0]:
            why = table.why_empty
        elif table.names[:4] == _OUTPUT_COLUMNS:
            why = "it holds betas, not prices"
            self.outputs.add(number // _PARTS)
        elif (columns := Columns(table, options)).vendor.no_prices:
            why = str(columns.vendor.no_prices)
        else:
            plan = make_plan(columns, options, self._precedents, read_log)
            if self._sought:
                self._sought = {name for name in self._sought if columns.find(name) is None}
                self._headings |= dict.fromkeys(columns.names[:100])
            quoted = plan.layout.bid is not None or bool(plan.layout.asks)
            if options.prices in (None, "quotes" if quoted else "trades"):
                return plan
            why = f"it has no {options.prices} (--prices)"
        self._unused[why].append(table.label)
        return None

    def _options_of(self, table: Table) -> ReadOptions:
        options = self._options.for_file(table.name)
        price = next(
            (name for name in self._price_names if name in table.names and len(table.names) <= 3), None
        )
        return options if price is None else replace(options, price_column=price)

    def _plan_again(self, opener: Opener, part: int) -> Plan:
        table = _tables(opener)[part]
        options = self._options_of(table)
        return make_plan(Columns(table, options), options, self._precedents, ReadLog())

    def _keep(self, ticks: TickBatch, rank: tuple[int, int], spool: Spool) -> None:
        symbols = self.symbols
        if not symbols.seen.all():
            symbols.seen[ticks.symbol] = True
        if not symbols.wanted.all():
            ticks = select(ticks, symbols.wanted[ticks.symbol])
        if len(ticks):
            spool.add(ticks, rank)

    def _conclude(self) -> None:
        if self._sought and self._headings:
            raise InputError(
                f"--where or --split-by: {unknown_name('column', min(self._sought), self._headings)}"
            )
        if not self.readings:
            why, labels = next(iter(self._unused.items()))
            raise InputError(f"found no prices in {some(labels, 3)}: {why}")
        for why, labels in self._unused.items():
            self._read_log.note(f"Nothing is taken from {some(labels, 3)}: {why}.")
        check_overlaps(self._extents, self._read_log)
        audit = Audit(self._facts, self.symbols, self._read_log)
        if self.returns.numbers:
            self._compound(audit)
        audit.check(self._spool)
        self.faults = audit.faults
        self._place_days()

    def _compound(self, audit: Audit) -> None:
        names = self.symbols.names()
        if both := [names[each] for each in self._priced & self.returns.numbers if self.symbols.wanted[each]]:
            raise InputError(
                f"some tables hold prices of {some(sorted(both))} and others returns; leave either out, or say "
                "which is which, as in --returns 'NAME*=simple'"
            )
        for number, content in self.returns.to_logs(self._read_log).items():
            self.readings[number] = self.readings[number].of_returns(content)
        for daily, number in ((True, _DAILY_INDICES), (False, _OTHER_INDICES)):
            audit.check(self.returns.spools[daily], returns=True)
            for place, ticks in enumerate(self.returns.compounded(daily, self._read_log)):
                self._spool.add(ticks, (number, place))
            self._facts[number] = replace(
                next(iter(self._facts.values())),
                label="the returns",
                labels=[],
                trusted=True,
                daily=daily,
                shift=0,
            )

    def _place_days(self) -> None:
        """Daily prices wait on a clock without a zone, until the zone of the run's days is known."""
        if self.zone is None and len(self.zones) == 1:
            self.zone = min(self.zones)
        elif self.zone is None and self.zones:
            self._read_log.note(
                f"The files are in different zones, {some(sorted(self.zones))}, and are aligned in UTC."
            )
        zone = self.faults.zone = self._options.default_tz or self.zone or "UTC"
        if zone != "UTC":
            daily = {number for number, facts in self._facts.items() if facts.daily}
            self._spool.rewrite(daily, lambda ticks: replace(ticks, time=from_walls(ticks.time, zone)))


def _tables(opener: Opener) -> list[Table]:
    return [block for table in opener() for block in split_blocks(table)]


def _facts(plan: Plan, dating: Dating, again: Callable[[], Plan]) -> Facts:
    layout, options, columns = plan.layout, plan.options, plan.columns
    name = columns.keys[layout.prices[0]]
    plain = not layout.wide and ROLE_OF.get(name) in ("price", "close", "bid") and name not in VAGUE
    lone = min(layout.wide.values()) if len(layout.wide) == 1 and len(columns.names) <= 3 else ""
    stem = PurePosixPath(plan.table.name).stem
    may_be_field = (
        lone
        and lone in plan.table.names
        and not options.layout
        and (not TICKER.fullmatch(lone) or (stem.isupper() and lone not in stem))
    )
    return Facts(
        plan.table.label,
        again,
        [] if layout.wide else label_columns(plan),
        None if layout.wide else columns.title(layout.prices[0]),
        plain or bool(options.price_column or options.returns == "none" or options.layout == "wide"),
        lone if may_be_field else None,
        layout.name is not None,
        layout.bars,
        dating.daily,
        dating.shift,
    )


def _why_empty(read_log: ReadLog, stamp: str | None) -> str:
    dropped = ", ".join(
        f"{number:,} {kind.removesuffix(' dropped')}" for kind, number in read_log.counts.most_common()
    )
    if "absurd" in dropped:
        return f"it has {dropped}, the first being {shown(stamp)}; check --time-column and --time-unit"
    if "condition" in dropped:
        return f"it has {dropped}; --conditions all keeps irregular trades"
    return f"it has only {dropped}" if dropped else "its cells are empty"
