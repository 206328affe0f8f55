"""The layout of a table with one price a row. Names suggest the columns, and their numbers must bear it out."""

import re
from pathlib import PurePosixPath

import numpy as np

from ted_stream.sources.files.cells.numbers import is_number
from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.conditions import row_kinds
from ted_stream.sources.files.detect.fields import split_name
from ted_stream.sources.files.detect.layout import Layout
from ted_stream.sources.files.detect.movement import MOST_COLUMNS, Sample
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.read_log import ReadLog, shown, some
from ted_stream.sources.files.vendors.vocabulary import BAR_FIELDS, KNOWN, ROLES, TICKER_LIKE, VAGUE

_RETURNS = re.compile("^ret|ret$|return|change")


class _Evidence:
    """What a table's names and sample say about its being long, or of one symbol, and not wide.

    Names such as LOW, C or LAST may as well be tickers, so they count only along with other signs.
    """

    def __init__(self, sample: Sample, free: list[int], options: ReadOptions) -> None:
        columns = self._columns = sample.columns
        self.free, self._free = free, set(free)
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
        # One column of volumes may as well stand beside the prices of several symbols.
        fields = telling & BAR_FIELDS
        if (
            fields
            and fields <= set(ROLES["size"])
            and not any(map(columns.is_numeric, columns.named("high", "bid")))
        ):
            tickers = [at for at in free if at in self.numbers or columns.keys[at] in TICKER_LIKE]
            prices = list(filter(sample.wanders, tickers[:MOST_COLUMNS]))
            several = len(self.numbers) > MOST_COLUMNS or (len(prices) > 1 and not sample.hug(prices))
            if several:
                fields, self.has_size = set(), False
        self.not_wide = (
            options.layout == "long"
            or told is not None
            or columns.vendor.name != "generic"
            or any(columns.content(index) == "text" or _recurs(columns, index) for index in symbols)
            or bool(fields)
            or {"bid", "ask"} <= set(columns.keys)
        )

    def find(self, *roles: str) -> int | None:
        """The column that plays one of these roles."""
        return _first(*self.all(*roles))

    def all(self, *roles: str) -> list[int]:
        return list(filter(self._is_trusted, self._columns.named(*roles)))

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
        if self._columns.keys[index] in VAGUE:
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
        return not any(is_number(cell) and not cell.isdecimal() for cell in columns.cells(index))


def _recurs(columns: Columns, index: int) -> bool:
    """Whether a column of whole numbers is of codes, and not of prices."""
    cells = columns.cells(index)
    return bool(cells) and (columns.keys[index] in ("permno", "gvkey") or 10 * len(set(cells)) <= len(cells))


def long_layout(sample: Sample, free: list[int], options: ReadOptions, read_log: ReadLog) -> Layout | None:
    """The layout of a table with one price a row, or None if it is not one. It has no `name` yet."""
    columns = sample.columns
    evidence = _Evidence(sample, free, options)
    if evidence.symbol is None and options.price_column is None and _all_signed(columns, free):
        return None  # the returns of factors, even if one is called Price or Volume
    if evidence.symbol is not None:
        sample = Sample(columns, sample.clock, evidence.symbol)
    layout = _named_prices(sample, evidence, options)
    layout.symbol = evidence.symbol
    if not layout.prices and not _by_numbers(layout, sample, evidence, read_log):
        if not evidence.not_wide or any(map(split_name, columns.names)):
            return None
        raise columns.refusal(
            "found no column of prices", "name it with --price-column, or give --layout wide"
        )
    _check_unique(columns, [*layout.prices, *([] if layout.symbol is None else [layout.symbol])], options)
    if layout.symbol is not None:
        layout.suffixes = list(columns.named("suffix"))[:1]
    elif columns.vendor.name == "generic":
        told = {columns.find(name) for name in (*(options.where or ()), *(options.split_by or ()))}
        labels = [index for index in evidence.texts if index not in told and not row_kinds(columns, index)]
        _check_one_symbol(sample, layout.prices[0], labels, read_log)
    return layout


def _all_signed(columns: Columns, free: list[int]) -> bool:
    signed = (any(cell.startswith("-") for cell in columns.cells(index)) for index in free)
    named = bool(list(columns.named("open", "bid")))  # a spread has bars and quotes below zero
    return len(free) > 1 and not named and all(signed)


def _named_prices(sample: Sample, evidence: _Evidence, options: ReadOptions) -> Layout:
    """A bar's close, else trades, else quotes, as far as the names show them."""
    columns, find = sample.columns, evidence.find
    lasts, closes, opening = evidence.all("price"), evidence.all("close"), find("open", "high")
    vague = [index for index in lasts if columns.keys[index] in VAGUE]
    lasts = [index for index in lasts if index not in vague]
    adjusted = [index for index in closes if columns.keys[index] == "adjclose"]
    closes = [index for index in closes if index not in adjusted]
    adjusted = [index for index in adjusted if columns.content(index) == "number"]
    bars = opening is not None and (
        not _is_snapshot(sample, lasts[0], opening) if lasts else bool(adjusted or closes or vague)
    )
    price = columns.chosen(options.price_column)
    if price is None:
        named = [*adjusted, *(closes + lasts if bars else lasts + closes), *vague]
        price = _sound_price(sample, named, evidence.all("open", "high", "low", "bid", "ask"))
        if price is not None and opening is None and len(evidence.numbers) <= MOST_COLUMNS:
            price, bars = _beside_unknown_names(sample, price, evidence.numbers)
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


def _sound_price(sample: Sample, named: list[int], others: list[int]) -> int | None:
    """The first of the columns named like a price that behaves as one, beside the row's `others`."""
    columns = sample.columns
    others = [index for index in others if columns.content(index) == "number"]
    for index in named:
        if sample.disagrees(index, others):
            continue
        if len(named) == 1:
            return index
        odd = columns.content(index) != "number" or sample.is_no_price(index)
        if not (odd and any(map(sample.wanders, named))):
            return index
    if not named:
        return None
    raise columns.refusal(
        f"the column {shown(columns.title(named[0]))} does not agree with the prices in "
        f"{some(map(columns.title, others))}, as if the header did not fit the rows",
        "name the price with --price-column, or all the columns with --columns",
    )


def _beside_unknown_names(sample: Sample, price: int, numbers: list[int]) -> tuple[int | None, bool]:
    """The price and whether it closes a bar, once the columns with unknown names have had their say."""
    numbers = [index for index in numbers if sample.columns.content(index) == "number"]
    vague = sample.columns.keys[price] in VAGUE
    if not numbers or not (vague or len(numbers) > 2 or sample.leaps(price)):
        return price, False
    wandering = list(filter(sample.wanders, numbers))
    if wandering and (sample.leaps(price) or (vague and sample.is_no_price(price))):
        found, bars = sample.price_among(wandering)
        return (price, False) if found is None else (found, bars)
    return price, len(wandering) > 2 and sample.price_among([price, *wandering]) == (price, True)


def _by_numbers(layout: Layout, sample: Sample, evidence: _Evidence, read_log: ReadLog) -> bool:
    """Find the price, or the returns, in a table whose names show no price."""
    columns, numbers = sample.columns, evidence.numbers
    one_label = layout.symbol is None and evidence.has_one_label()
    if one_label and len(numbers) != 1 and PurePosixPath(columns.table.name).stem.isupper():
        # In a file named for a ticker, words are more likely kinds of rows.
        one_label = columns.cells(evidence.texts[0])[0].isupper()
    is_long = layout.symbol is not None or one_label
    returns = [index for index in columns.named("return") if columns.content(index) == "number"]
    returns += [index for index in numbers if is_long and _RETURNS.search(columns.keys[index])]
    numbers = [index for index in numbers if not _RETURNS.search(columns.keys[index])]
    if not columns.table.has_header:
        numbers = [index for index in evidence.free if columns.content(index) == "number"]
    if len(numbers) == 1 and not returns and (is_long or evidence.has_size):
        layout.price = numbers[0]
    elif returns and (is_long or (not numbers and len(returns) == 1)):
        layout.price, layout.returns = returns[0], True
    elif (is_long or evidence.not_wide or not columns.table.has_header) and len(numbers) <= MOST_COLUMNS:
        layout.price, layout.bars = sample.price_among(list(filter(sample.wanders, numbers)))
    if layout.price is not None and one_label:
        layout.symbol = evidence.texts[0]
        read_log.note(f"Symbols are taken from {shown(columns.title(layout.symbol))} (--symbol-column).")
    return layout.price is not None


def _is_snapshot(sample: Sample, last: int, opening: int) -> bool:
    """Whether open and close are the day's figures, repeated beside each tick, and not a bar's."""
    opens, lasts = (np.nan_to_num(sample.steps(index)) for index in (opening, last))
    if np.count_nonzero(lasts) >= 2:
        return bool(3 * np.count_nonzero(opens) <= np.count_nonzero(lasts))
    return sample.columns.keys[last] in ("ltp", "lastprice", "lasttradedprice")


def _first(*indices: int | None) -> int | None:
    return next((index for index in indices if index is not None), None)


def _check_unique(columns: Columns, used: list[int], options: ReadOptions) -> None:
    told = (options.price_column, options.symbol_column, options.bid_column, options.ask_column)
    for index in set(used) - {columns.chosen(name) for name in told}:
        if columns.names[index] and columns.names.count(columns.names[index]) > 1:
            raise columns.refusal(
                f"several columns are called {shown(columns.names[index])}",
                "choose one by its position, as in --price-column 3, or name them all with --columns",
            )


def _check_one_symbol(sample: Sample, price: int, texts: list[int], read_log: ReadLog) -> None:
    """Refuse a table whose symbols stand under an unknown name: its prices would be run together."""
    if not texts:
        return
    columns, prices = sample.columns, sample.values(price)
    priced = prices > 0
    steps = np.abs(np.diff(np.log(prices[priced])))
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
