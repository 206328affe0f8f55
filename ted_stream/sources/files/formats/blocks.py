"""Series that stand side by side, each with its own column of dates, as Bloomberg's sheets have them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from ted_stream.errors import InputError
from ted_stream.sources.files.cells.numbers import is_missing, is_number
from ted_stream.sources.files.cells.stamps import is_date
from ted_stream.sources.files.cells.table import Rows, Table, Types
from ted_stream.sources.files.vendors.vocabulary import KNOWN, ROLE_OF, key


class Block(Table):
    """Some neighbouring columns of a table."""

    def __init__(self, table: Table, columns: range) -> None:
        super().__init__(
            f"{table.label}, columns {columns[0] + 1} to {columns[-1] + 1}", table.name, table.form
        )
        self._table, self._first = table, columns[0]
        self.unit, self.delimiter, self.in_workbook = table.unit, table.delimiter, table.in_workbook
        self.names = [re.sub(r"\.\d+$", "", name) if _bare(name) in KNOWN else name for name in table.names]
        self.names, self.sample = (
            self.names[columns[0] : columns.stop],
            table.sample[columns[0] : columns.stop],
        )
        self.fractional = {index - self._first for index in table.fractional}
        self.notes = [*table.notes, "Each column of dates is used for the prices beside it."]

    def rows(self, types: Types) -> Iterator[Rows]:
        self._table.decimal = self.decimal
        for rows in self._table.rows({self._first + index: kind for index, kind in types.items()}):
            yield replace(rows, columns={index - self._first: cells for index, cells in rows.columns.items()})


def split_blocks(table: Table) -> list[Table]:
    """The table's blocks, or the table itself if one clock serves all its columns."""
    kinds = [_kind(table, index) for index in range(len(table.sample))]
    dates = [index for index, kind in enumerate(kinds) if kind == "D"]
    headings = [_bare(table.names[index]) for index in dates]
    if len(dates) < 2 or any(ROLE_OF.get(each) in ("start", "end") for each in headings):
        return [table]
    # Every block may have its symbol, or its prices, before its dates.
    lead = "".join(kinds[: dates[0]]).lstrip()
    repeats = all("".join(kinds[max(at - len(lead), 0) : at]) == lead for at in dates)
    leads = repeats and (kinds[-1] == "D" or "N" not in lead)
    starts = [at - len(lead) * leads for at in dates]
    spans = [range(start, stop) for start, stop in pairwise([*starts, len(kinds)])]
    widths = [kinds[span.start : span.stop].count("N") for span in spans]
    if len(set(headings)) > 1:
        # Under other names, a second column of dates may be a fact about the row, such as an expiry.
        regular = len(set(widths)) == 1 and re.fullmatch(r" *(?:D[N ]+)+", "".join(kinds))
        if not regular or not all(_runs_on(table.sample[index]) for index in dates):
            return [table]
    elif (lead and not leads and "N" in lead and any(table.names[: dates[0]])) or sum(map(bool, widths)) < 2:
        return [table]
    filled = [(span, at) for span, at, width in zip(spans, dates, widths, strict=True) if width]
    blocks = [Block(table, span) for span, _ in filled]
    titles = _titles(table, [span for span, _ in filled])
    for block, symbol, (span, at) in zip(blocks, titles, filled, strict=True):
        _name(block, symbol, table, at - span.start)
    return list(blocks) or [table]


def _bare(name: str) -> str:
    """Less the number that pandas adds to a name that repeats."""
    return key(re.sub(r"\.\d+$|^Unnamed: \d+$", "", name))


def _kind(table: Table, index: int) -> str:
    """D for dates, N for numbers, T for text, or a space."""
    cell = next((cell for cell in table.sample[index] if not is_missing(cell)), None)
    if cell is None:
        return " "
    if not is_number(cell):
        return "D" if is_date(cell) else "T"
    dated = ROLE_OF.get(_bare(table.names[index])) == "date" and cell.isdecimal() and len(cell) in (5, 8)
    return "D" if dated else "N"


def _runs_on(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(set(filled)) == len(filled)


def _titles(table: Table, spans: list[range]) -> list[str | None]:
    """The symbols in the nearest row above the header that has another text over each block."""
    for row in reversed(table.titles):
        cells = [[cell for cell in row[span.start : span.stop] if cell] for span in spans]
        # The symbol may follow a label, as in "Security, IBM US Equity".
        names = [each[-1] for each in cells if each and not is_date(each[-1])]
        if len(set(names)) == len(spans) and not all(key(name) in KNOWN and len(name) > 4 for name in names):
            return list(names)
    return [None] * len(spans)


def _name(block: Block, symbol: str | None, table: Table, dates: int) -> None:
    """Give a block of fields, or of unnamed prices, its symbol. `dates` is the place of its dates."""
    kinds = [_kind(block, index) for index in range(len(block.names))]
    stamps = block.names[dates]
    others = [name for name, kind in zip(block.names, kinds, strict=True) if kind == "N"]
    if any(
        kind == "T" and ROLE_OF.get(key(name)) == "symbol"
        for name, kind in zip(block.names, kinds, strict=True)
    ):
        return
    fields = [name for name in others if _bare(name) in KNOWN]
    unnamed = not any(map(_bare, others))
    repeated = any(table.names.count(name) > 1 or f"{name}.1" in table.names for name in others)
    if not (unnamed or repeated or (symbol and fields)):
        return
    block.symbol = symbol or (stamps if _bare(stamps) and _bare(stamps) not in KNOWN else None)
    if block.symbol is None:
        raise InputError(
            f"{table.label} has several blocks of dates and prices, but no row above them names their "
            "symbols; add one, or put each symbol over its prices"
        )
    block.names[dates] = "date"
    if len(others) == 1 and not fields:
        block.names[kinds.index("N")] = "price"
