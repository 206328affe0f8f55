"""The layout of a table with a column a symbol, once it is clear that the columns are not one symbol's fields."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.detect.fields import by_field, is_size, split_name
from ted_stream.sources.files.detect.layout import Layout
from ted_stream.sources.files.detect.movement import MOST_COLUMNS, Sample
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.read_log import ReadLog, some
from ted_stream.sources.files.vendors.vocabulary import KNOWN, TICKER

_COUNTER = re.compile(r"index|(?:index|level|indexlevel|unnamed)\d+")  # as pandas saves row numbers
_CHANGE = re.compile(r"(?:net|pct|percent)?(?:change|chg)(?:pct|percent)?")


def wide_layout(sample: Sample, free: list[int], options: ReadOptions, read_log: ReadLog) -> Layout:
    """A wide layout, or, where the numbers show the fields of one symbol, that symbol's."""
    columns = sample.columns
    if not any(columns.names[index] for index in free):
        raise columns.refusal(
            "cannot tell which column holds the prices",
            "name them with --columns, or give --time-column and --price-column",
        )
    numeric = [index for index in free if _holds_numbers(columns, index)]
    layout = by_field(sample, numeric, options)
    if layout is None and options.layout is None and not columns.vendor.wide:
        _check_not_long(sample, free, numeric, options)
        width, numeric = len(numeric), _instruments(sample, numeric)
        if (layout := _one_symbol(sample, numeric, len(numeric) == width, read_log)) is not None:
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
    _check_one_clock(sample, layout, unused, options)
    if (
        len(layout.prices) == 1
        and options.layout is None
        and any(columns.content(at) == "text" for at in unused)
    ):
        # Read as a long table, its other columns can be asked whether they part it into symbols.
        [(price, name)] = layout.wide.items()
        return replace(layout, wide={}, price=price, name=name)
    if unused:
        read_log.note(f"Columns not taken for symbols' prices: {some(map(columns.title, unused))}.")
    return layout


def _check_one_clock(sample: Sample, layout: Layout, unused: list[int], options: ReadOptions) -> None:
    """Refuse further dates that stand among the symbols and part from the first: they may be those symbols' own."""
    columns, time = sample.columns, sample.clock.time
    for index in unused if options.time_column is None else ():
        cells = columns.table.sample[index]
        among = min(layout.wide) < index < max(layout.wide) or columns.keys[index] == columns.keys[time]
        if among and columns.content(index) == "date" and cells != columns.table.sample[time]:
            raise columns.refusal(
                f"column {index + 1} holds dates too, and it is not clear which prices they belong to",
                "put each column of dates before its prices, or name the one for all with --time-column",
            )


def _is_counter(columns: Columns, index: int) -> bool:
    return not columns.names[index] or bool(
        _COUNTER.fullmatch(columns.keys[index]) and columns.is_whole(index)
    )


def _holds_numbers(columns: Columns, index: int) -> bool:
    is_stamp = columns.content(index) == "epoch" and columns.keys[index] in KNOWN
    return columns.is_numeric(index) and not is_stamp and not _is_counter(columns, index)


def _check_not_long(sample: Sample, free: list[int], numeric: list[int], options: ReadOptions) -> None:
    columns = sample.columns
    stamps = list(zip(*(columns.table.sample[index] for index in sample.clock.columns), strict=True))
    if options.where or len(set(stamps)) >= 0.9 * len(stamps):
        return

    def leaves_repeats(index: int) -> bool:
        return len(set(zip(stamps, columns.table.sample[index], strict=True))) < len(stamps)

    for index in sorted(free, key=lambda at: (leaves_repeats(at), len(set(columns.table.sample[at])))):
        few = 1 < len(set(columns.table.sample[index])) <= len(stamps) / 2
        is_code = index in numeric and columns.is_whole(index) and few and not leaves_repeats(index)
        if columns.content(index) == "text" or is_code:
            raise columns.refusal(
                "its stamps repeat, so it seems to be a long table",
                f"name its columns with --symbol-column (perhaps {columns.title(index)}) and --price-column, "
                "choose its rows with --where, or give --layout wide",
            )


def _instruments(sample: Sample, numeric: list[int]) -> list[int]:
    """Less the volumes, and, in a narrow table of prices, what leaps, counts rows or is another's change."""
    columns = sample.columns
    kept = [index for index in numeric if not is_size(columns, index)]
    prices = list(filter(sample.wanders, kept)) if 1 < len(kept) <= MOST_COLUMNS else []

    def is_change(index: int) -> bool:
        named = _CHANGE.fullmatch(columns.keys[index])
        return sample.has_negatives(index) and bool(
            named or any(sample.is_change(index, of) for of in prices)
        )

    return [at for at in kept if not prices or not (sample.leaps(at) or sample.counts(at) or is_change(at))]


def _one_symbol(sample: Sample, numeric: list[int], alone: bool, read_log: ReadLog) -> Layout | None:
    """The layout, if the columns are the fields of one instrument. `alone`: no others were passed over."""
    columns = sample.columns
    if len(numeric) > MOST_COLUMNS:
        return None
    wandering = list(filter(sample.wanders, numeric))
    names = some(map(columns.title, wandering))
    worded = not any(TICKER.fullmatch(columns.names[index]) for index in wandering)
    close, bars = sample.price_among(wandering)
    if bars and (worded or len(wandering) > 3):
        if not worded and not sample.hug(wandering):
            raise columns.refusal(
                f"among {names} are the open, high, low and close of one symbol",
                "put it in a file of its own, or give --price-column or --layout wide",
            )
        read_log.note(f"The columns {names} move as one symbol's bars, and are read so (--layout wide).")
        return Layout(price=close, bars=True)
    if not worded or not columns.table.name:
        return None
    if len(wandering) == len(numeric) == 1 and not alone:
        return Layout(price=close)
    is_named = TICKER.fullmatch(PurePosixPath(columns.table.name).stem) or not names.isascii()
    if len(wandering) > 1 and is_named and (sample.hug(wandering) or sample.move_as_one(wandering)):
        raise columns.refusal(
            f"{names} stay so close that they seem to be the prices of one symbol",
            "if so, give --price-column, or --bid-column and --ask-column; if not, --layout wide",
        )
    return None
