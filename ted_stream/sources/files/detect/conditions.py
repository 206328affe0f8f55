"""Which rows are trades at the market's price of their moment."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ted_stream.sources.files.cells.numbers import is_missing
from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.layout import Layout
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.tape import IRREGULAR_CONDITIONS

# The tape's irregular conditions in two vendors' own codings.
_POLYGON = frozenset({2, 10, 52, 53, 22, 21, 7, 20, 29, 5, 30, 31, 32, 33, 13, 15, 16, 38})
_LEAN = sum(1 << bit for bit in (20, 9, 25, 22, 1, 2, 3, 11, 14, 24, 26))
_VOID = "cancelled or corrected trades"


@dataclass(frozen=True)
class Filter:
    column: int
    drops: Callable[[str], bool]  # given a stripped cell
    kind: str  # what the dropped rows are called


def find_filters(columns: Columns, layout: Layout, options: ReadOptions) -> list[Filter]:
    """The rules by which a table's rows are left out."""
    if layout.wide:
        return []
    filters = [Filter(index, _is_set, "ticks flagged as suspicious") for index in columns.named("suspicious")]
    if layout.price is None or layout.bars:
        return filters
    for name, values in columns.vendor.trades.items():
        if name in columns.keys:
            filters.append(
                Filter(columns.keys.index(name), _is_none_of(values), "order events other than trades")
            )
    for index in columns.named("correction"):
        # A column of correlations may be called corr too.
        if not any(re.search(r"\.\d*[1-9]", cell) for cell in columns.cells(index)):
            filters.append(Filter(index, _is_set, _VOID))
    filters += [Filter(index, _is_void, _VOID) for index in columns.named("status")]
    if options.conditions != "all":
        coding = columns.vendor.conditions
        for index in columns.named("condition"):
            if coding != "letters" or columns.keys[index] != "conditions":
                filters.append(Filter(index, _IRREGULAR[coding], "trades with an irregular sale condition"))
    return filters


def _is_none_of(values: tuple[str, ...]) -> Callable[[str], bool]:
    return lambda cell: cell.upper() not in values


def _is_set(cell: str) -> bool:
    return not (is_missing(cell) or re.fullmatch(r"0+(?:[.,]0+)?|f|false|n|no", cell, re.IGNORECASE))


def _is_void(cell: str) -> bool:
    return cell.lower().startswith(("cancel", "bust", "corrected", "void"))


def _irregular_letters(cell: str) -> bool:
    return (
        len(cell) <= 4
        and cell == cell.upper()
        and not is_missing(cell)
        and not IRREGULAR_CONDITIONS.isdisjoint(cell)
    )


def _irregular_polygon(cell: str) -> bool:
    return not _POLYGON.isdisjoint(int(code) for code in re.findall(r"\d{1,3}", cell))


def _irregular_lean(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-9a-fA-F]{1,16}", cell) and int(cell, 16) & _LEAN)


_IRREGULAR = {"letters": _irregular_letters, "polygon": _irregular_polygon, "lean": _irregular_lean}
