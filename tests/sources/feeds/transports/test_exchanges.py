"""ccxt against a server on loopback, which stands in for an exchange's HTTP and websocket addresses alike."""

import asyncio
import json
import re
from urllib.parse import parse_qs, urlsplit

import ccxt.pro
import pandas as pd
import pyarrow as pa
import pytest
from feed_support import CHOICES, assert_same, minutes, playing, run, scripted

import ted_stream as ts
from ted_stream.sources.feeds import driver
from ted_stream.sources.feeds.retries import Backoff
from ted_stream.sources.feeds.transports.exchanges import Exchange

PRICES = minutes(1)


class Okx:
    feed, name = "ccxt:okx", "{}/USDT"

    def markets(self, path, query, coins):
        listed = [{"instId": f"{c}-USDT", "instType": "SPOT", "baseCcy": c, "quoteCcy": "USDT", "state": "live"}
                  for c in coins]  # fmt: skip
        return {"code": "0", "data": listed if query.get("instType") == ["SPOT"] else []}

    def frame(self, coin, time, price, quotes):
        name = {"instId": f"{coin}-USDT"}
        if quotes:
            book = {"asks": [[price, "1"]], "bids": [[price, "1"]], "ts": str(time)}
            return {"arg": {"channel": "bbo-tbt"} | name, "data": [book]}
        trade = {"tradeId": str(time), "px": price, "sz": "1", "side": "buy", "ts": str(time)}
        return {"arg": {"channel": "trades"} | name, "data": [name | trade]}


class Bybit:
    feed, name = "ccxt:bybit", "{}/USDT:USDT"

    def markets(self, path, query, coins):
        kind = {
            "contractType": "LinearPerpetual",
            "status": "Trading",
            "quoteCoin": "USDT",
            "settleCoin": "USDT",
        }
        listed = [kind | {"symbol": f"{coin}USDT", "baseCoin": coin} for coin in coins]
        (category,) = query["category"]
        return {"retCode": 0, "result": {"category": category, "list": listed * (category == "linear")}}

    def frame(self, coin, time, price, quotes):
        frame = {"type": "snapshot", "ts": time}
        if quotes:
            book = {"s": f"{coin}USDT", "b": [[price, "1"]], "a": [[price, "1"]]}
            return frame | {"topic": f"orderbook.1.{coin}USDT", "data": book}
        trade = {"T": time, "s": f"{coin}USDT", "S": "Sell", "v": "1", "p": price, "i": str(time)}
        return frame | {"topic": f"publicTrade.{coin}USDT", "data": [trade]}


class BinanceFutures:
    feed, name = "ccxt:binanceusdm", "{}usdt"

    def markets(self, path, query, coins):
        kind = {"contractType": "PERPETUAL", "status": "TRADING", "quoteAsset": "USDT", "marginAsset": "USDT"}
        return {"symbols": [kind | {"symbol": f"{coin}USDT", "baseAsset": coin} for coin in coins]}

    def frame(self, coin, time, price, quotes):
        frame = {"E": time + 5, "T": time, "s": f"{coin}USDT"}
        if quotes:
            return frame | {
                "e": "bookTicker",
                "u": time,
                "b": price,
                "B": "1",
                "a": price,
                "A": "1",
                "E": time,
            }
        return frame | {"e": "aggTrade", "a": time, "p": price, "q": "1", "m": False}


def frames(exchange, prices, quotes=False):
    ticks = prices.stack().items()
    return [exchange.frame(coin, time.value // 10**6, repr(price), quotes) for (time, coin), price in ticks]


def subscribed(*messages, then="end"):
    async def script(connection):
        await connection.recv()
        await playing(*messages, then=then)(connection)

    return script


def follow(feed, markets, *scripts, target, **options):
    def answer(connection, request):
        if "Upgrade" in request.headers:
            return None
        parts = urlsplit(request.path)
        return connection.respond(200, json.dumps(markets(parts.path, parse_qs(parts.query))))

    async def main():
        async with scripted(*scripts, process_request=answer) as url:
            return await ts.live(feed, target, url=url, **options)

    return run(main())


def follow_coins(exchange, *scripts, listed=lambda: "ABCDY", **options):
    names = {coin: exchange.name.format(coin) for coin in "ABCDY"}
    options = CHOICES | {"target": names["Y"], "factors": [names[coin] for coin in "ABCD"]} | options
    return follow(exchange.feed, lambda *request: exchange.markets(*request, listed()), *scripts, **options)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(driver, "Backoff", lambda: Backoff(0.001, 0.001))
    monkeypatch.setattr(ccxt.pro.Exchange, "ssl_context", False)  # loading certificates takes long
    monkeypatch.setattr(ccxt.pro.Exchange, "throttle", lambda *_: asyncio.sleep(0))


def test_url_replaces_every_address_of_the_exchanges_tested():
    for each in Okx, Bybit, BinanceFutures:
        addresses = json.dumps(Exchange(each.feed[5:], "ws://127.0.0.1:1").open().urls["api"])  # unconnected
        assert set(re.findall(r"\w+://[^/\"]+", addresses)) == {"ws://127.0.0.1:1", "http://127.0.0.1:1"}


@pytest.mark.parametrize("prices", ["trades", "quotes"])
@pytest.mark.parametrize("exchange", [Okx(), Bybit(), BinanceFutures()], ids=lambda each: each.feed)
def test_a_burst_with_rubbish_in_it_gives_the_betas_of_replay(exchange, prices):
    burst = frames(exchange, PRICES, prices == "quotes")
    frame = follow_coins(exchange, subscribed(*burst[:99], "{broken", *burst[99:]), prices=prices)
    named = PRICES.rename(columns=exchange.name.format)
    assert_same(frame, ts.replay(named, named.columns[-1], **CHOICES | {"factors": list(named.columns[:-1])}))
    assert frame.attrs["counts"]["ticks"] == PRICES.size


def test_a_broken_link_is_an_outage_and_a_market_that_has_gone_is_masked(caplog):
    okx, health = Okx(), ts.Health()
    before, after = frames(okx, PRICES.iloc[:31]), frames(okx, PRICES.iloc[33:].drop(columns="C"))
    scripts = subscribed(*before, then="drop"), subscribed(*after)
    frame = follow_coins(okx, *scripts, listed=lambda: "ABDY" if health.ticks else "ABCDY", health=health)
    assert (frame.attrs["counts"]["increments"], health.outages) == (57, 1)
    assert "does not list C/USDT" in caplog.text


def test_an_exchange_that_takes_one_symbol_at_a_time_is_asked_for_each(monkeypatch):
    def opened(self, original=Exchange.open):
        exchange = original(self)
        exchange.has["watchTradesForSymbols"] = False
        return exchange

    async def script(connection):
        asked.extend([json.loads(await connection.recv())["args"] for _ in range(5)])
        await playing(*frames(Okx(), PRICES))(connection)

    asked = []
    monkeypatch.setattr(Exchange, "open", opened)
    assert follow_coins(Okx(), script).attrs["counts"]["ticks"] == PRICES.size
    assert sorted(each["instId"] for (each,) in asked) == [f"{coin}-USDT" for coin in "ABCDY"]


def test_refusals_name_their_cause():
    with pytest.raises(ts.InputError, match="refused every target: Y/USDT"):
        follow_coins(Okx(), subscribed(), listed=lambda: "ABCD")
    with pytest.raises(ts.InputError, match="no such channel"):
        follow_coins(
            Okx(), subscribed({"event": "error", "code": "60018", "msg": "no such channel"}, then="stall")
        )
    with pytest.raises(ts.InputError, match="did you mean 'bybit'"):
        Exchange("bybitt", None)


# Each recording's trades, found in its text without a JSON parser.
OKX = r'"instId":"(?P<s>[\w-]+)","tradeId".*?"px":"(?P<p>[\d.]+)".*?"ts":"(?P<t>\d+)'
BYBIT = r'"T":(?P<t>\d+),"s":"(?P<s>(?:BTC|ETH|SOL)USDT)".*?"p":"(?P<p>[\d.]+)'
BINANCE = r'"aggTrade".*?"s":"(?P<s>\w+)","p":"(?P<p>[\d.]+)".*?"T":(?P<t>\d+)'


@pytest.mark.parametrize(
    ("file", "feed", "symbols", "pattern", "count"),
    [
        ("OKX", "okx", "BTC-USDT UNI-USD-SWAP BTC-USD-220527", OKX, 74),
        ("BYBIT", "bybit", "BTC/USDT:USDT ETH/USDT:USDT SOL/USDT:USDT", BYBIT, 244),
        ("BINANCE_FUTURES", "binanceusdm", "SUSHIUSDT AKROUSDT KEEPUSDT CTKUSDT", BINANCE, 91),
    ],
    ids=["okx", "bybit", "binanceusdm"],
)  # fmt: skip
def test_recorded_frames_give_the_trades_in_their_text(
    market_data, tmp_path, file, feed, symbols, pattern, count
):
    text = pa.input_stream(market_data / f"feeds/cryptofeed/{file}.jsonl.zst", compression="zstd").read()
    lines = [json.loads(line) for line in text.splitlines()]
    lists = {line["url"]: json.loads(line["data"]) for line in lines if line["t"] == "http"}
    first = next(line["conn"] for line in lines if line["t"] == "connect" and "spot" not in line["addr"])
    sent = [line["data"] for line in lines if line["t"] == "recv" and line["conn"] == first]
    sent = [each for each in sent if re.search("rade", each)]
    expected = sorted(
        (int(m["t"]) * 10**6, float(m["p"])) for each in sent for m in re.finditer(pattern, each)
    )

    def markets(path, query):
        kind = (query.get("instType") or query.get("category") or ["exchangeInfo"])[0]
        found = [answer for url, answer in lists.items() if kind in url and kind != "OPTION"]
        return found[0] if found else {"code": "0", "data": [], "retCode": 0, "result": {"list": []}}

    async def script(connection):
        await connection.recv()
        await playing(*(json.loads(each)["data"] if '"stream"' in each else each for each in sent))(
            connection
        )

    target, *factors = symbols.split()
    options = {"factors": factors, "record": tmp_path / "r.csv", "lateness": "1h"}
    follow(f"ccxt:{feed}", markets, script, target=target, **options)
    recorded = pd.read_csv(tmp_path / "r.csv")
    assert (
        sorted(zip(recorded["time"], recorded["price"], strict=True)) == expected and len(expected) == count
    )
