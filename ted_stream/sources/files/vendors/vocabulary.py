"""The names that columns go by."""

import functools
import re
import unicodedata

# For each role, its names, the most telling first.
_NAMES = {
    "end": "closetime endtime barend windowend timeclose timeperiodend",
    "start": "opentime windowstart starttime barstart timeopen timeperiodstart",
    "time": """tsrecv siptimestamp timestamp datetime time timem transacttime tradetime tsevent gmttime
        localtime timeutc utctime timestamputc datetimeutc eventtime timeexchange exchangetime dt ts t unix
        unixtime epoch timestampms timestampus timestampns timems timens participanttimestamp localtimestamp
        createdtime zeit uhrzeit zeitstempel heure horodatage hora ora время 时间 日時 時刻""",
    "date": """date tradedate dtyyyymmdd day datadate dlycaldt mthcaldt caldt traddt dates datum fecha data
        дата 日期 交易日期 日付 날짜""",
    "offset": "gmtoffset utcoffset tzoffset timezoneoffset timezone tz",
    "symbol": """symbol ticker symroot sym tradingsymbol tickersymbol instrument pair ric security asset stock
        code tscode tckrsymb mnemonic secid symbolid contract isin underlying coin instrumentname instid tic
        name symbole simbolo schemecode key símbolo тикер 代码 股票代码 证券代码
        instrumentid productid permno gvkey s""",
    "suffix": "symsuffix",
    "price": """price tradeprice lastprice ltp lasttradedprice last midprice mid px pxlast prc dlyprc mthprc p
        lastpric netassetvalue obsvalue value rate nav preis kurs prix cours precio prezzo preço цена 价格""",
    "close": """adjclose close closeprice closelast closingprice pxclose prccd prccm dlyclose clspric c schluss
        schlusskurs clôture cierre chiusura fechamento закрытие 收盘 收盘价 終値 종가 settle""",
    "open": """open openprice pxopen prcod dlyopen opnpric o eröffnung ouverture apertura abertura открытие 开盘 开盘价
        始値 시가""",
    "high": "high highprice pxhigh prchd dlyhigh hghpric h hoch plushaut máximo 最高 最高价 高値 고가",
    "low": "low lowprice pxlow prcld dlylow lwpric l tief plusbas mínimo 最低 最低价 安値 저가",
    "bid": "bestbid bestbidprice nbb bid bidprice bidpx00 bidpx bids0price pxbid bidpoints bidclose bp",
    "ask": """bestask bestaskprice nbo ask askprice askpx00 askpx asks0price pxask ofr offer offerprice
        askpoints askclose ap""",
    "return": """ret return returns dlyret mthret totalreturn dailyreturn monthlyreturn simplereturn logreturn
        logreturns logret retx pctchange""",
    "condition": "trscond cond salecondition saleconditions conditions",
    "tape": "tape trsource z",
    "correction": "trcorr corr correction tradecorrectionindicator cancelled canceled iscancelled",
    "status": "status tradestatus",
    "suspicious": "suspicious",
    "size": """volume size qty quantity amount vol shares volumen pxvolume dlyvol turnover 成交量 成交额 出来高
        openinterest v""",
    "side": "side isbuyermaker takerside aggressor aggressorside direction tickdirection buysell askbid",
    "other": """exchange ex venue id tradeid isbestmatch currency flags type action count trades vwap vw n
        index level0 indexlevel0 unnamed0""",
}
ROLES = {role: tuple(names.split()) for role, names in _NAMES.items()}
ROLE_OF = {name: role for role, names in ROLES.items() for name in names}
KNOWN = frozenset(ROLE_OF)
BAR_FIELDS = frozenset(name for role in ("close", "open", "high", "low", "size") for name in ROLES[role])
# These could as well head a wide file's column, since they are or may become ticker symbols.
TICKER_LIKE = frozenset(
    name
    for name in KNOWN
    if (len(name) <= 4 and name.isascii()) or name == "value" or name in ROLES["return"]
) - {"ltp"}
TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=^-]*(?:[_ ].*)?")  # as against a word
VAGUE = frozenset({"value", "rate", "nav"})  # a price only where nothing else is
SIGNED = frozenset({"prc", "dlyprc", "mthprc"})  # a minus sign marks the middle of bid and ask
RISK_FREE = re.compile(r"rf|rfr|riskfree.*|tbills?.*|cash")
TIME_LIKE = re.compile(r"time|stamp|date|epoch|^ts|ts$|^created|^when$")
OTHER_DATES = re.compile(r"expir|matur|deliver|settle|ipo|listing|listed|issue")  # facts about the instrument
COUNTER_LIKE = re.compile(r"id$|seq|num|^no$|index|volume|qty")

# What the cells of a column say that tells the kind of each row.
TRADE_ROWS = frozenset({"trade", "trades", "last", "lasttrade", "print", "deal", "execution"})
QUOTE_ROWS = re.compile(r"(?:best|at)?(?:bid|ask|offer)(?:best)?|quotes?|nbbo|bbo|mid(?:price)?")
VOID_ROWS = re.compile(r"correct|cancel|bust|void|delet|settle|summary|indicat")
SIDES = re.compile(r"|buy(?:er)?|sell(?:er)?|[bsan]|bid|ask|true|false|买盘|卖盘|中性盘")
BAR_ROWS = re.compile(r"(?:intraday|bars?) (\d+ ?[a-z]+)", re.IGNORECASE)

# A path's symbol, with the ticker as the group, as TradingView, FirstRate, Stooq and NinjaTrader write it.
DECORATED = (
    r"(?:[A-Z]+(?:_DLY|_MINI|_IDC|_DL)*)_(.+), \d*[SDWM]?(?:_[0-9a-f]{5})?",
    r"(.+?)(?:_full|_sample)?_(?i:adj(?:split|div)+|(?:un)?adjusted)",
    r"(.+)_full",
    r"([a-z0-9^.-]+)_(?:us|uk|de|jp|hk|hu|f)_[dwmq]",
    r"(.+)\.Last",
    r"(.+) (?:Stock|ETF Stock)",
)

_ADJUSTED = re.compile(
    r"(?:split|div|dividend)?adj(?:usted)?(?:clos(?:e|ing))?(?:price|prc|last)?"
    r"|(?:close|price|closeprice|last|prc)(?:split|div)?adj(?:usted)?"
)
# An ordinal, as in "4. close", and the header of a nested record.
_PREFIX = re.compile(r"^(?:\d[a-z]?\. |hd\.)")


@functools.lru_cache(4096)
def key(name: str) -> str:
    """A column's name without case, punctuation or a bracketed unit. An adjusted close is "adjclose"."""
    plain = _PREFIX.sub("", unicodedata.normalize("NFKC", name).casefold())
    bare = re.sub(r"[\W_]", "", re.sub(r"(?<=\w)\s*[(\[][^)\]]*[)\]]\s*$", "", plain))
    whole = re.sub(r"[\W_]", "", plain)
    return "adjclose" if bare != "adj" and (_ADJUSTED.fullmatch(bare) or _ADJUSTED.fullmatch(whole)) else bare
