"""The one pass over the input: every table is planned, converted and spooled."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ted_stream.errors import InputError
from ted_stream.market.durations import DAY, format_duration
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.cells.table import Table
from ted_stream.sources.files.detect.plan import Plan, Precedents, Reading, UndecidedError, make_plan
from ted_stream.sources.files.detect.symbols import Symbols, bar_length_in_path
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.parse.bars import are_days, bar_ends, usual_length, whole_seconds
from ted_stream.sources.files.parse.convert import Converter
from ted_stream.sources.files.parse.spool import Spool, by_time, select
from ted_stream.sources.files.read_log import ReadLog, shown, some

_DISORDER = "ticks out of order, sorted into place"
_OUTPUT_COLUMNS = ["period_start", "period_end", "target", "factor"]


class _RowOrder:
    """Sorts a table's pieces, counting the disorder. One that runs backwards is turned round."""

    def __init__(self, read_log: ReadLog) -> None:
        self._read_log = read_log
        self._pieces = 0
        self._last = 0
        self._newest_first = False

    def sort(self, ticks: TickBatch) -> tuple[TickBatch, int]:
        """The piece in time order, and its place among the table's pieces where stamps tie."""
        back = _steps_back(ticks)
        if (
            not self._pieces
            and back
            and not (ticks.time[1:] > ticks.time[:-1]).any()
            and (back > 1 or len(ticks) == 2)
        ):
            self._newest_first = True
            self._read_log.note("Files that list the newest row first are read from the bottom up.")
        if self._newest_first:
            ticks = select(ticks, slice(None, None, -1))
            back = _steps_back(ticks)
        elif self._pieces:
            self._read_log.count(_DISORDER, int(ticks.time[0] < self._last))
        self._read_log.count(_DISORDER, back)
        self._pieces, self._last = self._pieces + 1, ticks.time[-1]
        return by_time(ticks) if back else ticks, -self._pieces if self._newest_first else self._pieces


def _steps_back(ticks: TickBatch) -> int:
    return int(np.count_nonzero(ticks.time[1:] < ticks.time[:-1]))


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
        self, options: ReadOptions, only: Collection[str] | None, read_log: ReadLog, spool: Spool
    ) -> None:
        self._options, self._read_log, self._spool = options, read_log, spool
        self._precedents = Precedents()
        self._extents: dict[tuple[str, bool], list[_Extent]] = defaultdict(list)
        self._unused: dict[str, list[str]] = defaultdict(list)  # why: which tables
        self.symbols = Symbols(read_log, only)
        self.readings: dict[int, Reading] = {}
        self.zones: set[str] = set()
        self.keep_case = self.bars = False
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
                read_log = ReadLog()
                try:
                    for fraction in self._read(tables[rank](), rank, read_log):
                        progress((done + fraction * sizes[rank]) / total)
                except UndecidedError:
                    undecided.append(rank)
                    continue
                done += sizes[rank]
                self._read_log.counts.update(read_log.counts)
                for note in read_log.notes:
                    self._read_log.note(note)
            queue, self._precedents.final = undecided, True
        progress(1.0)
        self._conclude()

    def _read(self, table: Table, rank: int, read_log: ReadLog) -> Iterator[float]:
        """Spool one table, giving the share done as it goes."""
        plan = self._plan(table, rank, read_log)
        if plan is None:
            return
        converter = Converter(plan, self._options, self.symbols, read_log)
        order, extent, count = _RowOrder(read_log), _Extent(table.label), 0
        for ticks in converter:
            if not count and plan.bar_stamp is None:
                _notice_days(plan, ticks, converter, read_log)
            ticks, place = order.sort(self._at_bar_ends(ticks, plan, converter.zone, read_log))
            count += len(ticks)
            if plan.layout.name:
                extent.add(ticks)
            self._keep(ticks, (rank, place))
            yield converter.fraction
        if not count:
            self._unused[_why_empty(read_log, converter.first_stamp)].append(table.label)
            return
        if plan.layout.name:
            self._extents[plan.layout.name, plan.layout.bid is not None].append(extent)
        self.zones |= {converter.zone} if converter.zone else set()
        self.keep_case |= plan.columns.vendor.keep_case
        self.bars |= plan.bar_stamp is not None
        self.readings[rank] = plan.reading()

    def _plan(self, table: Table, rank: int, read_log: ReadLog) -> Plan | None:
        """None for a table that is passed over."""
        if not table.sample or not table.sample[0]:
            why = "it has no rows"
        elif table.names[:4] == _OUTPUT_COLUMNS:
            why = "it holds betas, not prices"
            self.outputs.add(rank)
        else:
            plan = make_plan(table, self._options.for_file(table.name), self._precedents, read_log)
            if self._options.prices in (None, "trades" if plan.layout.bid is None else "quotes"):
                return plan
            why = f"it has no {self._options.prices} (--prices)"
        self._unused[why].append(table.label)
        return None

    def _keep(self, ticks: TickBatch, rank: tuple[int, int]) -> None:
        symbols = self.symbols
        if not symbols.seen.all():
            symbols.seen[ticks.symbol] = True
        if not symbols.wanted.all():
            ticks = select(ticks, symbols.wanted[ticks.symbol])
        if len(ticks):
            self._spool.add(ticks, rank)

    def _at_bar_ends(self, ticks: TickBatch, plan: Plan, zone: str | None, read_log: ReadLog) -> TickBatch:
        if plan.bar_stamp is None:
            return ticks
        if plan.bar_stamp == "end":
            return replace(ticks, time=whole_seconds(ticks.time))
        if plan.bar_length is None:
            known = self._precedents.bar_lengths
            stated = bar_length_in_path(plan.table.name)
            plan.bar_length = usual_length(ticks, stated) or self._precedents.consult(known)
            if plan.bar_length is None:
                raise InputError(
                    f"{plan.table.label}: one bar a symbol does not show how long a bar is; "
                    "give --bar-length, or --bar-stamp end"
                )
            known.add(plan.bar_length)
            read_log.note(
                f"Bars of {format_duration(plan.bar_length)} are taken to be stamped at their start, "
                "and are priced at their end (--bar-stamp, --bar-length)."
            )
        return replace(ticks, time=bar_ends(ticks.time, plan.bar_length, zone))

    def _conclude(self) -> None:
        if not self.readings:
            why, labels = next(iter(self._unused.items()))
            raise InputError(f"found no prices in {some(labels, 3)}: {why}")
        for why, labels in self._unused.items():
            self._read_log.note(f"Nothing is taken from {some(labels, 3)}: {why}.")
        overlapping = []
        for (name, _), extents in sorted(self._extents.items()):
            extents.sort(key=lambda extent: extent.start)
            before = extents[0]
            for after in extents[1:]:
                if after.start < before.end:
                    if after.low > 1.001 * before.high or before.low > 1.001 * after.high:
                        raise InputError(
                            f"{before.label} and {after.label} both seem to hold {shown(name)}, but at "
                            "different prices at the same time; tell them apart with --symbol-pattern"
                        )
                    overlapping.append(name)
                before = max(before, after, key=lambda extent: extent.end)
        if overlapping:
            self._read_log.note(
                f"Files that overlap in time are merged for {some(dict.fromkeys(overlapping))}."
            )


def _notice_days(plan: Plan, ticks: TickBatch, converter: Converter, read_log: ReadLog) -> None:
    """A price under a date is that day's close, and so a daily bar."""
    if are_days(ticks.time, converter.zone, converter.first_stamp or ""):
        plan.bar_stamp, plan.bar_length = "start", DAY
        read_log.note("A date's price is taken for its close, known at the next midnight (--bar-stamp end).")
    elif plan.holds_closes:
        read_log.note("Closes are dated at their stamps; if those start a bar, give --bar-stamp start.")


def _why_empty(read_log: ReadLog, stamp: str | None) -> str:
    dropped = ", ".join(
        f"{number:,} {kind.removesuffix(' dropped')}" for kind, number in read_log.counts.most_common()
    )
    if "absurd" in dropped:
        return f"it has {dropped}, the first being {shown(stamp)}; check --time-column and --time-unit"
    if "condition" in dropped:
        return f"it has {dropped}; --conditions all keeps irregular trades"
    return f"it has only {dropped}" if dropped else "its cells are empty"
