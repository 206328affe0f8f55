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
        self.notes = [*table.notes, "Each column of dates is used for the prices to its right."]

    def rows(self, types: Types) -> Iterator[Rows]:
        self._table.decimal = self.decimal
        for rows in self._table.rows({self._first + index: kind for index, kind in types.items()}):
            yield replace(rows, columns={index - self._first: cells for index, cells in rows.columns.items()})


def split_blocks(table: Table) -> list[Table]:
    """The table's blocks, or the table itself if one clock serves all its columns."""
    kinds = [_kind(table, index) for index in range(len(table.sample))]
    starts = [index for index, kind in enumerate(kinds) if kind == "D"]
    if len(starts) < 2 or not re.fullmatch(r" *(?:D[N ]+)+", "".join(kinds)):
        return [table]
    spans = [range(start, stop) for start, stop in pairwise([*starts, len(kinds)])]
    headings = [_bare(table.names[start]) for start in starts]
    if any(ROLE_OF.get(each) in ("start", "end") for each in headings):
        return [table]
    widths = {kinds[span.start : span.stop].count("N") for span in spans} - {0}
    # Under other names, a second column of dates may be a fact about the row, such as an expiry.
    if len(set(headings)) > 1 and (len(widths) > 1 or not all(_runs_on(table.sample[at]) for at in starts)):
        return [table]
    spans = [span for span in spans if "N" in kinds[span.start : span.stop]]
    blocks = [Block(table, span) for span in spans]
    for block, symbol in zip(blocks, _titles(table, spans), strict=True):
        _name(block, symbol, table)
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


def _name(block: Block, symbol: str | None, table: Table) -> None:
    """Give a block of fields, or of unnamed prices, its symbol."""
    stamps, *others = (name for name, cells in zip(block.names, block.sample, strict=True) if any(cells))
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
    block.names[0] = "date"
    if len(others) == 1 and not fields:
        block.names[next(at for at, cells in enumerate(block.sample) if at and any(cells))] = "price"
