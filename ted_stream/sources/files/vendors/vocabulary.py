"""The names that columns go by."""

import re
import unicodedata

# For each role, its names, the most telling first.
_NAMES = {
    "end": "closetime endtime barend windowend timeclose timeperiodend",
    "start": "opentime windowstart starttime barstart timeopen timeperiodstart",
    "time": """tsrecv siptimestamp timestamp datetime time timem transacttime tradetime tsevent gmttime
        localtime timeutc utctime timestamputc datetimeutc eventtime timeexchange exchangetime dt ts t unix
        unixtime epoch timestampms timestampus timestampns timems timens participanttimestamp localtimestamp
        zeit uhrzeit zeitstempel heure horodatage hora ora время 时间 日時 時刻""",
    "date": "date tradedate dtyyyymmdd day datum fecha data дата 日期 日付",
    "symbol": """symbol ticker symroot sym tradingsymbol tickersymbol instrument pair ric security asset stock
        code tscode secid symbolid contract isin underlying coin name symbole simbolo símbolo тикер 代码
        instrumentid productid permno s""",
    "suffix": "symsuffix",
    "price": """price tradeprice lastprice ltp lasttradedprice last midprice mid px pxlast prc p value rate
        preis kurs prix cours precio prezzo preço цена 价格""",
    "close": """adjclose adjustedclose close closeprice closelast closingprice c schluss schlusskurs clôture
        cierre 收盘 收盘价 終値""",
    "open": "open openprice o eröffnung ouverture apertura 开盘 开盘价 始値",
    "high": "high highprice h hoch",
    "low": "low lowprice l tief",
    "bid": "bid bidprice bidpx00 bidpx bestbid bestbidprice bidpoints bidclose bp",
    "ask": "ask askprice askpx00 askpx bestask bestaskprice ofr offer offerprice askpoints askclose ap",
    "condition": "trscond cond salecondition saleconditions conditions",
    "correction": "trcorr corr correction tradecorrectionindicator cancelled canceled iscancelled",
    "status": "status tradestatus",
    "suspicious": "suspicious",
    "size": "volume size qty quantity amount vol shares volumen v",
    "other": """side exchange ex venue id tradeid isbuyermaker isbestmatch currency tape flags type action
        count trades vwap vw n index level0 indexlevel0 unnamed0""",
}
ROLES = {role: tuple(names.split()) for role, names in _NAMES.items()}
KNOWN = frozenset(name for names in ROLES.values() for name in names)
BAR_FIELDS = frozenset(name for role in ("close", "open", "high", "low", "size") for name in ROLES[role])
# These could as well head a wide file's column, since they are or may become ticker symbols.
TICKER_LIKE = frozenset(name for name in KNOWN if len(name) <= 4 or name == "value") - {"ltp"}


def key(name: str) -> str:
    """A column's name without case, punctuation or a bracketed unit."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"(?<=\w)\s*[(\[][^)\]]*[)\]]\s*$", "", plain))
