"""Every override of what the file reader would otherwise work out."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read price files. None leaves the choice to the reader; see docs/files.md."""

    tz: str | None = None  # zone of stamps that state none
    default_tz: str | None = None  # used when neither `tz` nor the vendor gives one
    vendor: str | None = None
    layout: str | None = None  # "long" or "wide"
    columns: str | None = None  # comma-separated names, for a file without a header
    time_column: str | None = None
    date_column: str | None = None
    symbol_column: str | None = None
    price_column: str | None = None
    bid_column: str | None = None
    ask_column: str | None = None
    symbol_pattern: str | None = None  # regular expression that finds the symbol in a file's path
    prices: str | None = None  # "trades" or "quotes"
    price_scale: float | None = None  # the file's numbers are prices times this
    conditions: str | None = None  # "regular" or "all"
    bar_stamp: str | None = None  # "start" or "end"
    bar_length: str | None = None
    time_unit: str | None = None  # "s", "ms", "us", "ns" or "excel"
    time_format: str | None = None  # as for strptime
    date: str | None = None  # the day of a file that has only times of day
    day_first: bool | None = None
    ambiguous: str | None = None  # "earlier", "later" or "drop"
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    bad_rows: str | None = None  # "stop" or "skip"
