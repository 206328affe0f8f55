"""Each vendor's layout, on composed rows."""

import lzma
import struct

import numpy as np
import pytest
from price_files import read, utc, write

# File name: (content, the ticks as (UTC time on 2 March 2026, symbol, price)).
LAYOUTS = {
    "ETHUSDT-trades-2026-03-02.csv": (
        "7,2411.5,0.4,964.6,1772461800125311,False,True\n",
        [("14:30:00.125311", "ETHUSDT", 2411.5)],
    ),
    "futures/ETHUSDT-aggTrades-2026-03.csv": (
        "5,2411.5,1.1,7,9,1772461800125,true\n",
        [("14:30:00.125", "ETHUSDT", 2411.5)],
    ),
    "ETHUSDT-1m-2026-03.csv": (
        "1772461800000000,5,8,4,6,10,1772461859999999,60,3,1,6,0\n",
        [("14:31", "ETHUSDT", 6)],
    ),
    "tardis.csv": (
        "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount\n"
        "x,BTC-USD,1772461800000000,1772461800900000,1,12,10,1\n",
        [("14:30", "BTC-USD", 11)],
    ),
    "databento-mbp.csv": (
        "ts_recv,ts_event,instrument_id,action,price,bid_px_00,ask_px_00,symbol\n"
        "1772461800000000000,1,42,A,1000000000,2000000000,3000000000,ESH6\n"
        "1772461801000000000,1,42,T,2500000000,2000000000,3000000000,ESH6\n"
        "1772461802000000000,1,42,T,9223372036854775807,2000000000,3000000000,ESH6\n"
        "18446744073709551615,1,42,T,2600000000,2000000000,3000000000,ESH6\n",
        [("14:30:01", "ESH6", 2.5)],
    ),
    "xnas-20260302.ohlcv-1m.csv": (
        "ts_event,rtype,publisher_id,instrument_id,open,high,low,close,volume\n"
        "2026-03-02T14:30:00.000000000Z,33,2,42,5.0,8.0,4.0,6.5,10\n",
        [("14:31", "42", 6.5)],
    ),
    "polygon/trades/2026-03-02.csv": (
        "ticker,conditions,correction,exchange,id,participant_timestamp,price,sequence_number,sip_timestamp,size\n"
        'A,"14,41",0,4,1,1772461700000000000,10.5,1,1772461802000000000,5\n'
        'A,"2,41",0,4,2,1772461700000000000,99,2,1772461803000000000,5\n'
        "A,,8,4,3,1772461700000000000,98,3,1772461804000000000,5\n"
        "NA,37,0,4,1,1772461700000000000,20.5,4,1772461801000000000,5\n",
        [("14:30:01", "NA", 20.5), ("14:30:02", "A", 10.5)],
    ),
    "polygon/minutes/2026-03-02.csv": (
        "ticker,volume,open,close,high,low,window_start,transactions\n"
        "A,1.5,5,6,8,4,1772461800000000000,3\nA,1,6,7,8,4,1772461860000000000,3\nB,1,2,3,4,1,1772461800000000000,3\n",
        [("14:31", "A", 6), ("14:31", "B", 3), ("14:32", "A", 7)],
    ),
    "polygon/quotes/2026-03-02.csv": (
        "ticker,ask_exchange,ask_price,bid_price,conditions,participant_timestamp,sip_timestamp\n"
        "A,1,12,10,2,1772461700000000000,1772461800000000000\nA,1,0,10,1,1772461700000000000,1772461801000000000\n"
        "A,1,9,10,1,1772461700000000000,1772461802000000000\n",
        [("14:30", "A", 11)],
    ),
    "by-ticker.csv": (
        "Ticker,XLE,XLE,XLF,XLF\nPrice,Open,Close,Open,Close\nDatetime,,,,\n"
        "2026-03-02 09:30:00-05:00,1,2,3,4\n2026-03-02 09:35:00-05:00,5,6,,\n",
        [("14:35", "XLE", 2), ("14:35", "XLF", 4), ("14:40", "XLE", 6)],
    ),
    "EURUSD_202603020000_202603022359.csv": (
        (
            "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>\r\n"
            "2026.03.02\t16:30:00.125\t1.000\t1.500\t\t\t6\r\n2026.03.02\t16:30:01.000\t1.250\t\t\t\t2\r\n"
        ).encode("utf-16"),
        [("16:30:00.125", "EURUSD", 1.25), ("16:30:01", "EURUSD", 1.375)],
    ),
    "EURUSD_M5_202603020000_202603022355.csv": (
        "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<VOL>\t<SPREAD>\n"
        "2026.03.02\t16:30:00\t1.1\t1.4\t1.0\t1.2\t57\t0\t3\n",
        [("16:35", "EURUSD", 1.2)],
    ),
    "US3015.csv": (
        "2026.03.02,16:30,5,8,4,6,57\n2026.03.02,16:45,6,8,4,7,57\n",
        [("16:45", "US30", 6), ("17:00", "US30", 7)],
    ),
    "DAT_ASCII_EURUSD_T_202603.csv": ("20260302 093000125,1.0,1.5,0\n", [("14:30:00.125", "EURUSD", 1.25)]),
    "DAT_ASCII_EURUSD_M1_2026.csv": ("20260302 093000;1.1;1.4;1.0;1.2;0\n", [("14:31", "EURUSD", 1.2)]),
    "EURUSD_Ticks_02.03.2026-02.03.2026.csv": (
        "Gmt time,Ask,Bid,AskVolume,BidVolume\n02.03.2026 14:30:00.125,1.5,1.0,3,4\n",
        [("14:30:00.125", "EURUSD", 1.25)],
    ),
    "EURUSD_Candlestick_1_M_BID_02.03.2026-02.03.2026.csv": (
        "Local time,Open,High,Low,Close,Volume\n02.03.2026 15:30:00.000 GMT+0100,1.1,1.4,1.0,1.2,9\n",
        [("14:31", "EURUSD", 1.2)],
    ),
    "eurusd-tick-2026-03-02-2026-03-03.csv": (
        "timestamp,askPrice,bidPrice,askVolume,bidVolume\n1772461800125,1.5,1.0,3,4\n",
        [("14:30:00.125", "EURUSD", 1.25)],
    ),
    "EURUSD/2026/02/02/14h_ticks.bi5": (
        lzma.compress(struct.pack(">IIIff", 1_800_125, 150_000, 100_000, 1, 1), lzma.FORMAT_ALONE),
        [("14:30:00.125", "EURUSD", 1.25)],
    ),
    "truefx.csv": ("EUR/USD,20260302 14:30:00.125,1.0,1.5\n", [("14:30:00.125", "EUR/USD", 1.25)]),
    "XLF_2026-03-02_34200000_57600000_message_1.csv": (
        "34200.125311907,4,77,200,514200,-1\n34201.5,1,78,200,500000,1\n34202,7,0,0,-1,-1\n",
        [("14:30:00.125311907", "XLF", 51.42)],
    ),
    "spy/20260302_trade.csv": (
        "34200125,5142000,100,P,20000020,0\n34200126,5000000,100,P,1,1\n34200127,4000000,100,P,20100000,0\n",
        [("14:30:00.125", "SPY", 514.2)],
    ),
    "20260302_spy_minute_trade.csv": ("34200000,50000,80000,40000,60000,10\n", [("14:31", "SPY", 6)]),
    "wrds.csv": (
        "date,time_m,ex,sym_root,sym_suffix,tr_scond,size,price,tr_corr\n"
        "20260302,9:30:02.5,N,BRK,A,@F I,1,700000,00\n20260302,9:30:01,N,BRK,B,,1,470,00\n"
        "20260302,9:30:03,N,BRK,B,4 B,1,400,00\n"
        "20260302,9:30:04,N,BRK,B,,1,47,08\n20260302,9:30:05,N,F,,T,1,12,00\n",
        [("14:30:01", "BRK.B", 470), ("14:30:02.5", "BRK.A", 700000), ("14:30:05", "F", 12)],
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(tmp_path, name):
    content, expected = LAYOUTS[name]
    write(tmp_path, name, content)
    assert read(tmp_path).ticks == [(utc(f"2026-03-02 {clock}"), *rest) for clock, *rest in expected]


def test_what_is_filtered_is_counted_and_can_be_kept(tmp_path):
    path = write(tmp_path, "wrds.csv", LAYOUTS["wrds.csv"][0])
    found = read(path)
    assert (found.count("cancelled or corrected"), found.count("condition"), found.count("out of order")) == (
        1,
        1,
        1,
    )
    assert read(path, conditions="all").prices == [470, 700000, 400, 12]
    assert read(path, tz="UTC").ticks[0][0] == utc("2026-03-02 09:30:01")


def test_trades_are_preferred_to_quotes_unless_asked(tmp_path):
    write(tmp_path, "A_trades.csv", "time,price\n2026-03-02,7\n")
    write(tmp_path, "A_quotes.csv", "time,bid,ask\n2026-03-02,1,3\n")
    write(tmp_path, "B.csv", "time,bid,ask,last\n2026-03-02,3,5,9\n")
    assert (read(tmp_path).prices, read(tmp_path, prices="quotes").prices) == ([7, 9], [2, 4])


@pytest.mark.parametrize(
    ("weekend", "hour"), [("20260703 163000", "13"), ("20260705 163000", "14"), ("20260702 163000", "14")]
)
def test_histdata_follows_new_york_only_where_its_weekends_do(tmp_path, weekend, hour):
    for pair, stamps in {"AUDUSD": ["20260701 093000"], "EURUSD": [weekend]}.items():
        write(
            tmp_path,
            f"DAT_ASCII_{pair}_M1_2026.csv",
            "".join(f"{each};1.1;1.4;1.0;1.2;0\n" for each in stamps),
        )
    assert read(tmp_path).ticks[0] == (utc(f"2026-07-01 {hour}:31"), "AUDUSD", 1.2)


@pytest.mark.parametrize("iso", [False, True])
def test_a_recording_reads_back_to_the_bit_wherever_it_is_cut(tmp_path, iso):
    random = np.random.default_rng(2)
    times = (utc("2026-03-02") + np.cumsum(random.integers(1, 10**9, 300))).tolist()
    prices = [*np.exp(random.normal(0, 9, 298)).tolist(), -1e300, 12345.678]
    ticks = list(zip(times, random.choice(["NA", "btc", "BTC", "A,B"], 300).tolist(), prices, strict=True))
    stamp = (lambda time: f"{np.datetime64(time, 'ns')}Z") if iso else str
    content = "time,symbol,price\n" + "".join(
        f'{stamp(time)},"{name}",{price!r}\n' for time, name, price in ticks
    )
    assert read(write(tmp_path, "r.csv", content)).ticks == ticks
    for cut in range(1, len(content.splitlines()[-1]), 2):
        found = read(write(tmp_path, "r.csv", content[:-cut]))
        assert (found.ticks, found.counts) == (ticks[:-1], {"cut last lines dropped": 1})
