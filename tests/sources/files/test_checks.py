"""Layouts whose names mislead. Each gives the known market's returns, or a refusal with the cause."""

import json

import numpy as np
import pandas as pd
import pytest
from known_market import DAYS, MINUTE, MINUTES, assert_reads_as, fields, lines, market, sampled
from price_files import read, utc, write

from ted_stream.errors import InputError
from ted_stream.sources.files.formats import text
from ted_stream.sources.files.parse import audit

OHLC = "{open},{high},{low},{close}"


def save(folder, name, header, rows, encoding="utf-8"):
    return write(folder, name, "".join(f"{row}\n" for row in [header, *rows] if row).encode(encoding))


def epoch(time):
    return time.value // 10**6


def bell(row, hour, zone):
    return (row.end + pd.Timedelta(hours=hour)).tz_localize(zone)


# One file for all symbols: (the market, the header, a row).
LONG = {
    "turnover called value": (
        DAYS,
        "Date,Symbol,Close,Volume,Value",
        "{end:%F},{symbol},{close},{volume},{turnover}",
    ),
    "turnover called price": (DAYS, "Date,Symbol,Price,Close", "{end:%F},{symbol},{turnover},{close}"),
    "a constant called price": (DAYS, "Date,Symbol,Price,Close", "{end:%F},{symbol},100,{close}"),
    "adjusted close": (DAYS, "Date,Symbol,Close,price_adjusted", "{end:%F},{symbol},{open},{close}"),
    "unknown names": (DAYS, "Date,Symbol,Omzet,Slot", "{end:%F},{symbol},{turnover},{close}"),
    "unknown bars": (DAYS, "Date,Symbol,w,x,y,q", "{end:%F},{symbol},{close},{low},{open},{high}"),
    "a change called price": (DAYS, "Date,Symbol,Price,Close", "{end:%F},{symbol},{change},{close}"),
    "a counter called value": (MINUTES, "time,symbol,value,trdprc", "{trade},{symbol},{id},{close}"),
    "an expiry before the date": (DAYS, "symbol,expiry,when,close", "{symbol},2025-03-21,{end:%F},{close}"),
    "the time of the download": (
        DAYS,
        "symbol,timestamp,date,close",
        "{symbol},2025-03-21 10:11,{end:%F},{close}",
    ),
    "a column for each part of the date": (
        DAYS,
        "sym,year,month,day,price",
        "{symbol},{end:%Y,%m,%d},{close}",
    ),
    "a row a field": (
        DAYS,
        "date,ticker,field,value",
        "{end:%F},{symbol},PX_LAST,{close}\n{end:%F},{symbol},PX_VOLUME,{volume}",
    ),
    "corrections": (
        MINUTES,
        "#RIC,Date-Time,GMT Offset,Type,Price",
        "{symbol},{trade:%FT%T}.1Z,-4,Trade,{close}\n{symbol},{trade:%FT%T}.9Z,-4,Correction,{bid}",
    ),
    "local times and offsets": (
        MINUTES,
        "#RIC,Date[L],Time[L],GMT Offset,Price",
        lambda r: f"{r.symbol},{r.trade + (r.code % 3) * 60 * MINUTE:%d-%b-%Y,%T},+{r.code % 3},{r.close}",
    ),
    "crsp": (
        DAYS,
        "PERMNO,date,TICKER,PRC",
        lambda r: f"{r.code},{r.end:%Y%m%d},{r.symbol},{r.close * (-1 if r.coin < 0.8 else 1)}",
    ),
    "signs under another name": (
        DAYS,
        "date,ticker,price",
        lambda r: f"{r.end:%F},{r.symbol},{r.close * (-1 if r.coin < 0.5 else 1)}",
    ),
    "crsp 2": (DAYS, "PERMNO,Ticker,DlyCalDt,DlyPrc,DlyRet", "{code},{symbol},{end:%F},{close},{change}"),
    "compustat": (DAYS, "gvkey,iid,datadate,tic,prccd", "0{code},01,{end:%F},{symbol},{close}"),
    "timespan": (MINUTES, "date,sym,time,price", "{trade:%F},{symbol},0D{trade:%T.%f}000,{close}"),
    "clock with milliseconds": (
        MINUTES,
        "code,date,time,price",
        lambda r: f"{r.symbol},{r.trade:%Y%m%d},{int(f'{r.trade:%H%M%S}120')},{r.close}",
    ),
    "clock under an unknown name": (
        MINUTES,
        "Date,Symbol,Tijd,Price",
        "{trade:%F},{symbol},{trade:%T},{close}",
    ),
    "stamp beside its date": (
        MINUTES,
        "trade_date,symbol,exec_ts,price",
        lambda r: f"{r.trade:%F},{r.symbol},{epoch(r.trade)},{r.close}",
    ),
    "an id like seconds": (
        MINUTES,
        "instrument_name,trade_id,price,filled",
        lambda r: f"{r.symbol},{r.id},{r.close},{epoch(r.trade)}",
    ),
    "midnights of several zones": (
        DAYS,
        "time,symbol,close",
        lambda r: (
            f"{bell(r, 0, {'TGT': 'US/Eastern', 'AAA': 'Japan'}.get(r.symbol, 'GB'))},{r.symbol},{r.close}"
        ),
    ),
}
# TGT's file, beside a plain table of the others.
ALONE = {
    "bids and asks among trades": (
        MINUTES,
        "time,type,value,size",
        "{trade:%FT%T}.1,TRADE,{close},100\n{trade:%FT%T}.6,BID,{bid},300\n{trade:%FT%T}.7,ASK,{ask},300",
    ),
    "chinese": (DAYS, "日期,开盘,收盘,最高,最低,成交量", "{end:%F},{open},{close},{high},{low},{volume}"),
    "finnish": (DAYS, "Päivä,Ylin,Alin,Päätös,Avaus,Vaihto", "{end:%F},{high},{low},{close},{open},{volume}"),
    "a price and a size in dutch": (DAYS, "Datum,Slotkoers,Omzet", "{end:%F},{close},{turnover}"),
    "a price and its change": (DAYS, "Datum,Slot,Verschil", "{end:%F},{close},{change}"),
    "a price among unknown fields": (MINUTES, "Время,Цена,Откр.,Макс.,Мин.", "{start},{close},{open},{high},{low}"),
    "a cell more than names": (DAYS, "Date,Open,High,Low,Close,Turnover", "{end:%F}," + OHLC + ",5,{open}"),
    "taiwan's years": (DAYS, "日期,close", lambda r: f"{r.end.year - 1911}/{r.end:%m/%d},{r.close}"),
    "alpha vantage": (DAYS, "date,1. open,2. high,3. low,4. close", "{end:%F}," + OHLC),
    "nav": (DAYS, "Date,NAV", "{end:%F},{close}"),
    "new york's midnight": (DAYS, "Date,Open,Close", lambda r: f"{bell(r, 0, 'US/Eastern')},{r.open},{r.close}"),
    "the opening bell": (DAYS, "time,open,close", lambda r: f"{epoch(bell(r, 9.5, 'US/Eastern'))},{r.open},{r.close}"),
    "sydney": (DAYS, "time,open,close", lambda r: f"{epoch(bell(r, 10, 'Australia/Sydney'))},{r.open},{r.close}"),
    "tokyo's midnight": (DAYS, "time,close", lambda r: f"{epoch(bell(r, 0, 'Japan'))},{r.close}"),
    "the evening before": (DAYS, "time,open,close", lambda r: f"{bell(r, -7, None)},{r.open},{r.close}"),
    "last price bars": (MINUTES, "Date,OPEN,HIGH,LOW,LAST_PRICE,VOLUME", "{start}," + OHLC + ",{volume}"),
    "bars of last alone": (MINUTES, "#RIC,Date-Time,Type,Last", "TGT,{start:%FT%T}Z,Intraday 1Min,{close}"),
    "tradestation": (MINUTES, "Date,Time,Open,High,Low,Close,Up,Down", "{end:%m/%d/%Y,%H:%M}," + OHLC + ",4,5"),
    "ninjatrader": (MINUTES, "", "{trade:%Y%m%d %H%M%S %f}0;{close};{bid};{ask};{volume}"),
    "kraken": (MINUTES, "", lambda r: f"{epoch(r.trade) // 1000},{r.close},{r.coin:.8f}"),
    "bars in another order": (MINUTES, "", lambda r: f"{epoch(r.start)},{r.low},{r.high},{r.open},{r.close},{r.coin}"),
    "an order book": (MINUTES, "timestamp,asks[0].price,asks[0].amount,bids[0].price", "{trade},{ask},5,{bid}"),
    "the national best": (MINUTES, "time,bid,ask,best_bid,best_ask", "{trade},1,999,{bid},{ask}"),
}  # fmt: skip


@pytest.mark.parametrize("name", LONG)
def test_a_long_table(tmp_path, name):
    panel, header, line = LONG[name]
    assert_reads_as(save(tmp_path, "p.csv", header, lines(panel, line)), panel)


@pytest.mark.parametrize("name", ALONE)
def test_a_file_of_one_symbol(tmp_path, name):
    panel, header, line = ALONE[name]
    save(tmp_path, "TGT.csv", header, lines(panel, line, ["TGT"]))
    panel.drop(columns="TGT").to_csv(tmp_path / "others.csv")
    assert_reads_as(tmp_path, panel)


@pytest.mark.parametrize(
    ("header", "encoding"), [("Date;Ouverture;Clôture", "cp1252"), ("日期;开盘价;收盘价", "gbk")]
)
def test_a_header_in_a_code_page(tmp_path, header, encoding):
    save(tmp_path, "TGT.csv", header, lines(DAYS, "{end:%F};{open};{close}", ["TGT"]), encoding)
    assert_reads_as(tmp_path, DAYS[["TGT"]])


def test_codes_are_symbols(tmp_path):
    codes = DAYS.set_axis(["7203", "6758", "285A"], axis=1)
    assert_reads_as(
        save(tmp_path, "p.csv", "date,symbol,close", lines(codes, "{end:%F},{symbol},{close}")), codes
    )
    rows = lines(codes, "{symbol},{end:%F},{close},{volume},{change}", ["7203", "6758"])
    assert_reads_as(save(tmp_path, "p.csv", "PERMNO,date,PRC,VOL,RET", rows), codes[["7203", "6758"]])


def test_a_note_names_the_price_and_what_was_passed_over(tmp_path):
    _, header, line = LONG["turnover called value"]
    notes = read(save(tmp_path, "p.csv", header, lines(DAYS, line))).notes
    assert "Prices are taken from 'Close' (--price-column); passed over: Volume, Value." in notes


@pytest.mark.parametrize(
    ("header", "line", "message"),
    [
        ("Date,Symbol,Value", "{end:%F},{symbol},{turnover}", "under 'Value' leap"),
        (
            "Date,Symbol,Open,High,Low,Close",
            "{end:%F},{symbol},{open},{high},{low},{volume}",
            "does not agree",
        ),
        (
            "date,sym,time,price",
            "{end:%F},{symbol},9h{code}m{volume},{close}",
            "in time as a time.*--time-format",
        ),
        ("Date,Serie,Freq,OBS", "{end:%F},{symbol},D,{close}", "perhaps Serie"),
        ("Date,Firm,Slot", "{end:%F},{code},{close}", "--symbol-column"),
    ],
)
def test_what_cannot_be_right_is_refused(tmp_path, header, line, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, "p.csv", header, lines(DAYS, line)))


def with_second_contract(panel, stamp):
    near = pd.concat(fields(panel[symbol]).assign(expiry="MAR" * (symbol == "AAA")) for symbol in panel)
    far = fields(panel.AAA).assign(expiry="JUN", close=panel.AAA.to_numpy() * 1.01, trade=panel.index)
    return pd.concat([near, far])[[stamp, "symbol", "expiry", "close", "volume"]].rename(
        columns={stamp: "time"}
    )


@pytest.mark.parametrize(("panel", "stamp"), [(DAYS, "end"), (MINUTES, "end"), (MINUTES, "trade")])
def test_contracts_under_one_symbol_are_named_and_can_be_chosen_or_split(panel, stamp):
    rows = with_second_contract(panel, stamp)
    with pytest.raises(InputError, match=r"'AAA'.*'expiry'.*--where.*--split-by"):
        read(rows)
    assert_reads_as(rows, panel, where="expiry=MAR")
    both = panel.assign(**{"AAA.JUN": panel.AAA}).rename(columns={"AAA": "AAA.MAR"})
    assert_reads_as(rows, both, split_by="expiry")
    with pytest.raises(InputError, match="did you mean 'expiry'"):
        read(rows, where="expirey=MAR")


def test_a_second_series_far_down_a_large_file_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 1 << 14)
    monkeypatch.setattr(audit, "_SPAN", 512)
    monkeypatch.setattr(audit, "_ALL_SPANS", 1024)
    panel = market(pd.bdate_range("2015-01-01", periods=900), 0.01)
    with_second_contract(panel, "end").to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(InputError, match="'expiry'"):
        read(tmp_path)


def test_bid_ask_bounce_is_no_second_instrument():
    random = np.random.default_rng(0)
    buys = random.random(2000) < 0.5
    price = (2 * np.exp(random.normal(0, 3e-4, 2000).cumsum())).round(2) + 0.03 * buys
    time = pd.Timestamp("2024-03-14 10:00") + pd.to_timedelta(np.arange(2000) // 3, "s")
    rows = pd.DataFrame(
        {"time": time, "price": price, "bs": np.where(buys, "B", "S"), "ex": random.choice(list("NPQ"), 2000)}
    )
    assert len(read(rows).ticks) > 1000


def test_two_contracts_in_two_files(tmp_path):
    for expiry, rows in with_second_contract(MINUTES, "trade").query("symbol == 'AAA'").groupby("expiry"):
        rows[["time", "close"]].to_csv(
            tmp_path / f"AAA_20240{len(expiry) + (expiry == 'JUN')}.csv", index=False
        )
    with pytest.raises(InputError, match="--symbol-pattern"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("names", "symbols"),
    [
        (["TGT Close", "AAA Close", "BBB"], list(DAYS)),
        (["Fund", "High Yield", "Low Vol"], None),
        (["C", "LOW", "BAC"], None),
    ],
)
def test_a_wide_table_keeps_its_symbols_and_passes_over_a_volume(names, symbols):
    table = DAYS.set_axis(names, axis=1).assign(Volume=fields(DAYS.TGT).volume.to_numpy())
    assert "Volume" in assert_reads_as(table, DAYS.set_axis(symbols or names, axis=1))


@pytest.mark.parametrize(
    "names",
    [
        {"open": "{} Begin", "high": "{} Hoog", "low": "{} Laag", "close": "{} Slot"},
        {"open": "{}_开盘价", "close": "{}_收盘价"},
        {"open": "{} (Open)", "close": "{} (Close)"},
        {"close": "{}", "change": "{}_ret", "volume": "{}:volume"},
    ],
)
def test_the_fields_of_several_symbols_are_no_symbols(names):
    table = {
        form.format(name): fields(DAYS[name])[field].to_numpy()
        for name in DAYS
        for field, form in names.items()
    }
    assert_reads_as(pd.DataFrame(table, DAYS.index), DAYS)


def test_a_heading_that_files_share_names_their_prices(tmp_path):
    for name in DAYS:
        DAYS[name].rename("Koers").to_csv(tmp_path / f"{name}.csv")
    assert_reads_as(tmp_path, DAYS)


def test_kinds_of_rows_under_unknown_words_are_found_by_their_offsets(tmp_path):
    def line(row):
        kind, factor = ("Geld", 0.998) if row.coin < 0.5 else ("Brief", 1.002)
        return f"{row.trade},Umsatz,{row.close}\n{row.end},{kind},{row.close * factor}"

    path = save(tmp_path, "TGT.csv", "time,Art,price", lines(MINUTES, line, ["TGT"]))
    with pytest.raises(InputError, match="--where 'Art=Umsatz'"):
        read(path)
    assert_reads_as(path, MINUTES[["TGT"]], where={"Art": "Umsatz"})


def test_wide_quotes_give_the_middle():
    sides = {
        f"{name}_{side}": MINUTES[name] + half for name in MINUTES for side, half in (("bid", -1), ("ask", 1))
    }
    assert_reads_as(pd.DataFrame(sides), MINUTES)


def test_two_sides_under_unknown_names_are_not_two_symbols(tmp_path):
    with pytest.raises(InputError, match="--bid-column"):
        read(save(tmp_path, "TGT.csv", "Datum,Geld,Brief", lines(DAYS, "{end:%F},{bid},{ask}", ["TGT"])))


@pytest.mark.parametrize(
    "rows", [",Last Price" * 3 + "\nDates" + ",PX_LAST" * 3, "Dates" + ",TOT_RETURN" * 3]
)
def test_tickers_over_fields(tmp_path, rows):
    header = f",TGT US,AAA US,BBB US\n{rows}"
    assert_reads_as(save(tmp_path, "p.csv", header, [DAYS.to_csv(header=False)]), DAYS.add_suffix(" US"))


@pytest.mark.parametrize(
    "header", ["Date,TGT,Date,AAA,Date,BBB", "TGT,,AAA,,BBB,\n" + "Date,PX_LAST," * 3, "TGT,,AAA,,BBB,,"]
)
def test_each_series_keeps_its_own_dates(tmp_path, header):
    panel = DAYS.copy()
    panel.iloc[[20, 40], 1] = panel.iloc[30, 2] = np.nan
    blocks = pd.concat([panel[name].dropna().reset_index() for name in panel], axis=1)
    rows = blocks.to_csv(header=False, index=False)
    assert_reads_as(save(tmp_path, "p.csv", header.removesuffix(","), [rows]), panel)


@pytest.mark.parametrize("options", [{}, {"tz": "Asia/Tokyo"}, {"tz": "America/New_York"}])
def test_daily_files_are_paired_in_any_zone_of_the_run(tmp_path, options):
    DAYS[["TGT"]].tz_localize("America/New_York").to_csv(tmp_path / "a.csv")
    DAYS[["AAA"]].tz_localize("UTC").to_parquet(tmp_path / "b.parquet")
    DAYS[["BBB"]].to_csv(tmp_path / "c.csv")
    assert_reads_as(tmp_path, DAYS, **options)


def test_monthly_bars_end_with_their_month_however_they_are_stamped(tmp_path):
    panel = market(pd.date_range("2020-01-31", periods=30, freq="ME"), 0.04)
    for symbol, stamp in zip(panel, ("{end:%Y-%m}-01", "{end:%F}", "{end:%b %Y}"), strict=True):
        save(tmp_path, f"{symbol}.csv", "Date,Open,High,Low,Close", lines(panel, f"{stamp},{OHLC}", [symbol]))
    assert_reads_as(tmp_path, panel)
    assert_reads_as(panel.to_period("M"), panel)


def test_pence_among_pounds_are_rescaled():
    mixed = DAYS.assign(AAA=DAYS.AAA / np.where(np.random.default_rng(0).random(len(DAYS)) < 0.15, 100, 1))
    assert "AAA switch between units" in assert_reads_as(mixed, DAYS)


def test_closes_filled_over_weekends_are_dropped():
    panel = market(pd.date_range("2023-01-02", periods=60), 0.01)
    panel["TGT"] = panel.TGT.where(panel.index.day_of_week < 5)
    assert "TGT are repeated over weekends" in assert_reads_as(panel.ffill(), panel)


def test_nested_databento_records_keep_their_filter_and_whole_prices_their_size(tmp_path):
    records = [
        {
            "hd": {"ts_event": str(utc("2024-03-01 10:00") + row)},
            "action": action,
            "price": "5000000000",
            "symbol": "ES",
        }
        for row, action in enumerate("ATC")
    ]
    assert read(write(tmp_path, "p.jsonl", "\n".join(map(json.dumps, records)))).prices == [5]
    frame = pd.DataFrame({"ts_event": pd.to_datetime(["2024-03-01 10:00"]), "symbol": "ES", "price": 5000.0})
    assert read(frame).prices == [5000]


def test_changes_of_an_order_book_are_no_trades(tmp_path):
    header = "exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount"
    with pytest.raises(InputError, match="order book"):
        read(save(tmp_path, "p.csv", header, ["x,A,1772461800000000,1772461800000001,true,bid,5,1"]))


def test_the_tapes_valid_trades_stay(tmp_path):
    rows = ["L,00,C,1", "F,01,C,2", "B,00,N,3", "B,00,C,91", "F,08,C,92"]
    rows = [f"20260302,9:30:0{second},A,{row}" for second, row in enumerate(rows)]
    assert read(
        save(tmp_path, "p.csv", "date,time_m,sym_root,tr_scond,tr_corr,tr_source,price", rows)
    ).prices == [1, 2, 3]
    listed = pd.DataFrame(
        {
            "timestamp": MINUTES.index[:3],
            "price": [1.5, 9, 2.5],
            "conditions": [["@"], ["@", "4"], ["@", "I"]],
        }
    )
    assert read(listed).prices == [1.5, 2.5]


@pytest.mark.parametrize("name", ["NASDAQ_TGT, 1", "TGT_1", "TGT_full_1min_adjsplitdiv", "tgt_us_d"])
def test_a_path_gives_the_ticker(tmp_path, name):
    save(tmp_path, f"{name}.csv", "time,open,high,low,close", lines(MINUTES, "{start}," + OHLC, ["TGT"]))
    assert list(sampled(tmp_path, MINUTE)[0]) == ["TGT"]


def test_a_better_name_never_joins_two_symbols(tmp_path):
    for name in ("FUND_1", "FUND_2", "NYSE_X, 1", "LSE_X, 1"):
        save(tmp_path, f"{name}.csv", "time,open,high,low,close", lines(MINUTES, "{start}," + OHLC, ["TGT"]))
    assert len(read(tmp_path).symbols) == 4


def test_rebased_prices_that_keep_their_order_are_no_bars():
    random = np.random.default_rng(0)
    drift = np.sin(np.arange(len(DAYS)) / 9)[:, None] * [0, 0.008, -0.006, 0] + [0.01, 0, 0, -0.01]
    levels = DAYS[["TGT"]].to_numpy() * np.exp(drift + random.normal(0, 2e-4, drift.shape))
    table = pd.DataFrame(levels, DAYS.index, ["growth", "blend", "quality", "income"])
    assert_reads_as(table, table)


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Date,TGT,Date,AAA,Note", "{0.end:%F},{0.close},{1.end:%F},{1.close},x"),
        ("TGT,Date,AAA,Date", "{0.close},{0.end:%F},{1.close},{1.end:%F}"),
        ("Ticker,Date,Last,Ticker,Date,Last", "TGT,{0.end:%F},{0.close},AAA,{1.end:%F},{1.close}"),
        ("Date,TGT,Day,AAA,Note", "{0.end:%F},{0.close},{1.end:%F},{1.close},x"),
    ],
)
def test_a_second_column_of_dates_is_never_ignored(tmp_path, header, line):
    pairs = zip(fields(DAYS.TGT).itertuples(), fields(DAYS.AAA)[2:].itertuples(), strict=False)
    path = save(tmp_path, "p.csv", header, [line.format(*pair) for pair in pairs])
    if "Day" in header:
        with pytest.raises(InputError, match="column 3 holds dates too"):
            read(path)
    else:
        assert_reads_as(path, pd.concat([DAYS.TGT[:-2], DAYS.AAA[2:]], axis=1, sort=True))
