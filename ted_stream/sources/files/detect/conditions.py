"""Which rows are trades at the market's price of their moment."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ted_stream.sources.files.cells.numbers import is_missing
from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.layout import Layout
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.vendors.vocabulary import (
    QUOTE_ROWS,
    ROLE_OF,
    ROLES,
    SIDES,
    TRADE_ROWS,
    VOID_ROWS,
    key,
)
from ted_stream.sources.tape import IRREGULAR_MASSIVE_CONDITIONS, is_irregular

# The tape's irregular conditions, as Lean's bits.
_LEAN = sum(1 << bit for bit in (20, 9, 25, 22, 1, 2, 3, 11, 14, 24, 26))
_VOID = "cancelled or corrected trades"
_EVENTS = "quotes, corrections and order events among the trades"
_TAPE_CORRECTIONS = ("trcorr", "corr", "tradecorrectionindicator")
_FIELD_NAMES = ("field", "fields", "variable", "item", "attribute", "measure", "metric", "datatype")
_LETTERS = re.compile("[@A-Z]")


@dataclass(frozen=True)
class Filter:
    column: int
    drops: Callable[..., bool]  # given a stripped cell, and that of the column `beside`
    kind: str  # what the dropped rows are called
    beside: int | None = None
    bars: bool = False  # the rows that stay are the closes of bars

    @property
    def columns(self) -> list[int]:
        return [self.column] if self.beside is None else [self.column, self.beside]


def find_filters(columns: Columns, layout: Layout, options: ReadOptions) -> list[Filter]:
    """The rules by which a table's rows are left out."""
    filters = [
        Filter(index, _is_other_than(values), "rows left out by --where")
        for name, values in (options.where or {}).items()
        if (index := columns.find(name)) is not None
    ]
    if layout.wide:
        return filters
    told = {each.column for each in filters} | {layout.symbol, *layout.suffixes}
    filters += [
        Filter(index, _is_set, "ticks flagged as suspicious") for index in columns.named("suspicious")
    ]
    if layout.price is None or layout.bars:
        return filters
    for name, values in columns.vendor.trades.items():
        if name in columns.keys:
            filters.append(Filter(columns.keys.index(name), _is_none_of(values), _EVENTS))
    told |= {each.column for each in filters}
    filters += filter(None, (row_kinds(columns, at) for at in range(len(columns.names)) if at not in told))
    for index in columns.named("correction"):
        # A column of correlations may be called corr too.
        if not any(re.search(r"\.\d*[1-9]", cell) for cell in columns.cells(index)):
            coded = columns.vendor.name in ("taq", "polygon") or columns.keys[index] in _TAPE_CORRECTIONS
            filters.append(Filter(index, _is_corrected_away if coded else _is_set, _VOID))
    filters += [Filter(index, _is_void, _VOID) for index in columns.named("status")]
    if options.conditions != "all":
        filters += _sale_conditions(columns)
    return filters


def row_kinds(columns: Columns, index: int) -> Filter | None:
    """The rule for a column whose cells tell trades from other events, or prices from other fields."""
    name = columns.keys[index]
    if columns.content(index) != "text" or ROLE_OF.get(name) in ("symbol", "side", "condition", "status"):
        return None
    cells = set(map(key, set(columns.cells(index))))
    if len(cells) > 30:
        return None
    fields = {
        cell for cell in cells if ROLE_OF.get(cell) in ("open", "high", "low", "size") and len(cell) > 2
    }
    prices = [each for each in (*ROLES["close"], *ROLES["price"]) if each in cells and len(each) > 2]
    if (prices and len(cells) > 1 and (fields or name in _FIELD_NAMES)) or (fields and name in _FIELD_NAMES):
        # A table may list one field after another, so that its first rows show no price yet.
        wanted = set(prices[:1]) or {"close", "pxlast", "last", "price"}
        bars = any(ROLE_OF[cell] != "size" for cell in fields)
        return Filter(
            index, lambda cell: key(cell) not in wanted, "rows of fields other than the price", bars=bars
        )
    if name in _FIELD_NAMES and prices:
        return Filter(index, lambda cell: key(cell) != prices[0], "rows of fields other than the price")
    is_typed = bool(re.search("type|kind|event|action|record", name))
    if cells & TRADE_ROWS and (is_typed or all(map(_is_event, cells - TRADE_ROWS))):
        return Filter(index, lambda cell: _is_event(key(cell)), _EVENTS)
    if is_typed and not all(map(SIDES.fullmatch, cells)) and all(map(_is_event, cells)):
        return Filter(index, lambda cell: _is_event(key(cell)), _EVENTS)
    if is_typed and {"t"} < cells <= {"t", "q", "b", "a"}:
        return Filter(index, _is_none_of(("T",)), _EVENTS)
    return None


def _is_event(name: str) -> bool:
    """Whether a kind of row is known to be no trade."""
    return bool(QUOTE_ROWS.fullmatch(name) or VOID_ROWS.search(name))


def _sale_conditions(columns: Columns) -> list[Filter]:
    coding, kind = columns.vendor.conditions, "trades with an irregular sale condition"
    if coding != "letters":
        return [Filter(index, _IRREGULAR[coding], kind) for index in columns.named("condition")]
    lists = [at for at, name in enumerate(columns.keys) if name == "c" and columns.content(at) == "text"]
    # Under the name `conditions`, digits are some vendor's own codes.
    found = [
        index
        for index in (*columns.named("condition"), *lists)
        if columns.keys[index] not in ("conditions", "c") or any(map(_LETTERS.search, columns.cells(index)))
    ]
    tapes = (at for at in columns.named("tape") if columns.content(at) != "empty")
    if (tape := next(tapes, None)) is None:
        return [Filter(index, _irregular_letters, kind) for index in found]
    # WRDS marks Nasdaq's tape N and the other C.
    nasdaq = ("N",) if columns.keys[tape] == "trsource" else ("C", "3")
    return [Filter(at, lambda cell, on: _irregular_letters(cell, on in nasdaq), kind, tape) for at in found]


def _is_other_than(values: tuple[str, ...]) -> Callable[[str], bool]:
    kept = {"", *(value.casefold() for value in values)}
    return lambda cell: cell.casefold().removesuffix(".0") not in kept and cell.casefold() not in kept


def _is_corrected_away(cell: str) -> bool:
    """On the tape, 01 marks a trade that holds its corrected price at its own time."""
    return _is_set(cell) and not re.fullmatch(r"0?1(?:\.0)?", cell)


def _is_none_of(values: tuple[str, ...]) -> Callable[[str], bool]:
    return lambda cell: cell.upper() not in values


def _is_set(cell: str) -> bool:
    return not (is_missing(cell) or re.fullmatch(r"0+(?:[.,]0+)?|f|false|n|no", cell, re.IGNORECASE))


def _is_void(cell: str) -> bool:
    return cell.lower().startswith(("cancel", "bust", "corrected", "void"))


def _irregular_letters(cell: str, nasdaq: bool | None = None) -> bool:
    """Letters run together, or listed. Without a tape, Nasdaq's shows by its @ for a regular settlement."""
    letters = re.sub(r"[][\"',;| ]", "", cell)
    if len(letters) > 4 or letters != letters.upper() or is_missing(cell):
        return False
    return is_irregular(letters, "@" in letters if nasdaq is None else nasdaq)


def _irregular_polygon(cell: str) -> bool:
    return not IRREGULAR_MASSIVE_CONDITIONS.isdisjoint(int(code) for code in re.findall(r"\d{1,3}", cell))


def _irregular_lean(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-9a-fA-F]{1,16}", cell) and int(cell, 16) & _LEAN)


_IRREGULAR = {"polygon": _irregular_polygon, "lean": _irregular_lean}
