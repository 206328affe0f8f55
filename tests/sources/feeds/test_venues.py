import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest

from ted_stream.errors import InputError
from ted_stream.sources.feeds.inbox import DUPLICATES, FOREIGN, MALFORMED, MISSED, UNUSABLE_QUOTES, Inbox
from ted_stream.sources.feeds.stamps import any_stamp, to_iso
from ted_stream.sources.feeds.venue import ReconnectError, RefusedError
from ted_stream.sources.feeds.venues.alpaca import Alpaca
from ted_stream.sources.feeds.venues.binance import Binance
from ted_stream.sources.feeds.venues.coinbase import Coinbase
from ted_stream.sources.feeds.venues.json import Generic
from ted_stream.sources.feeds.venues.kraken import Kraken
from ted_stream.sources.feeds.venues.massive import Massive

ISO = "2026-03-02T14:30:00.125311Z"
NS = pd.Timestamp(ISO).value


def parse(venue, *messages):
    venue.greet(None)
    for message in messages:
        venue.read(message)
    ticks = venue.inbox.take()
    return [(venue.symbols[s], t, p) for s, t, p in zip(ticks.symbol, ticks.time, ticks.price, strict=True)]


# Each recording's trades, found in its text without a JSON parser.
BINANCE = r'"e":"trade".*?"s":"(?P<s>\w+)".*?"p":"(?P<p>[\d.]+)".*?"T":(?P<t>\d+)'
COINBASE = r'"type":"match".*?"price":"(?P<p>[\d.]+)","product_id":"(?P<s>[\w-]+)".*?"time":"(?P<t>[^"]+)"'
KRAKEN = r'"symbol":"(?P<s>[\w/]+)","side":"\w+","price":(?P<p>[\d.]+).*?"timestamp":"(?P<t>[^"]+)"'


def frames_of(path):
    if path.suffix == ".gz":
        return [line.partition(" ")[2] for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
    return path.read_text().splitlines()


@pytest.mark.parametrize(
    ("file", "venue", "joint", "pattern", "trades"),
    [
        ("flashbook/binance_live-btc-eth.ndjson", Binance, "USDT", BINANCE, 1163),
        ("flashbook/coinbase_live-btc-eth.ndjson", Coinbase, "-USD", COINBASE, 79),
        ("flashbook/kraken_live-btc-eth.ndjson", Kraken, "/USD", KRAKEN, 17),
        ("hftbacktest/spot_btcusdt_20240808.gz", Binance, "USDT", BINANCE, 9757),
        ("hftbacktest/spot_ethusdt_20240808.gz", Binance, "USDT", BINANCE, 6106),
    ],
    ids=["binance", "coinbase", "kraken", "binance-btc", "binance-eth"],
)
def test_recordings_parse_to_the_trades_in_their_text(market_data, file, venue, joint, pattern, trades):
    frames = frames_of(market_data / "feeds" / file)
    expected = [
        (m["s"], int(m["t"]) * 10**6 if m["t"].isdigit() else pd.Timestamp(m["t"]).value, float(m["p"]))
        for frame in frames
        for m in re.finditer(pattern, frame)
    ]
    parser = venue(["BTC" + joint, "ETH" + joint])
    assert parse(parser, *map(json.loads, frames)) == expected
    assert len(expected) == trades
    assert parser.inbox.counts[MALFORMED] == parser.inbox.counts[MISSED] == 0


def test_recorded_quotes_give_their_mids(market_data):
    frames = frames_of(market_data / "feeds/hftbacktest/spot_ethusdt_20240808.gz")
    sides = re.findall(r'@bookTicker.*?"b":"([\d.]+)".*?"a":"([\d.]+)"', "\n".join(frames))
    ticks = parse(Binance(["ethusdt"], quotes=True), *map(json.loads, frames))
    assert [price for *_, price in ticks] == [(float(bid) + float(ask)) / 2 for bid, ask in sides] != []


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (ISO, NS),
        ("2026-03-02T14:30:00.125311907Z", NS + 907),
        ("2026-03-02 09:30:00.125311-05:00", NS),
        ("2026-03-02T14:30:00,125311", NS),
        ("2026-03-02T14:30Z", NS - 125311000),
        (1772461800, NS - 125311000),
        (1772461800.125311, NS),
        ("1772461800.125311", NS),
        (1772461800125, NS - 311000),
        (1772461800125.311, NS),
        (1772461800125311, NS),
        (NS + 1, NS + 1),
        (str(NS + 1), NS + 1),
        (pd.Timestamp(NS + 1, tz="Asia/Tokyo"), NS + 1),
        (pd.Timestamp(NS).to_pydatetime(), NS),
        (np.datetime64(NS + 1, "ns"), NS + 1),
        (np.int64(NS + 1), NS + 1),
        (np.int32(1772461800), NS - 125311000),
    ],
)
def test_stamps(value, expected):
    assert any_stamp(value) == expected


@pytest.mark.parametrize(
    "value", ["0001-01-01T00:00:00.0Z", "9999-01-01T00:00:00Z", "2026-13-02T00:00:00.1Z", "noon", "", 0, -5,
              True, 1e30, 10**30, float("nan"), None, [1], pd.NaT],
)  # fmt: skip
def test_what_is_no_stamp(value):
    with pytest.raises((ValueError, TypeError)):
        any_stamp(value)


def test_a_coarser_stamp_stays_in_its_interval():
    assert to_iso(NS + 1, 6) == "2026-03-02T14:30:00.125312Z"
    assert to_iso(NS - 125311001, 6) == "2026-03-02T14:30:00.000000Z"


@pytest.mark.parametrize(
    ("venue", "given", "sent"),
    [
        (Binance, "BTC/usdt", '"btcusdt@trade"'),
        (Coinbase, "btc/usd", '"BTC-USD"'),
        (Kraken, "xbt-usd", '"BTC/USD"'),
        (Generic, "btc/usd", '"btc/usd"'),
    ],
)
def test_symbols_are_sent_in_the_venues_spelling(venue, given, sent):
    assert sent in json.dumps(venue([given]).greet(None))


def test_two_spellings_of_one_symbol_are_refused():
    with pytest.raises(InputError, match="btcusdt and BTCUSDT are the same"):
        Binance(["btcusdt", "BTCUSDT"])


def test_binance_keeps_to_its_limits():
    names = [f"S{n}" for n in range(1024)]
    requests = Binance(names).greet(None)
    assert [each for request in requests for each in request["params"]] == [
        f"s{n}@trade" for n in range(1024)
    ]
    longest = Binance([f"1000000BABYDOGE{n:04}USDT" for n in range(1024)], quotes=True).greet(None)
    assert max(len(json.dumps(request)) for request in longest) < 4096
    with pytest.raises(InputError, match="1,024 symbols"):
        Binance([*names, "ONE_MORE"])


@pytest.mark.parametrize(
    ("venue", "message", "error"),
    [
        (Binance, {"code": 2, "msg": "Invalid request"}, RefusedError),
        (Binance, {"error": {"code": 4, "msg": "Too many"}, "id": 1}, RefusedError),
        (Binance, {"stream": "!serverShutdown", "data": {"e": "serverShutdown"}}, ReconnectError),
        (Coinbase, {"type": "error", "message": "Failed to subscribe", "reason": "no X"}, RefusedError),
        (Coinbase, {"type": "error", "message": "ErrSlowConsume"}, ReconnectError),
        (
            Kraken,
            {"method": "subscribe", "success": False, "error": "Currency pair not supported"},
            RefusedError,
        ),
        (Kraken, {"method": "subscribe", "success": False, "error": "Exceeded msg rate"}, ReconnectError),
        *((Alpaca, [{"T": "error", "code": code}], RefusedError) for code in (400, 402, 405, 408, 409)),
        *((Alpaca, [{"T": "error", "code": code}], ReconnectError) for code in (404, 406, 407, 500)),
        (Massive, [{"ev": "status", "status": "auth_failed"}], RefusedError),
        (Massive, [{"ev": "status", "status": "error", "message": "not authorized"}], RefusedError),
        (Massive, [{"ev": "status", "status": "max_connections"}], ReconnectError),
        (Generic, {"type": "error", "message": "no"}, RefusedError),
    ],
)
def test_refusals_are_told_from_passing_trouble(venue, message, error):
    with pytest.raises(error):
        parse(venue(["A"]), message)


def test_old_data_sent_on_subscribing_is_dropped():
    ticker = {"type": "ticker", "product_id": "A", "best_bid": "1", "best_ask": "2", "time": ISO}
    assert parse(Coinbase(["A"], quotes=True), ticker, ticker | {"best_ask": "3"}) == [("A", NS, 2.0)]
    trade = {"symbol": "A", "price": 1, "trade_id": 1, "timestamp": ISO}
    assert parse(Kraken(["A"]), {"channel": "trade", "type": "snapshot", "data": [trade]}) == []


def test_alpaca_keeps_regular_trades_once():
    trade = {"T": "t", "S": "XLF", "i": 7, "x": "V", "p": 51.42, "t": ISO, "c": [" "]}
    venue = Alpaca(["xlf"])
    others = [trade | {"x": "N", "p": 51.5}, trade, trade | {"i": 8, "c": ["@", "W"]}, {"T": "x", "S": "XLF"}]
    assert parse(venue, [trade, {"T": "t"}, *others]) == [("xlf", NS, 51.42), ("xlf", NS, 51.5)]
    assert sorted(venue.inbox.counts.values()) == [1, 1, 1, 1]


def test_massive_logs_in_and_keeps_regular_trades_once():
    venue = Massive(["xlf", "BACpB"], keys=["KEY"])
    assert venue.read([{"ev": "status", "status": "connected"}]) == [{"action": "auth", "params": "KEY"}]
    assert venue.read([{"ev": "status", "status": "auth_success"}])[0]["params"] == "T.XLF,T.BACpB"
    trade = {"ev": "T", "sym": "XLF", "x": 11, "i": "3307", "p": 51.42, "c": [14, 37], "t": 1772461800125}
    others = [trade | {"x": 4, "p": 51.5}, trade, trade | {"i": "8", "c": [2]}, {"ev": "AM", "sym": "XLF"}]
    assert parse(venue, [trade, *others]) == [("xlf", NS - 311000, 51.42), ("xlf", NS - 311000, 51.5)]
    assert sorted(venue.inbox.counts.values()) == [1, 1]


def test_the_json_feed_is_tolerant_and_counts_the_rest():
    venue = Generic(["A", "B"], zone=pd.Timestamp(0, tz="America/New_York").tzinfo)
    good = [
        {"symbol": "A", "time": "2026-03-02 09:30:00.125311", "price": "1.5"},
        {"s": "B", "t": NS, "p": 2, "type": "trade"},
        {"ticker": "A", "timestamp": ISO, "bid": 2, "ask": "4"},
    ]
    bad = [7, {}, {"symbol": "A", "time": ISO}, good[0] | {"price": True}, good[0] | {"symbol": 3}]
    ignored = [{"type": "heartbeat"}, good[0] | {"symbol": "a"}, good[2] | {"bid": 5}]
    assert parse(venue, good[0], bad + good[1:] + ignored) == [("A", NS, 1.5), ("B", NS, 2), ("A", NS, 3)]
    assert venue.inbox.counts == {MALFORMED: 5, FOREIGN: 1, UNUSABLE_QUOTES: 1}


def test_trade_ids_reveal_repeats_losses_and_restarts():
    inbox = Inbox({"A": 0})
    for number, time in [(5, 50), (6, 60), (6, 60), (9, 90), (7, 70), (7, 70), (5, 50), (1, 100), (2, 110)]:
        inbox.numbered_trade("A", number, time, 1.0)
    inbox.reached("A", 4)
    assert inbox.take().time.tolist() == [50, 60, 90, 70, 100, 110]
    assert inbox.counts == {DUPLICATES: 3, MISSED: 3}


def test_one_wild_id_is_forgotten():
    inbox = Inbox({"A": 0})
    for number, time in [(5, 50), (10**15, 60), (7, 70), (8, 70)]:
        inbox.numbered_trade("A", number, time, 1.0)
    assert len(inbox.take()) == 4 and inbox.counts[MISSED] == 1


def test_shuffled_and_repeated_trades_come_out_once():
    rng, inbox = np.random.default_rng(0), Inbox({"A": 0})
    numbers = np.repeat(np.arange(1, 5001), 2)
    for number in numbers[np.argsort(numbers + rng.uniform(0, 20, len(numbers)))].tolist():
        inbox.numbered_trade("A", number, number, 1.0)
    assert sorted(inbox.take().time) == list(range(1, 5001))
    assert inbox.counts == {DUPLICATES: 5000, MISSED: 0}
