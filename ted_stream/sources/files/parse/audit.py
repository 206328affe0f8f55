"""The check of what was read against itself: is each symbol one instrument, and do its prices move as prices?

It looks at a few spans of the ticks, however many there are. Only where a symbol looks wrong are its tables read
again, with their other columns, to name the cause.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.errors import InputError
from ted_stream.market.durations import DAY
from ted_stream.market.ticks import OUTAGE, TickBatch
from ted_stream.sources.files.cells.table import as_text
from ted_stream.sources.files.detect.movement import LEAP, leaps
from ted_stream.sources.files.detect.plan import Plan
from ted_stream.sources.files.detect.symbols import Symbols
from ted_stream.sources.files.parse.convert import Converter
from ted_stream.sources.files.parse.days import weekdays
from ted_stream.sources.files.parse.mend import Faults, unit_changes
from ted_stream.sources.files.parse.separate import FEWEST, GAP, SMALL, Series, separation, separator
from ted_stream.sources.files.parse.spool import Spool, by_symbol, select
from ted_stream.sources.files.read_log import ReadLog, shown, some

_SPAN, _ALL_SPANS = 1 << 15, 1 << 17  # ticks
_LAG = 16  # ticks after which a zigzag between two instruments has died out
_SUSPECTS, _TABLES = 5, 40  # that are read again, at most


class FieldNameError(Exception):
    """The heading that several files were taken to share as a symbol is the name of their prices."""


@dataclass(frozen=True)
class Facts:
    """What the audit must know of a table that was read."""

    label: str
    plan: Callable[[], Plan]  # makes it again
    labels: list[int]  # see separate.label_columns
    price: str | None  # the column's title; None in a wide table
    trusted: bool  # the user chose that column, or its name is plainly a price's
    field: str | None  # the only symbol of a wide table, if that may be a word for a price instead
    named_by_path: bool
    bars: bool  # with an open or a high
    daily: bool
    shift: int | None  # at most this was added to a stamp; None if the rows are ticks


class Audit:
    """Refuses, notes, or adds to `faults`. Tables are known by their numbers in the spool."""

    def __init__(self, tables: Mapping[int, Facts], symbols: Symbols, read_log: ReadLog) -> None:
        self._tables, self._symbols, self._read_log = tables, symbols, read_log
        self._names = symbols.names()
        self._cleared: set[int] = set()
        self._found: dict[str, dict[str, None]] = defaultdict(dict)  # note: the symbols that it is about
        self.faults = Faults()

    def check(self, spool: Spool, *, returns: bool = False) -> None:
        size = min(max(_SPAN, 60 * len(self._names)), 1 << 18)
        for number, (start, end) in enumerate(spool.spans(max(_ALL_SPANS // size, 2), size)):
            ticks, tables = spool.between(start, end, 4 * max(size, _ALL_SPANS))
            if not returns:
                self._note_signs(ticks)
            order = by_symbol(ticks)
            order = order[~np.isnan(ticks.price[order]) if returns else ticks.price[order] > 0]
            if len(order) > FEWEST:
                span = _Span(select(ticks, order), tables[order], returns)
                self._check_instruments(span, first=not number)
                if not returns:
                    self._check_moves(span)
                    self._find_filled(span)
        for note, names in self._found.items():
            self._read_log.note(note.replace("{}", some(names)))
        self._found.clear()

    def _note(self, note: str, symbol: str) -> None:
        self._found[note][symbol] = None

    def _note_signs(self, ticks: TickBatch) -> None:
        low = (ticks.price <= 0) & (ticks.price != OUTAGE)
        if low.any():
            share = np.bincount(ticks.symbol, low) / np.maximum(np.bincount(ticks.symbol), 1)
            for number in np.flatnonzero(share > 0.5):
                self._note("Most prices of {} are zero or negative, and have no return.", self._names[number])

    def _check_instruments(self, span: "_Span", first: bool) -> None:
        """Look into the symbols that have several prices at a stamp, or that zigzag."""
        sizes = np.abs(span.steps)
        clashes = span.total((span.waits == 0) & (sizes > (0 if span.returns else SMALL)))
        once = span.returns | np.array([self._tables[at].shift is not None for at in span.first_tables])
        far = span.values[_LAG:] - span.values[:-_LAG]
        far = np.bincount(
            span.group[_LAG:], far**2 * (span.group[_LAG:] == span.group[:-_LAG]), len(span.counts)
        )
        # Bid-ask bounce zigzags too, so that reading far into a file again takes more.
        large = span.total(sizes > (GAP if first else 5 * GAP))
        zigzags = (large >= np.maximum(FEWEST, 0.02 * span.counts)) & (span.counts > 2 * _LAG)
        zigzags &= (_LAG * span.total(span.steps**2) > (1.7 if first else 2.5) * far) & (not span.returns)
        clashing = clashes >= np.maximum(FEWEST, np.where(once, 0.02, 0.25) * span.counts)
        scores = np.where(zigzags | clashing, span.total(sizes) / span.counts + (clashing & once), 0)
        ranked = [at for at in np.argsort(-scores) if scores[at] and span.symbols[at] not in self._cleared]
        for at in ranked[:_SUSPECTS]:
            self._check_files(
                span.series(at, once[at]), span.tables[span.rows(at)], self._names[span.symbols[at]]
            )
        for at, series, labels in self._with_labels(span, ranked[:_SUSPECTS], once):
            if (column := separator(series, labels)) is not None:
                values = [value for value, _ in Counter(filter(None, labels[column].tolist())).most_common()]
                raise InputError(
                    f"{self._tables[span.first_tables[at]].label}: the rows of "
                    f"{shown(self._names[span.symbols[at]])} are of several instruments or kinds, which the "
                    f"column {shown(column)} tells apart ({some(values)}); keep one with --where "
                    f"{shown(f'{column}={values[0]}')}, or make a symbol of each with --split-by {shown(column)} "
                    "or --symbol-column"
                )
        for at in ranked[:_SUSPECTS]:
            self._check_clashes(span, at, bool(once[at]), bool(zigzags[at]))
        self._cleared.update(
            span.symbols[ranked].tolist() if first else span.symbols[ranked[:_SUSPECTS]].tolist()
        )

    def _check_files(self, series: Series, tables: Ints, name: str) -> None:
        """Refuse tables that give one symbol different prices at the same time."""
        switches = np.flatnonzero(np.diff(tables))
        if len(switches) < 0.2 * len(tables) and series.once:
            return
        if not len(switches) or not separation(series, tables):
            return
        pair = np.sort(tables[switches[len(switches) // 2] :][:2])
        one, other = (self._tables[each] for each in pair)
        rows = np.isin(tables, pair)
        tied = np.diff(series.time[rows]) == 0
        gaps, moves = np.diff(series.values[rows])[tied], np.diff(series.values[tables == pair[0]])
        by_path = one.named_by_path and other.named_by_path
        if not by_path and len(gaps) > FEWEST and _usual(np.diff(np.abs(gaps))) < 0.3 * _usual(moves):
            return  # one is adjusted and the other is not, and the later file's prices stand throughout
        advice = "tell them apart with --symbol-pattern" if by_path else "leave one out"
        if one.field == other.field == name:
            raise FieldNameError(name)
        if one.price is None and other.price is None:
            advice += f", or, if each file is a symbol of its own, give --price-column {shown(name)}"
        raise InputError(
            f"{one.label} and {other.label} both seem to hold {shown(name)}, but at different prices at the "
            f"same time; {advice}"
        )

    def _check_clashes(self, span: "_Span", at: int, once: bool, zigzags: bool) -> None:
        """Several values at a stamp of one table, which no column explains."""
        series, facts = span.series(at, once), self._tables[span.first_tables[at]]
        clashes = series.clashes & (np.diff(span.tables[span.rows(at)]) == 0)
        name = self._names[span.symbols[at]]
        if clashes.sum() < FEWEST or clashes.mean() < 0.2 or not (once or facts.price is None):
            return
        if span.returns or facts.bars or zigzags:
            raise InputError(
                f"{facts.label} gives {shown(name)} several different {'returns' if span.returns else 'prices'} "
                "at one stamp; if its rows are of several symbols give --symbol-column and --price-column, or "
                "--where, and if a column holds the time of day, --time-column"
            )
        if facts.daily:
            self._note("Of several prices on one date, the last counts for {} (--time-column).", name)

    def _with_labels(
        self, span: "_Span", suspects: list[int], once: Any
    ) -> Iterator[tuple[int, Series, Any]]:
        """Read the suspects' rows again, with the cells of the columns that could tell them apart."""
        parts: dict[int, list[tuple[TickBatch, dict[str, Any]]]] = defaultdict(list)
        tables = np.unique(
            np.concatenate([span.tables[:0], *(span.tables[span.rows(at)] for at in suspects)])
        )
        for table in [each for each in tables.tolist() if self._tables[each].labels][:_TABLES]:
            facts, plan = self._tables[table], self._tables[table].plan()
            start, end = span.time.min() - (facts.shift or 0), span.time.max() + DAY * facts.daily
            wanted = sum(int(np.sum(span.tables[span.rows(at)] == table)) for at in suspects)
            converter = Converter(plan, self._symbols, ReadLog(), facts.labels)
            for ticks in converter:
                inside = (ticks.time >= start) & (ticks.time <= end) & (span.returns | (ticks.price > 0))
                for at in suspects:
                    rows = np.flatnonzero(inside & (ticks.symbol == span.symbols[at]))
                    cells = {
                        plan.columns.title(each): _cells(converter.rows.columns[each], rows)
                        for each in facts.labels
                    }
                    parts[at].append((select(ticks, rows), cells))
                    wanted -= len(rows)
                if wanted <= 0 and facts.shift is None:
                    break
        for at, found in parts.items():
            time, price = (
                np.concatenate([getattr(ticks, name) for ticks, _ in found]) for name in ("time", "price")
            )
            order = np.argsort(time, kind="stable")
            labels = {
                name: np.concatenate([cells.get(name, np.full(len(ticks), "")) for ticks, cells in found])[
                    order
                ]
                for name in dict.fromkeys(name for _, cells in found for name in cells)
            }
            values = price[order] if span.returns else np.log(price[order])
            if len(time) > FEWEST:
                yield at, Series(time[order], values, once[at], span.returns), labels

    def _check_moves(self, span: "_Span") -> None:
        """Find prices in two units, and numbers that leap as volumes do."""
        if not (np.abs(span.steps) > LEAP).any():
            return
        changes = unit_changes(span.steps)
        rest = span.steps - changes * np.log(100)
        wild = span.total(np.abs(rest) > LEAP) / span.counts
        two_units = (span.total(changes > 0) > 0) & (span.total(changes < 0) > 0) & (wild < 0.02)
        for number in span.symbols[two_units].tolist():
            self.faults.two_units.add(number)
            note = "The prices of {} switch between units 100 times apart, as pence and pounds, and are put in one."
            self._note(note, self._names[number])
        leaping = [
            at for at in np.flatnonzero(wild > 0.25).tolist() if leaps(np.diff(span.values[span.rows(at)]))
        ]
        for at in leaping:
            table, name = span.first_tables[at], self._names[span.symbols[at]]
            facts = self._tables[table]
            if not facts.trusted and 2 * np.sum(span.first_tables[leaping] == table) > np.sum(
                span.first_tables == table
            ):
                raise InputError(
                    f"{facts.label}: the numbers of {shown(name)}"
                    f"{'' if facts.price is None else ' under ' + shown(facts.price)} leap up and down as no price "
                    "does; name the price with --price-column, the symbols with --symbol-column or the rows with "
                    "--where, or, if they are prices, give --returns none"
                )
            note = "The prices of {} leap up and down as if they were sizes, or of several symbols (--price-column)."
            self._note(note, name)

    def _find_filled(self, span: "_Span") -> None:
        """Find daily closes that were carried over the days of the week on which a symbol never trades."""
        daily = np.array([self._tables[table].daily for table in span.first_tables])
        if not daily.any():
            return
        cells = 7 * span.group[1:] + weekdays(span.time[1:] // DAY - 1)
        steps, repeats = (
            np.bincount(cells, span.same & (span.waits > 0) & each, 7 * len(daily)).reshape(-1, 7)
            for each in (True, span.steps == 0)
        )
        shut = (steps >= 3) & (repeats >= 0.95 * steps)
        others = (repeats * ~shut).sum(axis=1) / np.maximum((steps * ~shut).sum(axis=1), 1)
        for at in np.flatnonzero(daily & shut.any(axis=1) & (shut.sum(axis=1) <= 2) & (others < 0.25)):
            # Where repeats are rare on the other days, they are holidays.
            self.faults.filled[int(span.symbols[at])] = np.flatnonzero(
                shut[at] | (others[at] < 0.06)
            ).tolist()
            note = "The closes of {} are repeated over weekends; the repeats are dropped, being no prices."
            self._note(note, self._names[span.symbols[at]])


class _Span:
    """Ticks by symbol and time. Steps are between neighbours, and 0 from one symbol to the next."""

    def __init__(self, ticks: TickBatch, tables: Ints, returns: bool) -> None:
        self.time, self.tables, self.returns = ticks.time, tables, returns
        self.values = ticks.price if returns else np.log(ticks.price)
        self.same = np.diff(ticks.symbol) == 0
        self.group = np.append(0, np.cumsum(~self.same))
        self._starts = np.append(0, np.flatnonzero(~self.same) + 1)
        self.symbols, self.first_tables = ticks.symbol[self._starts], tables[self._starts]
        self.counts = np.diff(self._starts, append=len(ticks))
        self.steps, self.waits = np.diff(self.values) * self.same, np.diff(ticks.time)

    def total(self, each: Any) -> Floats:
        """The sum by symbol of a number for each step."""
        return np.asarray(np.bincount(self.group[1:], each, len(self.counts)), np.float64)

    def rows(self, at: int) -> slice:
        return slice(self._starts[at], self._starts[at] + self.counts[at])

    def series(self, at: int, once: bool) -> Series:
        return Series(self.time[self.rows(at)], self.values[self.rows(at)], once, self.returns)


def _cells(column: Any, rows: Ints) -> Any:
    return np.array([cell.strip() for cell in as_text(column.take(rows)).fill_null("").to_pylist()], str)


def _usual(steps: Floats) -> float:
    return float(np.median(np.abs(steps))) if len(steps) else 0.0
