"""A table's rows to ticks, in file order."""

import re
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.errors import InputError
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.cells.numbers import to_floats
from ted_stream.sources.files.cells.stamps import ABSURD, BAD, BLANK
from ted_stream.sources.files.cells.table import Rows, as_text, distinct
from ted_stream.sources.files.detect.plan import Plan
from ted_stream.sources.files.detect.symbols import Symbols
from ted_stream.sources.files.detect.zones import Localiser, by_own_offsets
from ted_stream.sources.files.options import zone_name
from ted_stream.sources.files.read_log import ReadLog, shown
from ted_stream.sources.files.vendors.vocabulary import key

CUT_LINES = "cut last lines"
REMARKS = "lines of mere text"


class Converter:
    """Reads one table by its plan. Ticks carry the numbers of `symbols`; bars keep their own stamps."""

    def __init__(self, plan: Plan, symbols: Symbols, read_log: ReadLog, labels: Sequence[int] = ()) -> None:
        """`labels` are further columns to read; `rows` then holds them for the latest ticks."""
        options = plan.options
        self._types = dict.fromkeys(labels, pa.string()) | plan.types
        self._labelled, self.rows = bool(labels), Rows({}, 0)
        self._plan, self._layout, self._table = plan, plan.layout, plan.table
        self._options, self._symbols, self._read_log = options, symbols, read_log
        self._localiser = Localiser(options.ambiguous, read_log)
        self._quotes = self._layout.bid is not None
        self._sides = np.full(2, np.nan)  # the last bid and ask
        self.zone: str | None = None  # that the stamps state or were read in
        self.fraction = 0.0
        self.first_stamp: str | None = None

    def __iter__(self) -> Iterator[TickBatch]:
        wide = list(self._layout.wide.values())
        numbers = self._symbols.columns(wide, self._table.label) if wide else None
        for piece in self._table.rows(self._types):
            self.fraction = piece.fraction
            rows, time = self._filtered(*self._timed(self._whole_lines(piece)))
            if rows.size:
                ticks = self._long(rows, time) if numbers is None else self._wide(rows, time, numbers)
                if len(ticks):
                    yield ticks
        self._localiser.finish()

    def _whole_lines(self, rows: Rows) -> Rows:
        self._read_log.drop(REMARKS, rows.remarks)
        for offset, why in rows.faults:
            self._fault(rows, offset, why)
        last_is_row = rows.size and rows.offset(rows.size - 1) == rows.lines - 1
        if rows.unfinished and last_is_row and self._plan.columns.vendor.whole_lines:
            self._read_log.drop(CUT_LINES)
            return rows.where(np.arange(rows.size) < rows.size - 1)
        return rows

    def _fault(
        self, rows: Rows, offset: int, why: str, advice: str = "", kind: str = "unreadable rows"
    ) -> None:
        if rows.unfinished and offset == rows.lines - 1:
            self._read_log.drop(CUT_LINES)
        elif self._options.bad_rows == "skip":
            self._read_log.drop(kind)
        else:
            raise InputError(
                f"{self._place(rows, offset)} {why}; {advice}--bad-rows skip leaves such rows out"
            )

    def _place(self, rows: Rows, offset: int) -> str:
        return f"{self._table.label}, {self._table.unit} {rows.first + offset}"

    def _timed(self, rows: Rows) -> tuple[Rows, Ints]:
        """The rows that have a sound stamp, and those stamps in UTC."""
        if not rows.size:
            return rows, np.zeros(0, np.int64)
        clock = self._plan.clock
        stamps = clock.read(rows, first=self.first_stamp is None)
        if self.first_stamp is None:
            self.first_stamp = clock.text(rows, 0)
        time, naive = stamps.time, stamps.naive
        if time.min() <= ABSURD:
            self._untimed(rows, time)
            sound = time > ABSURD
            rows, time, naive = (
                rows.where(sound),
                time[sound],
                naive if isinstance(naive, bool) else naive[sound],
            )
        stated = self._stated_zone(stamps.zone)
        if self._plan.offset is not None and rows.size and np.any(naive):
            time, naive = by_own_offsets(time, naive, *distinct(rows.columns[self._plan.offset]))
            self._read_log.note(
                f"Stamps are local times, placed by {shown(self._plan.columns.title(self._plan.offset))}."
            )
        if not rows.size or not np.any(naive):
            self.zone = self.zone or stated
            return rows, time
        self.zone = stated or self._plan.zone
        if self._plan.zone_note and not stated:
            self._read_log.note(self._plan.zone_note)
        local = np.arange(rows.size) if np.all(naive) else np.flatnonzero(naive)

        def describe(row: int) -> str:
            return f"{self._place(rows, rows.offset(local[row]))}: {shown(clock.text(rows, local[row]))}"

        utc, dropped = self._localiser.to_utc(
            time if len(local) == rows.size else time[local], self.zone, describe
        )
        if len(local) < rows.size:
            time[local] = utc
            utc = time
        if dropped is None or not dropped.any():
            return rows, utc
        keep = np.ones(rows.size, np.bool_)
        keep[local[dropped]] = False
        return rows.where(keep), utc[keep]

    def _stated_zone(self, zone: str | None) -> str | None:
        """A zone that tells where the market is, which UTC and a bare offset do not."""
        if zone is None or "/" not in zone or zone.upper().startswith("ETC/"):
            return None
        return zone_name(zone.removeprefix("dateutil/").rpartition("zoneinfo/")[2])

    def _untimed(self, rows: Rows, time: Ints) -> None:
        """Account for the rows without a sound stamp."""
        clock = self._plan.clock
        self._read_log.drop("rows with an absurd stamp", np.count_nonzero(time == ABSURD))
        for row in np.flatnonzero(time == BAD).tolist():
            text = clock.text(rows, row)
            if re.match(r"#|(?:grand )?total|sum|downloaded|source", text, re.IGNORECASE):
                self._read_log.drop(REMARKS)
            else:
                why = f"has {shown(text)} where a time is expected"
                self._fault(
                    rows,
                    rows.offset(row),
                    why,
                    "--time-format, --day-first or --month-first sets the form, and ",
                )
        blank = rows.where(time == BLANK)
        if not blank.size:
            return
        filled = np.zeros(blank.size, np.bool_)
        for index, column in blank.columns.items():
            cells = pc.utf8_trim_whitespace(as_text(column)).fill_null("")
            filled |= pc.not_equal(cells, "").to_numpy(zero_copy_only=False)
            if self._table.unit == "line" and index == clock.time:
                self._check_headers(blank, pc.not_equal(cells, "").to_numpy(zero_copy_only=False))
        self._read_log.drop("rows without a stamp", np.count_nonzero(filled))

    def _check_headers(self, rows: Rows, worded: Bools) -> None:
        """Files joined end to end repeat their header, which must not change on the way."""
        names = {index: key(self._table.names[index]) for index in rows.columns}
        for row in np.flatnonzero(worded).tolist():
            cells = {index: key(str(column[row].as_py() or "")) for index, column in rows.columns.items()}
            if cells != names and cells[self._plan.clock.time] in set(map(key, self._table.names)) - {""}:
                raise InputError(
                    f"{self._place(rows, rows.offset(row))} is a second header with other columns; "
                    "split the file there"
                )

    def _numbers(self, rows: Rows, index: int) -> tuple[Floats, Bools | None]:
        """A column's prices, NaN where there is none, and which rows were unreadable."""
        values, bad = to_floats(rows.columns[index], self._layout.decimal)
        for row in () if bad is None else np.flatnonzero(bad).tolist():
            cell = as_text(rows.columns[index][row : row + 1])[0].as_py()
            if self._layout.returns and len(cell) == 1:
                continue  # a letter for the reason why the return is missing
            why = f"has {shown(cell)} in {self._plan.columns.title(index)} where a number is expected"
            advice = "--decimal sets the decimal mark, and " if re.search(r"\d[.,]\d", cell) else ""
            self._fault(rows, rows.offset(row), why, advice, "unreadable prices")
        if (code := self._plan.columns.vendor.no_price) is not None:
            values = np.where(values == code, np.nan, values)
        values = np.abs(values) if self._plan.unsigned else values
        return values if self._layout.scale == 1 else values / self._layout.scale, bad

    def _wide(self, rows: Rows, time: Ints, numbers: NDArray[np.int32]) -> TickBatch:
        layout = self._layout
        prices = np.stack(
            [
                self._mid_prices(rows, [index, layout.asks[index]])
                if index in layout.asks
                else self._numbers(rows, index)[0]
                for index in layout.wide
            ]
        ).T
        self._read_log.drop("infinite prices", np.count_nonzero(np.isinf(prices)))
        present = np.isfinite(prices)
        return TickBatch(
            np.repeat(time, present.sum(axis=1)),
            np.broadcast_to(numbers, prices.shape)[present],
            prices[present],
        )

    def _filtered(self, rows: Rows, time: Ints) -> tuple[Rows, Ints]:
        for rule in self._plan.filters if rows.size else ():
            texts, codes = zip(*(distinct(rows.columns[index]) for index in rule.columns), strict=True)
            verdicts = np.array([rule.drops(*map(str.strip, cells)) for cells in product(*texts)], np.bool_)
            dropped = verdicts.reshape([len(each) for each in texts])[codes]
            if dropped.any():
                self._read_log.drop(rule.kind, np.count_nonzero(dropped))
                rows, time = rows.where(~dropped), time[~dropped]
        return rows, time

    def _long(self, rows: Rows, time: Ints) -> TickBatch:
        symbol = self._symbol_numbers(rows)
        if self._layout.price is None:
            price = self._mid_prices(rows, self._layout.prices)
            sound = np.isfinite(price)
        else:
            price, bad = self._numbers(rows, self._layout.price)
            sound = np.isfinite(price)
            counted = 0 if bad is None else np.count_nonzero(bad)
            self._read_log.drop("rows without a price", rows.size - np.count_nonzero(sound) - counted)
        if rows.size and symbol.min() < 0:
            self._read_log.drop("rows without a symbol", np.count_nonzero(sound & (symbol == -1)))
            sound &= symbol >= 0
        self.rows = rows
        if sound.all():
            return TickBatch(time, symbol, price)
        self.rows = rows.where(sound) if self._labelled else rows
        return TickBatch(time[sound], symbol[sound], price[sound])

    def _symbol_numbers(self, rows: Rows) -> NDArray[np.int32]:
        layout, label = self._layout, self._table.label
        if layout.symbol is None and not layout.suffixes:
            [number] = self._symbols.numbers([layout.name or ""], self._quotes, label)
            if number < 0:
                raise InputError(f"{label}: its name gives no usable symbol; give --symbol-pattern")
            return np.full(rows.size, number, np.int32)
        column = pa.repeat(layout.name, rows.size) if layout.symbol is None else rows.columns[layout.symbol]
        for index in layout.suffixes:
            parts = (column, rows.columns[index])
            root, suffix = (pc.utf8_trim(as_text(part), " \t\0").fill_null("") for part in parts)
            plain = pc.or_(pc.is_in(suffix, pa.array(["", "NA", "None", "nan"])), pc.equal(root, ""))
            column = pc.if_else(plain, root, pc.binary_join_element_wise(root, suffix, "."))
        texts, codes = distinct(column)
        numbers = self._symbols.numbers(texts, self._quotes, label)
        symbol: NDArray[np.int32] = numbers.take(codes)
        for row in np.flatnonzero(symbol == -2).tolist() if -2 in numbers else ():
            why = f"has the symbol {shown(texts[codes[row]])}, which is too long or holds a control character"
            self._fault(rows, rows.offset(row), why)
        return symbol

    def _mid_prices(self, rows: Rows, columns: list[int]) -> Floats:
        sides = np.stack([self._numbers(rows, index)[0] for index in columns])
        quoted = np.isfinite(sides) & (sides > 0)
        if self._plan.columns.vendor.carry_quotes and self._layout.symbol is None and rows.size:
            latest = np.maximum.accumulate(np.where(quoted, np.arange(rows.size), -1), axis=1)
            sides = np.where(latest >= 0, np.take_along_axis(sides, latest, axis=1), self._sides[:, None])
            self._sides, quoted = sides[:, -1].copy(), np.isfinite(sides)
        bid, ask = sides
        two_sided = quoted.all(axis=0)
        crossed = two_sided & (bid > ask)
        lacking = ~two_sided & quoted.any(axis=0) if self._layout.wide else ~two_sided
        self._read_log.drop("one-sided quotes", np.count_nonzero(lacking))
        self._read_log.drop("crossed quotes", np.count_nonzero(crossed))
        with np.errstate(all="ignore"):
            return np.where(two_sided & ~crossed, (bid + ask) / 2, np.nan)
