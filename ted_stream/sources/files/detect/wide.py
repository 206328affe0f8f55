"""The layout of a table with a column a symbol, once it is clear that the columns are not one symbol's fields."""

import re
from collections import defaultdict
from pathlib import PurePosixPath

from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.layout import Layout
from ted_stream.sources.files.detect.movement import MOST_COLUMNS, Sample
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.read_log import ReadLog, some
from ted_stream.sources.files.vendors.vocabulary import KNOWN, ROLE_OF, ROLES, TICKER_LIKE, key

_PAIR = re.compile(r"\('(.+)', '(.+)'\)")
_COUNTER = re.compile(r"index|(?:index|level|indexlevel|unnamed)\d+")  # as pandas saves row numbers
_CHANGE = re.compile(r"(?:net|pct|percent)?(?:change|chg)(?:pct|percent)?")
_FIELD = (
    r"(adj(?:usted)?[ _.]?close|close[ _.]?adj(?:usted)?|adjusted|close|open|high|low|volume|price"
    r"|px_last|last|(?:bid|ask)(?:[ _.]?(?:price|size))?|returns?|ret)"
)
_JOINED = (
    re.compile(rf"(.+?)[_. ]{_FIELD}", re.IGNORECASE),
    re.compile(rf"{_FIELD}[_. ](.+)", re.IGNORECASE),
)
_FIELD_ROLES = ("close", "price", "open", "high", "low", "bid", "ask", "size", "return")
_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=^-]*(?:[_ ].*)?")


def split_name(name: str) -> tuple[str, str] | None:
    """The field and the symbol in a name such as ('Close', 'SPY') or SPY_close."""
    if key(name) in KNOWN:
        return None
    pair = _PAIR.fullmatch(name)
    if not (match := pair or _JOINED[0].fullmatch(name) or _JOINED[1].fullmatch(name)):
        return None

    def is_field(text: str) -> bool:
        known = bool(pair) and ROLE_OF.get(key(text)) in _FIELD_ROLES and key(text) not in TICKER_LIKE
        return known or bool(re.fullmatch(_FIELD, text, re.IGNORECASE))

    first, second = match.groups()
    for part, symbol in ((first, second), (second, first)):
        if is_field(part) and not (part.isupper() and is_field(symbol) and not symbol.isupper()):
            return key(part), symbol
    return None


def wide_layout(sample: Sample, free: list[int], options: ReadOptions, read_log: ReadLog) -> Layout:
    """A wide layout, or, where the numbers show the fields of one symbol, that symbol's."""
    columns = sample.columns
    if not any(columns.names[index] for index in free):
        raise columns.refusal(
            "cannot tell which column holds the prices",
            "name them with --columns, or give --time-column and --price-column",
        )
    numeric = [index for index in free if _holds_numbers(columns, index)]
    layout = _by_field(columns, numeric, options)
    if layout is None and options.layout is None and not columns.vendor.wide:
        _check_not_long(sample, free, numeric, options)
        numeric = _without_sizes(sample, numeric)
        if (layout := _one_symbol(sample, numeric, free, read_log)) is not None:
            return layout
    layout = layout or Layout(wide={index: columns.names[index] for index in numeric})
    if not layout.wide:
        raise columns.refusal("found no column of prices", "name it with --price-column")
    unused = [
        index
        for index in sorted(set(free) - set(layout.prices))
        if columns.content(index) != "empty" and not split_name(columns.names[index])
        if index or not _is_counter(columns, index)
    ]
    if unused:
        read_log.note(f"Columns not taken for symbols' prices: {some(map(columns.title, unused))}.")
    return layout


def _is_counter(columns: Columns, index: int) -> bool:
    return not columns.names[index] or bool(
        _COUNTER.fullmatch(columns.keys[index]) and columns.is_whole(index)
    )


def _holds_numbers(columns: Columns, index: int) -> bool:
    is_stamp = columns.content(index) == "epoch" and columns.keys[index] in KNOWN
    return columns.is_numeric(index) and not is_stamp and not _is_counter(columns, index)


def _by_field(columns: Columns, numeric: list[int], options: ReadOptions) -> Layout | None:
    """A wide table whose names hold a field beside the symbol, as yfinance writes. Some may hold none."""
    fields: dict[str, dict[str, int]] = defaultdict(dict)  # symbol: field: column
    plain = []
    for index in numeric:
        if part := split_name(columns.names[index]):
            if fields[part[1]].setdefault(part[0], index) != index:
                raise columns.refusal(
                    f"{part[1]} has several columns of {part[0]}", "name them with --columns"
                )
        elif not _PAIR.fullmatch(columns.names[index]) and not _is_size(columns, index):
            plain.append(index)
    wanted = [key(options.price_column)] if options.price_column else [*ROLES["close"], *ROLES["price"]]
    layout, priced = Layout(), False
    for symbol, found in fields.items():
        price = next((found[name] for name in wanted if name in found), None)
        bid, ask, change = (
            next((found[name] for name in ROLES[role] if name in found), None)
            for role in ("bid", "ask", "return")
        )
        if bid is not None and ask is not None and (price is None or options.prices == "quotes"):
            price, layout.asks[bid] = bid, ask
        if price is None and change is not None and len(found) == 1:
            price = change
        if price is not None:
            layout.wide[price], priced = symbol, True
            layout.also |= {columns.names[price]: symbol} if len(found) == 1 else {}
        elif len(found) > 1 or _PAIR.fullmatch(columns.names[next(iter(found.values()))]):
            raise columns.refusal(
                f"found no closing prices of {symbol}", "name the field to use with --price-column"
            )
        elif "volume" not in found:
            plain += found.values()  # High Yield is no field of Yield
    if not priced or any(columns.names[index] in fields for index in plain):
        return None
    roles = {ROLE_OF.get(name) for symbol in layout.wide.values() for name in fields[symbol]}
    paired = any(_PAIR.fullmatch(columns.names[index]) for index in layout.wide)
    layout.bars = bool(roles & {"open", "high"}) or (paired and "price" not in roles and not layout.asks)
    layout.wide = dict(sorted((layout.wide | {index: columns.names[index] for index in plain}).items()))
    return layout


def _is_size(columns: Columns, index: int) -> bool:
    name = columns.keys[index]
    if ROLE_OF.get(name) != "size" or name in TICKER_LIKE:
        return False
    return not any(cell.startswith("-") for cell in columns.cells(index))  # or it is a factor's return


def _check_not_long(sample: Sample, free: list[int], numeric: list[int], options: ReadOptions) -> None:
    columns = sample.columns
    stamps = list(zip(*(columns.table.sample[index] for index in sample.clock.columns), strict=True))
    if options.where or len(set(stamps)) >= 0.9 * len(stamps):
        return
    for index in free:
        labels = columns.table.sample[index]
        is_code = index in numeric and columns.is_whole(index) and len(set(labels)) > 1
        is_code = (
            is_code and len(set(zip(stamps, labels, strict=True))) == len(stamps) and sample.leaps(index)
        )
        if columns.content(index) == "text" or is_code:
            raise columns.refusal(
                "its stamps repeat, so it seems to be a long table",
                f"name its columns with --symbol-column (perhaps {columns.title(index)}) and --price-column, "
                "choose its rows with --where, or give --layout wide",
            )


def _without_sizes(sample: Sample, numeric: list[int]) -> list[int]:
    """Less the columns that are volumes or changes by their name, or, in a narrow table, by their leaps."""
    columns = sample.columns
    kept = [index for index in numeric if not _is_size(columns, index)]
    if not 1 < len(kept) <= MOST_COLUMNS or not any(map(sample.wanders, kept)):
        return kept
    changes = [
        index for index in kept if _CHANGE.fullmatch(columns.keys[index]) and sample.has_negatives(index)
    ]
    return [index for index in kept if not sample.leaps(index) and index not in changes]


def _one_symbol(sample: Sample, numeric: list[int], free: list[int], read_log: ReadLog) -> Layout | None:
    """The layout, if the columns are the fields of one instrument under names that are not known."""
    columns = sample.columns
    if len(numeric) > MOST_COLUMNS:
        return None
    wandering = list(filter(sample.wanders, numeric))
    names = some(map(columns.title, wandering))
    worded = not any(_TICKER.fullmatch(columns.names[index]) for index in wandering)
    if (close := sample.close_of_bars(wandering)) is not None and (worded or len(wandering) > 3):
        strangers = [each for each in wandering if _TICKER.fullmatch(columns.names[each])]
        if worded or len(strangers) == len(wandering):
            read_log.note(f"The columns {names} move as one symbol's bars, and are read so (--layout wide).")
            return Layout(price=close, bars=True)
        raise columns.refusal(
            f"among {names} are the open, high, low and close of one symbol",
            "put it in a file of its own, or give --price-column or --layout wide",
        )
    if not worded or not columns.table.name:
        return None
    if len(wandering) == len(numeric) == 1 and any(
        sample.leaps(each) for each in free if columns.is_numeric(each)
    ):
        return Layout(price=wandering[0])
    is_named = _TICKER.fullmatch(PurePosixPath(columns.table.name).stem) or not names.isascii()
    if len(wandering) > 1 and is_named and sample.hug(wandering):
        raise columns.refusal(
            f"{names} stay so close that they seem to be the prices of one symbol",
            "if so, give --price-column, or --bid-column and --ask-column; if not, --layout wide",
        )
    return None
