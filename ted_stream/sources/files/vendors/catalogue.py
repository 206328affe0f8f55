"""What is known of each vendor's files. A new vendor is a new entry here, not a new parser."""

from collections.abc import Mapping
from dataclasses import dataclass, field

NEW_YORK = "America/New_York"


@dataclass(frozen=True)
class Vendor:
    """One layout. Column names are written as `vocabulary.key` gives them."""

    name: str
    # Recognised by these columns, or, without a header, by its first row and perhaps its file name.
    header: tuple[str, ...] = ()
    row: str | None = None  # matches the cells joined by commas
    file: str | None = None
    text: str | None = None  # found in the lines above the data, the header among them
    columns: str = ""  # the names that a file without a header lacks

    symbol: str | None = None  # finds the symbol in the file's path
    upper_case: bool = False  # its file names spell symbols in lower case
    zone: str | None = None
    rival_zone: str | None = None  # some of its files follow this zone instead; see clock.weekend_zone
    time_unit: str | None = None  # of times since midnight
    day_first: bool | None = None
    price_scale: float = 1.0  # applies when prices are whole numbers
    no_price: float | None = None  # stands for a missing price
    trades: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # column: its values in a trade
    conditions: str = "letters"  # how sale conditions are coded; see conditions.py
    carry_quotes: bool = False  # an empty or zero side of a quote is unchanged
    keep_case: bool = False  # symbols that differ in case alone are different
    whole_lines: bool = False  # a last line without its line end was cut short
    wide: bool = False  # a column a symbol
    bar_stamp: str = "start"  # which end of a bar within the day its stamp marks
    returns: str | None = None  # what --returns would say of its tables
    no_prices: str | None = None  # why its files cannot be used
    note: str | None = None


GENERIC = Vendor("generic")

_N = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_EPOCH = r"(?:\d{13}|\d{16})"
_FLAGS = r"(?:true|false)(?:,(?:true|false))?"
_DOTTED = r"\d{4}\.\d\d\.\d\d"
_BROKER = "MetaTrader stamps follow the broker's clock, which the file does not state."


def _lean(row: str, file: str, columns: str) -> Vendor:
    return Vendor(
        "lean",
        row=row,
        file=file,
        columns=columns,
        upper_case=True,
        zone=NEW_YORK,
        time_unit="ms",
        price_scale=1e4,
        conditions="lean",
        carry_quotes=True,
    )


def _histdata(row: str, columns: str) -> Vendor:
    return Vendor(
        "histdata",
        row=row,
        columns=columns,
        symbol=r"DAT_[A-Z]+_([A-Z0-9]+)_[^/]*$",
        zone="Etc/GMT+5",
        rival_zone=NEW_YORK,
    )


def _ninjatrader(row: str, columns: str, file: str | None = None) -> Vendor:
    return Vendor("ninjatrader", row=row, file=file, columns=columns, bar_stamp="end")


# The first entry that fits is taken.
VENDORS = (
    Vendor("binance", row=rf"\d+,{_N},{_N},\d+,\d+,{_EPOCH},{_FLAGS}", columns="id,price,qty,,,time"),
    Vendor("binance", row=rf"\d+,{_N},{_N},{_N},{_EPOCH},{_FLAGS}", columns="id,price,qty,,time"),
    Vendor(
        "binance",
        row=rf"{_EPOCH}(?:,{_N}){{5}},{_EPOCH}(?:,{_N}){{5}}",
        columns="open_time,open,high,low,close,volume,close_time",
    ),
    Vendor("binance", header=("opentime", "closetime", "takerbuyvolume")),
    Vendor("binance", header=("isbuyermaker", "price")),
    Vendor(
        "tardis",
        header=("localtimestamp", "issnapshot", "side", "price"),
        no_prices="it holds the changes of an order book, not trades; use Tardis's trades or quotes",
    ),
    Vendor(
        "tardis",
        header=("exchange", "localtimestamp", "side", "price"),
        file="liquidations",
        no_prices="it holds liquidations alone; use Tardis's trades or quotes",
    ),
    Vendor("tardis", header=("exchange", "symbol", "timestamp", "localtimestamp")),
    Vendor(
        "databento",
        header=("tsevent",),
        zone="UTC",
        price_scale=1e9,
        no_price=float(2**63 - 1),
        trades={"action": ("T",)},
    ),
    Vendor("polygon", header=("ticker", "siptimestamp"), conditions="polygon", keep_case=True),
    Vendor("polygon", header=("ticker", "windowstart"), keep_case=True),
    Vendor("taq", header=("timem",), zone=NEW_YORK),
    Vendor("metatrader", header=("date", "bid", "ask", "last", "flags"), carry_quotes=True, note=_BROKER),
    Vendor("metatrader", header=("date", "close", "tickvol"), note=_BROKER),
    Vendor(
        "histdata",
        row=rf"{_DOTTED},\d\d:\d\d(?:,{_N}){{5}}",
        file=r"DAT_MT_",
        columns="date,time,open,high,low,close,volume",
        symbol=r"DAT_MT_([A-Z0-9]+)_[^/]*$",
        zone="Etc/GMT+5",
        rival_zone=NEW_YORK,
    ),
    Vendor(
        "metatrader",
        row=rf"{_DOTTED},\d\d?:\d\d(?::\d\d)?(?:,{_N}){{5}}",
        columns="date,time,open,high,low,close,volume",
        symbol=r"(?:^|/)([A-Za-z][A-Za-z0-9.#]{2,}?)(?:1|5|15|30|60|240|1440|10080|43200)\.[^/]*$",
        note=_BROKER,
    ),
    _histdata(rf"\d{{8}} \d{{9}},{_N},{_N},{_N}", "time,bid,ask,volume"),
    _histdata(rf"\d{{8}} \d{{6}}(?:,{_N}){{4}},0", "time,open,high,low,close,volume"),
    _ninjatrader(rf"\d{{8}} \d{{6}} \d{{7}}(?:,{_N}){{4}}", "time,price,bid,ask,volume"),
    _ninjatrader(rf"\d{{8}} \d{{6}}(?: \d{{7}})?,{_N},\d+", "time,price,volume"),
    _ninjatrader(rf"\d{{8}} \d{{6}}(?:,{_N}){{4}},[1-9]\d*", "time,open,high,low,close,volume", r"\.txt$"),
    Vendor("tradestation", header=("date", "time", "close", "up", "down"), bar_stamp="end"),
    Vendor("tradestation", header=("date", "time", "open", "close", "vol", "oi"), bar_stamp="end"),
    Vendor(
        "french",
        header=("",),
        text=r"(?s)(?:This file was created|Missing data are indicated by -99\.99).*\n *,|\w.*\n *, *Mkt-RF",
        wide=True,
        returns="percent",
    ),
    Vendor("zoo", header=("datetime",), text=r"\b(?:ff|jkp|cz)__\w", zone=NEW_YORK, wide=True),
    Vendor("dukascopy", header=("gmttime",), zone="UTC", day_first=True),
    Vendor("dukascopy", header=("localtime", "askvolume", "bidvolume"), day_first=True),
    Vendor("dukascopy", header=("timestamp", "askprice", "bidprice", "askvolume"), upper_case=True),
    Vendor(
        "dukascopy",
        header=("time", "askpoints", "bidpoints"),
        symbol=r"([^/]+)/\d{4}/\d\d/\d\d/[^/]*$",
        upper_case=True,
        price_scale=1e5,
        note="Dukascopy points are taken as 0.00001 (--price-scale); betas do not depend on that.",
    ),
    Vendor(
        "truefx",
        row=rf"[a-z]{{3}}/[a-z]{{3}},\d{{8}} [\d:.]+,{_N},{_N}",
        columns="symbol,time,bid,ask",
        zone="UTC",
    ),
    Vendor(
        "lobster",
        row=r"\d{1,5}(?:\.\d+)?,[1-7],-?\d+,\d+,-?\d+,-?1(?:,[^,]*)?",
        file=r"_message_\d+",
        columns="time,type,id,size,price,side",
        symbol=r"([^/_]+)_\d{4}-\d\d-\d\d_[^/]*$",
        zone=NEW_YORK,
        time_unit="s",
        price_scale=1e4,
        trades={"type": ("4", "5", "6")},
    ),
    _lean(r"\d{1,8}(?:,\d+){5}", r"\d{8}_.*trade", "time,open,high,low,close,volume"),
    _lean(
        r"\d{1,8},\d+,\d+,[a-z]*,[0-9a-f]*,[01]", r"\d{8}_.*trade", "time,price,size,exchange,cond,suspicious"
    ),
    _lean(
        r"\d{1,8}(?:,\d+){4},[a-z]*,[0-9a-f]*,[01]",
        r"\d{8}_.*quote",
        "time,bid,bid_size,ask,ask_size,exchange,cond,suspicious",
    ),
    # What `ted-stream live --record` writes.
    Vendor(
        "recording",
        header=("time", "symbol", "price"),
        row=r"(?:\d{19}|[\d-]{10}T[\d:]{8}\.\d{9}(?:Z|\+00:00)),.+,[^,]+",
        keep_case=True,
        whole_lines=True,
    ),
)

# Files that lie beside price files and hold no prices: LOBSTER's books have no stamps.
COMPANIONS = r"_orderbook_\d+\.csv$|(?:^|/)(?:readme|licen[cs]e)[^/]*$|_readme\.txt$|DAT_[A-Z]+_[^/]*\.txt$"
