"""Wide tables whose names hold a field beside the symbol, such as SPY_close or ('Close', 'SPY')."""

import re
from collections import defaultdict

from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.layout import Layout
from ted_stream.sources.files.detect.movement import MOST_COLUMNS, Sample
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.vendors.vocabulary import KNOWN, ROLE_OF, ROLES, TICKER_LIKE, key

Fields = dict[str, dict[str, int]]  # symbol: field: column

_PAIR = re.compile(r"\('(.+)', '(.+)'\)")
_BETWEEN = re.compile(r" *[-_.:/|(\[] *| +")
_FIELD_ROLES = ("close", "price", "open", "high", "low", "bid", "ask", "size", "return")
_SHORT_FIELDS = frozenset({"open", "high", "low", "last", "bid", "ask", "ret", "return", "returns"})
_SIZES = frozenset({"bidsize", "asksize"})


def split_name(name: str) -> tuple[str, str] | None:
    """The field and the symbol in a name, if the field is a known one."""
    if key(name) in KNOWN and not name.endswith(")"):
        return None
    if pair := _PAIR.fullmatch(name):
        splits = [(pair[1], pair[2]), (pair[2], pair[1])]
    else:
        cuts = [(name[: cut.start()], name[cut.end() :].rstrip(")]")) for cut in _BETWEEN.finditer(name)]
        splits = [(after, before) for before, after in cuts] + cuts[::-1]
    for field, symbol in splits:
        # In ('LOW', 'Close') the ticker is the one in capitals.
        if (
            symbol
            and _is_field(field)
            and not (field.isupper() and _is_field(symbol) and not symbol.isupper())
        ):
            return key(field), symbol
    return None


def _is_field(text: str) -> bool:
    name = key(text) if "(" not in text else ""
    return name in _SHORT_FIELDS | _SIZES or (ROLE_OF.get(name) in _FIELD_ROLES and name not in TICKER_LIKE)


def is_size(columns: Columns, index: int) -> bool:
    name = columns.keys[index]
    if ROLE_OF.get(name) != "size" or name in TICKER_LIKE:
        return False
    return not any(cell.startswith("-") for cell in columns.cells(index))  # or it is a factor's return


def by_field(sample: Sample, numeric: list[int], options: ReadOptions) -> Layout | None:
    """The layout of such a table, or None. Some of its columns may be named for a symbol alone."""
    columns = sample.columns
    fields, plain = _fields(columns, numeric)
    wanted = [key(options.price_column)] if options.price_column else [*ROLES["close"], *ROLES["price"]]
    layout = Layout()
    for symbol, found in fields.items():
        price = next((found[name] for name in wanted if name in found), None)
        bid, ask, change = (
            next((found[name] for name in ROLES[role] if name in found), None)
            for role in ("bid", "ask", "return")
        )
        if bid is not None and ask is not None and (price is None or options.prices == "quotes"):
            price, layout.asks[bid] = bid, ask
        if price is None and len(found) == 1:
            price = change
        if price is not None:
            layout.wide[price] = symbol
            layout.also[columns.names[price]] = symbol
        elif _PAIR.fullmatch(columns.names[min(found.values())]):
            raise columns.refusal(
                f"found no closing prices of {symbol}", "name the field with --price-column"
            )
        else:
            plain += found.values()  # High Yield is no field of Yield
    if not layout.wide:
        return _by_unknown_field(sample, numeric, options)
    roles = {ROLE_OF.get(name) for symbol in layout.wide.values() for name in fields[symbol]}
    paired = any(_PAIR.fullmatch(columns.names[index]) for index in layout.wide)
    layout.bars = bool(roles & {"open", "high"}) or (paired and "price" not in roles and not layout.asks)
    layout.wide = dict(sorted((layout.wide | {index: columns.names[index] for index in plain}).items()))
    return layout


def _fields(columns: Columns, numeric: list[int]) -> tuple[Fields, list[int]]:
    """Also the columns that are no field of any symbol."""
    fields: Fields = defaultdict(dict)
    others = []
    for index in numeric:
        if not (part := split_name(columns.names[index])):
            others.append(index)
        elif fields[part[1]].setdefault(part[0], index) != index:
            raise columns.refusal(f"{part[1]} has several columns of {part[0]}", "name them with --columns")
    plain, several = [], {symbol for symbol, found in fields.items() if len(found) > 1}
    for index in others:
        name = columns.names[index]
        if name in fields and not set(fields[name]) & {*ROLES["close"], *ROLES["price"]}:
            fields[name]["price"] = index  # SPY beside SPY_volume
        elif not (_PAIR.fullmatch(name) or is_size(columns, index) or _cut(name, -1)[0] in several):
            plain.append(index)
    # SPY beside SPY_close may be anything, so both keep their names.
    for name in fields.keys() & {columns.names[index] for index in plain}:
        plain += fields.pop(name).values()
    return fields, plain


def _cut(name: str, side: int) -> tuple[str, str]:
    """A name as a symbol and a field, which is its last word for a `side` of -1 and its first for 0."""
    if pair := _PAIR.fullmatch(name):
        return (pair[1], pair[2]) if side else (pair[2], pair[1])
    if not (cuts := list(_BETWEEN.finditer(name))):
        return name, ""
    before, after = name[: cuts[side].start()], name[cuts[side].end() :].rstrip(")]")
    return (before, after) if side else (after, before)


def _by_unknown_field(sample: Sample, numeric: list[int], options: ReadOptions) -> Layout | None:
    """Every symbol has the same few words, and the first symbol's columns move as bars, or as a price and sizes."""
    columns = sample.columns
    for side in (-1, 0) if options.layout is None else ():
        fields: Fields = defaultdict(dict)
        for index in numeric:
            symbol, field = _cut(columns.names[index], side)
            fields[symbol][field] = index
        first = next(iter(fields.values()), {})
        if not 1 < len(first) <= MOST_COLUMNS or any(each.keys() != first.keys() for each in fields.values()):
            continue
        wandering = list(filter(sample.wanders, first.values()))
        price, bars = sample.price_among(wandering)
        if not bars and sum(map(sample.leaps, first.values())) != len(first) - 1:
            price = None
        if options.price_column in first:
            price = first[options.price_column]
        if price is not None:
            field = next(name for name, index in first.items() if index == price)
            return Layout(wide={found[field]: symbol for symbol, found in fields.items()}, bars=bars)
    return None
