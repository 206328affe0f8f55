"""The one pass over the input: every table is planned, converted and spooled."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ted_stream.errors import InputError
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.bars import usual_length, whole_seconds
from ted_stream.sources.files.convert import Converter
from ted_stream.sources.files.ledger import Ledger, shown, some
from ted_stream.sources.files.names import Symbols, bar_length_in_path
from ted_stream.sources.files.options import ReadOptions, spoken
from ted_stream.sources.files.plan import Plan, Precedents, UndecidedError, make_plan
from ted_stream.sources.files.spool import Spool, by_time, select
from ted_stream.sources.files.table import Table

DISORDER = "ticks out of order, sorted into place"
_OUTPUT_COLUMNS = ["period_start", "period_end", "target", "factor"]


@dataclass(frozen=True)
class Reading:
    """How one table was understood, in words."""

    label: str
    form: str
    columns: str
    ticks: int


@dataclass
class _Extent:
    """The stamps and the prices that a file of one symbol covers."""

    label: str
    start: float = math.inf
    end: float = -math.inf
    low: float = math.inf
    high: float = -math.inf

    def add(self, ticks: TickBatch) -> None:
        self.start, self.end = min(self.start, ticks.time[0]), max(self.end, ticks.time[-1])
        prices = ticks.price[ticks.price > 0]
        self.low, self.high = prices.min(initial=self.low), prices.max(initial=self.high)


class Loader:
    def __init__(
        self, options: ReadOptions, only: Collection[str] | None, ledger: Ledger, spool: Spool
    ) -> None:
        self._options, self._ledger, self._spool = options, ledger, spool
        self._precedents = Precedents()
        self._extents: dict[tuple[str, bool], list[_Extent]] = defaultdict(list)
        self._unused: dict[str, list[str]] = defaultdict(list)  # why: which tables
        self._filtered = only is not None
        self.symbols = Symbols(ledger, only)
        self.readings: dict[int, Reading] = {}
        self.zones: set[str] = set()
        self.keep_case = False
        self.outputs: set[int] = set()  # tables that are this program's own results

    def load(
        self, tables: Sequence[Callable[[], Table]], sizes: Sequence[int], progress: Callable[[float], object]
    ) -> None:
        """Read the tables, leaving until last those that need another's verdict."""
        total, done = max(sum(sizes), 1), 0
        queue = list(range(len(tables)))
        while queue:
            undecided = []
            for rank in queue:
                ledger = Ledger()
                try:
                    for fraction in self._read(tables[rank](), rank, ledger):
                        progress((done + fraction * sizes[rank]) / total)
                except UndecidedError:
                    undecided.append(rank)
                    continue
                done += sizes[rank]
                self._ledger.counts.update(ledger.counts)
                for note in ledger.notes:
                    self._ledger.note(note)
            queue, self._precedents.final = undecided, True
        progress(1.0)
        self._conclude()

    def _read(self, table: Table, rank: int, ledger: Ledger) -> Iterator[float]:
        """Spool one table, giving the share done as it goes."""
        if not table.sample or not table.sample[0]:
            self._unused["it has no rows"].append(table.label)
            return
        if table.names[:4] == _OUTPUT_COLUMNS:
            self._unused["it holds betas, not prices"].append(table.label)
            self.outputs.add(rank)
            return
        plan = make_plan(table, self._options, self._precedents, ledger)
        kind = "trades" if plan.layout.bid is None else "quotes"
        if self._options.prices not in (None, kind):
            self._unused[f"it has no {self._options.prices} (--prices)"].append(table.label)
            return
        converter = Converter(plan, self._options, self.symbols, ledger)
        extent, count, last, newest_first = _Extent(table.label), 0, None, False
        for piece, ticks in enumerate(converter):
            ticks = self._at_bar_ends(ticks, plan, ledger)
            back = int(np.count_nonzero(ticks.time[1:] < ticks.time[:-1]))
            if (
                last is None
                and back
                and not (ticks.time[1:] > ticks.time[:-1]).any()
                and (back > 1 or len(ticks) == 2)
            ):
                newest_first = True
                ledger.note("Files that list the newest row first are read from the bottom up.")
            if newest_first:
                ticks = select(ticks, slice(None, None, -1))
                back = int(np.count_nonzero(ticks.time[1:] < ticks.time[:-1]))
            elif last is not None:
                ledger.count(DISORDER, int(ticks.time[0] < last))
            ledger.count(DISORDER, back)
            count, last = count + len(ticks), ticks.time[-1]
            self._keep(
                by_time(ticks) if back else ticks,
                (rank, -piece if newest_first else piece),
                extent if plan.layout.name else None,
            )
            yield converter.fraction
        if not count:
            self._unused[_why_empty(ledger, converter.first_stamp)].append(table.label)
            return
        if plan.layout.name:
            self._extents[plan.layout.name, kind == "quotes"].append(extent)
        self.zones |= {converter.zone} if converter.zone else set()
        self.keep_case |= plan.columns.vendor.name == "polygon"
        self.readings[rank] = Reading(table.label, _form(plan), _columns(plan), count)

    def _keep(self, ticks: TickBatch, rank: tuple[int, int], extent: _Extent | None) -> None:
        symbols = self.symbols
        if not symbols.seen.all():
            symbols.seen[ticks.symbol] = True
        if extent:
            extent.add(ticks)
        if self._filtered:
            ticks = select(ticks, symbols.wanted[ticks.symbol])
        if len(ticks):
            self._spool.add(ticks, rank)

    def _at_bar_ends(self, ticks: TickBatch, plan: Plan, ledger: Ledger) -> TickBatch:
        if plan.bar_stamp is None:
            return ticks
        if plan.bar_stamp == "end":
            return TickBatch(whole_seconds(ticks.time), ticks.symbol, ticks.price)
        if plan.bar_length is None:
            precedents = self._precedents
            stated = bar_length_in_path(plan.table.name)
            plan.bar_length = usual_length(ticks, stated) or precedents.consult(precedents.bar_lengths)
            if plan.bar_length is None:
                raise InputError(
                    f"{plan.table.label}: one bar a symbol does not show how long a bar is; "
                    "give --bar-length, or --bar-stamp end"
                )
            precedents.bar_lengths.add(plan.bar_length)
            length = spoken(plan.bar_length)
            ledger.note(
                f"Bars of {length} are taken to be stamped at their start, and are priced at their end (--bar-stamp, --bar-length)."
            )
        return TickBatch(ticks.time + plan.bar_length, ticks.symbol, ticks.price)

    def _conclude(self) -> None:
        if not self.readings:
            why, labels = next(iter(self._unused.items()))
            raise InputError(f"found no prices in {some(labels, 3)}: {why}")
        for why, labels in self._unused.items():
            self._ledger.note(f"Nothing is taken from {some(labels, 3)}: {why}.")
        overlapping = []
        for (name, _), extents in sorted(self._extents.items()):
            extents.sort(key=lambda extent: extent.start)
            before = extents[0]
            for after in extents[1:]:
                if after.start < before.end:
                    if after.low > 1.001 * before.high or before.low > 1.001 * after.high:
                        raise InputError(
                            f"{before.label} and {after.label} both seem to hold {shown(name)}, but at different prices "
                            "at the same time; tell their symbols apart with --symbol-pattern"
                        )
                    overlapping.append(name)
                before = max(before, after, key=lambda extent: extent.end)
        if overlapping:
            self._ledger.note(
                f"Files that overlap in time are merged for {some(dict.fromkeys(overlapping))} (--symbol-pattern)."
            )


def _why_empty(ledger: Ledger, stamp: str | None) -> str:
    dropped = ", ".join(f"{number:,} {kind}" for kind, number in ledger.counts.most_common())
    if "absurd" in dropped:
        return f"it has {dropped}, the first being {shown(stamp)}; check --time-column and --time-unit"
    if "condition" in dropped:
        return f"it has {dropped}; --conditions all keeps irregular trades"
    return f"it has only {dropped}" if dropped else "its cells are empty"


def _form(plan: Plan) -> str:
    layout, vendor = plan.layout, plan.columns.vendor.name
    shape = "wide" if layout.wide else "one symbol a file" if layout.name else "long"
    content = "quotes" if layout.bid is not None else "prices" if layout.wide else "trades"
    if plan.bar_stamp:
        length = f"{spoken(plan.bar_length)} " if plan.bar_length else ""
        content = f"{length}bars stamped at their {plan.bar_stamp}"
    parts = [plan.table.form, "" if plan.table.has_header else "no header", shape, content]
    return ", ".join(filter(None, parts)) + ("" if vendor == "generic" else f" ({vendor})")


def _columns(plan: Plan) -> str:
    layout, title = plan.layout, plan.columns.title
    parts = [
        "time: "
        + " + ".join(
            ["the date given or in the name"] * bool(plan.clock.day) + [*map(title, plan.clock.columns)]
        )
    ]
    if layout.wide:
        return f"{parts[0]}; symbols: one a column"
    symbol = [title(index) for index in (layout.symbol, layout.suffix) if index is not None]
    parts.append("symbol: " + (" + ".join(symbol) or "from the name"))
    price = " and ".join(map(title, layout.prices))
    parts.append(
        "price: "
        + "middle of " * (layout.bid is not None)
        + price
        + (f" / {layout.scale:,.10g}" if layout.scale != 1 else "")
    )
    if plan.filters:
        parts.append("filtered by: " + ", ".join(title(each.column) for each in plan.filters))
    return "; ".join(parts)
