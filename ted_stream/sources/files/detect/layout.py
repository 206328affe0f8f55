"""Which columns hold the symbols and the prices."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ted_stream.errors import InputError
from ted_stream.sources.files.cells.numbers import decimal_marks, to_floats
from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.symbols import symbol_in_path
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.read_log import ReadLog, shown, some
from ted_stream.sources.files.vendors.vocabulary import BAR_FIELDS, KNOWN, TICKER_LIKE, key

_PAIR = re.compile(r"\('(.+)', '(.+)'\)")
_COUNTER = re.compile(r"index|(?:index|level|indexlevel|unnamed)\d+")  # as pandas saves row numbers
_RETURNS = re.compile("^ret|ret$|return|change")
_FIELD = r"(adj[ _]?close|close|open|high|low|volume|price)"
_JOINED = (
    re.compile(rf"(.+?)[_. ]{_FIELD}", re.IGNORECASE),
    re.compile(rf"{_FIELD}[_. ](.+)", re.IGNORECASE),
)


@dataclass
class Layout:
    """A wide table has `wide`. Any other has `price` or `bid` and `ask`, and `symbol` or `name`."""

    wide: dict[int, str] = field(default_factory=dict)  # column: symbol
    symbol: int | None = None
    suffix: int | None = None  # of the symbol, for a share class
    name: str | None = None  # the table's only symbol
    price: int | None = None
    bid: int | None = None
    ask: int | None = None
    bars: bool = False
    decimal: str | None = None
    scale: float = 1.0

    @property
    def prices(self) -> list[int]:
        return [*self.wide, *(index for index in (self.price, self.bid, self.ask) if index is not None)]


def find_layout(columns: Columns, clock: list[int], options: ReadOptions, read_log: ReadLog) -> Layout:
    """Work out a table's layout, given the columns that make its stamps."""
    free = [index for index in range(len(columns.names)) if index not in clock]
    layout = None if options.layout == "wide" else _long(columns, free, options, read_log)
    if layout is None and options.layout == "long":
        raise columns.refusal("found no column of prices", "name it with --price-column")
    layout = layout or _by_field(columns, free, options) or _wide(columns, free, clock, options, read_log)
    layout.decimal = options.decimal or _decimal(columns, layout.prices, free)
    scaled = all(map(columns.is_whole, layout.prices[:2])) and any(map(columns.cells, layout.prices))
    if options.price_scale or scaled:
        layout.scale = options.price_scale or columns.vendor.price_scale
    return layout


class _Evidence:
    """What a table's names and sample say about its being long, or of one symbol, and not wide.

    Names such as LOW, C or LAST may as well be tickers, so they count only along with other signs.
    """

    def __init__(self, columns: Columns, free: list[int], options: ReadOptions) -> None:
        self._columns, self._free = columns, set(free)
        told = columns.chosen(options.symbol_column)
        unknown = [index for index in free if columns.keys[index] not in KNOWN and index != told]
        self.texts = [index for index in unknown if columns.content(index) == "text"]
        self.numbers = [
            index
            for index in unknown
            if columns.content(index) in ("number", "epoch") and columns.keys[index]
        ]
        symbols = [index for index in columns.named("symbol") if self._may_hold_symbols(index)]
        symbols.sort(key=lambda index: not any(columns.table.sample[index]))
        self.symbol = _first(told, *symbols)
        telling = {columns.keys[index] for index in free} - TICKER_LIKE
        self.has_size = any(
            columns.keys[index] in telling or (columns.names[index] == "size" and columns.is_whole(index))
            for index in columns.named("size")
        )
        self.not_wide = (
            options.layout == "long"
            or told is not None
            or columns.vendor.name != "generic"
            or any(columns.content(index) == "text" for index in symbols)
            or not telling.isdisjoint(BAR_FIELDS)
            or {"bid", "ask"} <= set(columns.keys)
        )

    def find(self, *roles: str) -> int | None:
        """The column that plays one of these roles."""
        return next((index for index in self._columns.named(*roles) if self._is_trusted(index)), None)

    def has_one_label(self) -> bool:
        """Whether there is one column of text, with a few values that recur, beside one of numbers."""
        columns = self._columns
        numbers = [columns.names[index] for index in self._free if columns.content(index) == "number"]
        if len(self.texts) != 1 or any(name.isupper() for name in numbers):
            return False
        labels = columns.cells(self.texts[0])
        return 1 < len(set(labels)) < len(labels)

    def _is_trusted(self, index: int) -> bool:
        name = self._columns.names[index]
        if index not in self._free or self._columns.keys[index] not in TICKER_LIKE:
            return index in self._free
        if not self._columns.is_numeric(index):
            return False
        if self.not_wide:
            return True
        if self._columns.keys[index] in ("value", "rate"):
            others = (each for each in self._free - {index} if self._columns.content(each) == "number")
            return not self.numbers and all(map(self._columns.is_whole, others))
        return len(name) > 2 and not name.isupper() if self.numbers else len(name) > 2 or name.islower()

    def _may_hold_symbols(self, index: int) -> bool:
        """Whole numbers can be symbols too, as in Tokyo, but not under a name that may itself be a ticker."""
        columns = self._columns
        if index not in self._free or not columns.is_numeric(index):
            return index in self._free
        if columns.keys[index] in TICKER_LIKE - {"code", "ric"}:
            return set(columns.table.sample[index]) == {"NA"} and columns.names[index].islower()
        return columns.is_whole(index)


def _long(columns: Columns, free: list[int], options: ReadOptions, read_log: ReadLog) -> Layout | None:
    """The layout of a table with one price a row, or None if it is not one."""
    evidence = _Evidence(columns, free, options)
    layout = _named_prices(columns, evidence, options)
    layout.symbol = evidence.symbol
    if not layout.prices:
        one_label = evidence.has_one_label()
        names = [columns.keys[index] for index in evidence.numbers]
        lone = len(names) == 1 and not _RETURNS.search(names[0])
        if lone and (layout.symbol is not None or evidence.has_size or one_label):
            layout.price = evidence.numbers[0]
            read_log.note(f"Prices are taken from {shown(columns.title(layout.price))} (--price-column).")
            if layout.symbol is None and one_label:
                layout.symbol = evidence.texts[0]
                read_log.note(
                    f"Symbols are taken from {shown(columns.title(layout.symbol))} (--symbol-column)."
                )
        elif evidence.not_wide and not any(map(_split, columns.names)):
            raise columns.refusal(
                "found no column of prices", "name it with --price-column, or give --layout wide"
            )
        else:
            return None
    _check_unique(columns, [*layout.prices, *([] if layout.symbol is None else [layout.symbol])], options)
    if layout.symbol is not None:
        layout.suffix = next(columns.named("suffix"), None)
        return layout
    if columns.vendor.name == "generic":
        _check_one_symbol(columns, layout.prices[0], evidence.texts, options, read_log)
    layout.name = symbol_in_path(columns.table, columns.vendor, options.symbol_pattern)
    return layout


def _named_prices(columns: Columns, evidence: _Evidence, options: ReadOptions) -> Layout:
    """A bar's close, else trades, else quotes, as far as the names show them."""
    find = evidence.find
    last, close, opening = find("price"), find("close"), find("open", "high")
    bars = opening is not None and (
        close is not None if last is None else not _is_snapshot(columns, last, opening)
    )
    price = _first(columns.chosen(options.price_column), *((close, last) if bars else (last, close)))
    bid = _first(columns.chosen(options.bid_column), find("bid"))
    ask = _first(columns.chosen(options.ask_column), find("ask"))
    told_sides = options.bid_column is not None or options.ask_column is not None
    if bid is None or ask is None or options.price_column is not None:
        if told_sides:
            raise columns.refusal(
                "a mid price needs both sides", "give --bid-column and --ask-column, and no --price-column"
            )
        return Layout(price=price, bars=bars)
    traded = price is not None and (
        options.prices == "trades" or any(re.search("[1-9]", cell) for cell in columns.cells(price))
    )
    if traded and not told_sides and options.prices != "quotes":
        return Layout(price=price, bars=bars)
    return Layout(bid=bid, ask=ask, bars=bars or columns.keys[bid] == "bidclose")


def _is_snapshot(columns: Columns, last: int, opening: int) -> bool:
    """Whether open and close are the day's figures, repeated beside each tick, and not a bar's."""
    if columns.keys[last] in ("ltp", "lastprice", "lasttradedprice"):
        return True
    return 3 * len(set(columns.cells(opening))) <= len(set(columns.cells(last)))


def _first(*indices: int | None) -> int | None:
    return next((index for index in indices if index is not None), None)


def _check_unique(columns: Columns, used: list[int], options: ReadOptions) -> None:
    told = (options.price_column, options.symbol_column, options.bid_column, options.ask_column)
    for index in set(used) - {columns.chosen(name) for name in told}:
        if columns.names.count(columns.names[index]) > 1:
            raise columns.refusal(
                f"several columns are called {shown(columns.names[index])}",
                "choose one by its position, as in --price-column 3, or name them all with --columns",
            )


def _check_one_symbol(
    columns: Columns, price: int, texts: list[int], options: ReadOptions, read_log: ReadLog
) -> None:
    """Refuse a table whose symbols stand under an unknown name: its prices would be run together."""
    marks, _ = decimal_marks(columns.cells(price))
    prices, _ = to_floats(pa.array(columns.table.sample[price]), options.decimal or max(marks, default="."))
    priced = prices > 0
    steps = np.abs(np.diff(np.log(prices[priced])))
    if len(steps) >= 5 and np.mean(steps > 0.2) > 0.3:
        read_log.note(
            f"The prices of {columns.table.label} leap as if it held several symbols but named none."
        )
    for index in texts:
        labels = np.array(columns.table.sample[index])[priced]
        order = np.argsort(labels, kind="stable")
        within = np.abs(np.diff(np.log(prices[priced][order])))[labels[order][1:] == labels[order][:-1]]
        across = steps[labels[1:] != labels[:-1]]
        if len(across) and np.median(across) > max(0.02, 10 * np.median(within) if len(within) else 0):
            raise columns.refusal(
                f"the prices jump with the column {shown(columns.title(index))}, as if it held symbols",
                f"if it does, give --symbol-column {columns.names[index] or index + 1}; "
                "if not, leave it out with --columns",
            )
        if any(label[:1].isalpha() for label in labels):
            read_log.note(
                f"The column {shown(columns.title(index))} is not taken for symbols (--symbol-column)."
            )


def _split(name: str) -> tuple[str, str] | None:
    """The field and the symbol in a name such as ('Close', 'SPY') or SPY_close."""
    if match := _PAIR.fullmatch(name) or _JOINED[0].fullmatch(name) or _JOINED[1].fullmatch(name):
        first, second = match.groups()
        for part, symbol in ((first, second), (second, first)):
            if re.fullmatch(_FIELD, part, re.IGNORECASE) and not (
                part.isupper() and re.fullmatch(_FIELD, symbol, re.IGNORECASE) and not symbol.isupper()
            ):
                return key(part), symbol
    return None


def _by_field(columns: Columns, free: list[int], options: ReadOptions) -> Layout | None:
    """A wide table with several columns a symbol, as yfinance writes."""
    parts = {index: part for index in free if (part := _split(columns.names[index]))}
    if 2 * len(parts) <= sum(1 for index in free if columns.names[index]):
        return None
    wide: dict[int, str] = {}
    for wanted in [key(options.price_column)] if options.price_column else ["adjclose", "close", "price"]:
        taken = set(wide.values())
        wide |= {
            index: symbol for index, (part, symbol) in parts.items() if part == wanted and symbol not in taken
        }
    if not wide:
        raise columns.refusal("found no closing prices", "name the field to use with --price-column")
    fields = {part for part, _ in parts.values()}
    paired = any(_PAIR.fullmatch(columns.names[index]) for index in wide)
    return Layout(wide=wide, bars=bool(fields & {"open", "high"}) or (paired and "price" not in fields))


def _wide(
    columns: Columns, free: list[int], clock: list[int], options: ReadOptions, read_log: ReadLog
) -> Layout:
    advice = "name them with --columns, or give --time-column and --price-column"
    if not any(columns.names[index] for index in free):
        raise columns.refusal("cannot tell which column holds the prices", advice)
    wide, unused = {}, []
    for index in free:
        name, content = columns.names[index], columns.content(index)
        is_counter = not name or (_COUNTER.fullmatch(columns.keys[index]) and columns.is_whole(index))
        is_stamp = content == "epoch" and columns.keys[index] in KNOWN
        if columns.is_numeric(index) and not is_counter and not is_stamp:
            wide[index] = name
        elif content != "empty" and not (is_counter and index == 0):
            unused.append(index)
    if not wide:
        raise columns.refusal("found no column of prices", "name it with --price-column")
    stamps = list(zip(*(columns.table.sample[index] for index in clock), strict=True))
    if (
        options.layout is None
        and any(columns.content(index) == "text" for index in unused)
        and len(set(stamps)) < 0.9 * len(stamps)
    ):
        raise columns.refusal(
            "its stamps repeat, so it seems to be a long table",
            "name its columns with --symbol-column and --price-column, or give --layout wide",
        )
    if unused:
        read_log.note(f"Columns not taken for symbols' prices: {some(map(columns.title, unused))}.")
    return Layout(wide=wide)


def _decimal(columns: Columns, prices: list[int], free: list[int]) -> str | None:
    """The decimal mark, or None if no cell shows one."""
    proven, doubtful = decimal_marks(cell for index in prices[:50] for cell in columns.cells(index))
    if not proven and doubtful:
        others = (index for index in free[:50] if columns.content(index) == "number")
        proven, _ = decimal_marks(cell for index in others for cell in columns.cells(index))
    if len(proven) == 1:
        return proven.pop()
    if not proven and not doubtful:
        return None
    if (
        not proven
        and "," not in doubtful
        and (columns.table.delimiter != ";" or columns.vendor.name != "generic")
    ):
        return "."
    cause = (
        "some prices have a decimal point and some a decimal comma"
        if proven
        else (f"in {shown(doubtful[min(doubtful)])} the mark could be decimal or could group thousands")
    )
    raise InputError(f"{columns.table.label}: {cause}; give --decimal . or --decimal ,")
