"""Which columns hold the symbols and the prices."""

from dataclasses import dataclass, field

from ted_stream.errors import InputError
from ted_stream.sources.files.cells.numbers import decimal_marks
from ted_stream.sources.files.detect.columns import Columns
from ted_stream.sources.files.read_log import shown


@dataclass
class Layout:
    """A wide table has `wide`. Any other has `price` or `bid` and `ask`, and `symbol` or `name`."""

    wide: dict[int, str] = field(default_factory=dict)  # column: symbol
    asks: dict[int, int] = field(default_factory=dict)  # a wide table's column of bids: that of the asks
    symbol: int | None = None
    suffixes: list[int] = field(default_factory=list)  # of the symbol, for a share class or --split-by
    name: str | None = None  # the table's only symbol
    better: str | None = None  # a shorter name for it, to be used unless another symbol has that
    also: dict[str, str] = field(default_factory=dict)  # another name that selects a symbol: the symbol
    price: int | None = None
    bid: int | None = None
    ask: int | None = None
    bars: bool = False
    returns: bool = False  # the names say that the numbers are returns
    decimal: str | None = None
    scale: float = 1.0

    @property
    def prices(self) -> list[int]:
        sides = (index for index in (self.price, self.bid, self.ask) if index is not None)
        return [*self.wide, *self.asks.values(), *sides]


def decimal_mark(columns: Columns, prices: list[int], free: list[int]) -> str | None:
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
