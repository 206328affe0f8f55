"""Rows of text to positions: finding the header, and reading amounts and times as people write them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from unicodedata import normalize

import pandas as pd
import pyarrow as pa

from ted_stream.errors import InputError
from ted_stream.market.baskets.holdings import Unit
from ted_stream.market.durations import NEVER
from ted_stream.sources.files.cells import stamps
from ted_stream.sources.files.cells.numbers import decimal_marks, is_missing, to_floats
from ted_stream.sources.files.formats.text import STRAY, as_western
from ted_stream.sources.files.read_log import shown
from ted_stream.sources.files.vendors.vocabulary import key
from ted_stream.sources.holdings.cells import Cell, Grid

# For each role, its headings, the most telling first.
_HEADINGS = {
    "name": "basket basketname portfolio portfolioname book name",
    "symbol": """symbol ticker tickersymbol tradingsymbol sym instrument financialinstrument ric pair member
        security asset stock coin code symbole simbolo símbolo""",
    "quantity": """quantity qty netqty netquantity shares sharesheld position pos units holding contracts
        stück anzahl menge quantité cantidad""",
    "weight": "weight weights weighting wt allocation gewicht poids peso",
    "side": "side longshort direction ls",
    "time": "time timestamp datetime date asof asofdate effectivedate since datum fecha",
}
_SIDES = dict.fromkeys(("long", "l", "buy", "b", ""), 1) | dict.fromkeys(("short", "s", "sell"), -1)
_TOTAL = re.compile(r"((account|grand|sub|portfolio) ?)?totals?\b.*|sum|summe|gesamt", re.IGNORECASE)
_NO_POSITION = re.compile(r"cash\b.*|pending.*|.*\s.*\s.*", re.IGNORECASE)


@dataclass(frozen=True)
class Position:
    line: int
    name: str | None
    symbol: str
    unit: Unit
    amount: float
    time: str


def positions(grids: Iterable[Grid], label: str) -> list[Position]:
    """From the first grid that has a header."""
    for grid in grids:
        rows = [(line, cells) for line, cells in grid if any(cell != "" for cell in cells)]
        rows = [(line, cells) for line, cells in rows if not _is_remark(cells)]
        for place, (_, header) in enumerate(rows[:100]):
            if columns := _columns(header):
                keys = _keys(header)
                below = [row for row in rows[place + 1 :] if row[1][0] != header[0] or _keys(row[1]) != keys]
                return _read(header, columns, below, label)
    raise InputError(
        f"{label} has no header with the columns symbol and weight or quantity (and name, for several baskets)"
    )


def instants(texts: Iterable[str], zone: str, label: str) -> dict[str, int]:
    """Each distinct time in nanoseconds. An empty one means from the beginning."""
    distinct = sorted(set(texts) - {""})
    column = pa.array(distinct, pa.string())
    compact = all(re.fullmatch(r"(19|20)\d{6}", text) for text in distinct)
    serial = all(re.fullmatch(r"\d{5}([.,]\d*)?", text) for text in distinct)
    forms = (stamps.StampForm(first, compact, "excel" if serial else None) for first in (False, True))
    readings = [stamps.parse(column, form) for form in forms]
    sound = [each for each in readings if (each.time > stamps.ABSURD).all()]
    if not sound:
        worst = distinct[int(max(readings, key=lambda each: (each.time > stamps.ABSURD).sum()).time.argmin())]
        raise InputError(f"{label}: cannot read the time {shown(worst)}; write it as 2025-06-02 09:30")
    doubtful = [text for text, a, b in zip(distinct, sound[0].time, sound[-1].time, strict=True) if a != b]
    if doubtful and not all("." in text[:3] for text in doubtful):  # dates with points put the day first
        raise InputError(
            f"{label}: {shown(doubtful[0])} may have the day or the month first; write it as 2025-06-02"
        )
    read, found = sound[-1], {"": NEVER}
    for place, text in enumerate(distinct):
        time = pd.Timestamp(int(read.time[place]))
        if read.naive if isinstance(read.naive, bool) else read.naive[place]:
            time = time.tz_localize(read.zone or zone, ambiguous=True, nonexistent="shift_forward")
        found[text] = time.value
    return found


def _is_remark(cells: list[Cell]) -> bool:
    return str(cells[0]).startswith(("#", "//", "```")) and not _columns(cells)


def _keys(cells: list[Cell]) -> list[str]:
    return [key(str(cell)) for cell in cells]


def _columns(header: list[Cell]) -> dict[str, int]:
    """Where each role stands, if this is a header."""
    keys, found = _keys(header), {}
    for role, headings in _HEADINGS.items():
        if known := [keys.index(each) for each in headings.split() if each in keys]:
            found[role] = known[0]
    return found if "symbol" in found and {"weight", "quantity"} & set(found) else {}


def _read(header: list[Cell], columns: dict[str, int], rows: Grid, label: str) -> list[Position]:
    def column(role: str) -> list[Cell]:
        place = columns.get(role, math.inf)
        return [cells[int(place)] if place < len(cells) else "" for _, cells in rows]

    quantities, weights = (_amounts(column(unit), rows, label) for unit in ("quantity", "weight"))
    if "weight" in columns and "%" in str(header[columns["weight"]]):
        weights = [
            each if "%" in str(cell) else each / 100
            for each, cell in zip(weights, column("weight"), strict=True)
        ]
    texts = (map(_text, column(role)) for role in ("name", "symbol", "side", "time"))
    found: list[Position] = []
    total = 0.0
    for (line, cells), quantity, weight, name, symbol, side, time in zip(
        rows, quantities, weights, *texts, strict=True
    ):
        unit: Unit = "weight" if math.isnan(quantity) else "quantity"
        amount, where = weight if math.isnan(quantity) else quantity, f"{label}, line {line}"
        if _is_summary(cells, symbol, amount, total):
            continue
        if any(cell != "" for cell in cells[len(header) :]):
            raise InputError(
                f"{where} has more cells than the header; quote a number that holds the separator"
            )
        if not symbol or math.isnan(amount):
            raise InputError(f"{where}: a holding needs a symbol and a weight or a quantity: {_row(cells)}")
        name, symbol = _decoded(name, where), _decoded(symbol, where)
        if side.casefold() not in _SIDES:
            raise InputError(f"{where}: the side must be long or short, not {shown(side)}")
        if "name" in columns and not (name := name or (found and found[-1].name) or ""):  # merged cells
            raise InputError(f"{where}: {symbol} is in no basket; give it a name")
        total += amount
        amount = -abs(amount) if _SIDES[side.casefold()] < 0 else amount
        found.append(Position(line, name or None, symbol, unit, amount, time))
    if not found:
        raise InputError(f"{label} has no holdings below its header")
    return found


def _is_summary(cells: list[Cell], symbol: str, amount: float, total: float) -> bool:
    """A total, a line for cash or a footnote. TOTAL and CASH with an amount of their own may be tickers."""
    first = next(str(cell) for cell in cells if cell != "")
    titled = _TOTAL.fullmatch(symbol or first)
    if math.isnan(amount):
        alone = sum(cell != "" for cell in cells) == 1 and not symbol
        return bool(titled or alone or _NO_POSITION.fullmatch(symbol or first))
    adds_up = math.isclose(amount, total, rel_tol=1e-3, abs_tol=1e-9)
    return bool(titled and (adds_up or not symbol.isupper())) or (not symbol and adds_up)


def _amounts(cells: list[Cell], rows: Grid, label: str) -> list[float]:
    """NaN where a cell is empty. Takes -5, (5), 5- and 5%."""
    texts = [
        normalize("NFKC", cell).replace("\u2212", "-").lstrip("'") if isinstance(cell, str) else ""
        for cell in cells
    ]
    texts = [re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text) if text[-1:] in ")-" else text for text in texts]
    bare = [text.removesuffix("%").strip() for text in texts]
    proven, doubtful = decimal_marks(text.lstrip("+-") for text in bare)
    if len(proven) > 1:
        raise InputError(f"{label} writes some amounts with a decimal point and some with a decimal comma")
    grouped = all(re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})?|", text) for text in bare)
    if not proven and "." in doubtful and grouped and any(text and "." not in text for text in bare):
        raise InputError(
            f"{label}: {doubtful['.']} may be a fraction or a number of thousands; write it without "
            "the point, or with another number of decimals"
        )
    values, bad = to_floats(pa.array(bare, pa.string()), next(iter(proven), "."))
    amounts = []
    for place, (cell, text, value) in enumerate(zip(cells, texts, values.tolist(), strict=True)):
        value = cell if isinstance(cell, float) else value / 100 if text.endswith("%") else value
        if math.isinf(value) or (
            bad is not None and bad[place] and not is_missing(text) and re.search(r"\d", text)
        ):
            raise InputError(f"{label}, line {rows[place][0]}: {shown(str(cell))} is not a number")
        amounts.append(value)
    return amounts


def _text(cell: Cell) -> str:
    """A spreadsheet stores a symbol such as 7203 as a number."""
    return cell if isinstance(cell, str) else str(cell).removesuffix(".0")


def _decoded(text: str, where: str) -> str:
    """Bytes that are not UTF-8 pass for Western accents only if they are few, and letters."""
    strays = as_western("".join(STRAY.findall(text)))
    if strays and (5 * len(strays) > 2 * len(text) or not strays.isalpha()):
        raise InputError(f"{where}: {shown(STRAY.sub('?', text))} is not UTF-8; save the file as UTF-8")
    return as_western(text) if strays else text


def _row(cells: list[Cell]) -> str:
    return shown(", ".join(map(str, cells)))
