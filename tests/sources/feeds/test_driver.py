"""What a lost connection, a halt and a delisting cost, from a socket to betas."""

import asyncio
import json

import pandas as pd
import pytest
from feed_support import MONDAY, assert_same, items, live_on, minutes, playing, send, until
from pipeline_support import panel

from ted_stream import Health, replay
from ted_stream.sources.feeds import driver
from ted_stream.sources.feeds.mock.venues.binance import MockBinance
from ted_stream.sources.feeds.mock.venues.kraken import MockKraken
from ted_stream.sources.feeds.retries import Backoff

PRICES = minutes(1)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(driver, "Backoff", lambda: Backoff(0.001, 0.001))


def trades(mock, prices, first=0):
    venue = mock(list(prices))
    venue.welcome("/stream")
    return [
        venue._trade(name, time.value, price, number)
        for number, (time, row) in enumerate(prices.iterrows(), first + 1)
        for name, price in row.items()
    ]


def test_a_daily_reconnection_costs_no_daily_increment():
    prices = panel(pd.date_range(MONDAY, periods=4 * 30 + 1, freq="6h"))
    days = [trades(MockBinance, prices.iloc[first : first + 4], first) for first in range(0, len(prices), 4)]
    endings = [playing(*day, then="close") if n % 2 else playing(*day, {"e": "serverShutdown"}, then="stall")
               for n, day in enumerate(days[:-1])]  # fmt: skip
    choices = {"every": "1d", "period": 28}
    frame = live_on(*endings, playing(*days[-1]), feed="binance", **choices)
    assert_same(frame, replay(prices, "Y", **choices))
    assert (frame.attrs["counts"]["reconnections"], frame.attrs["counts"]["outages"]) == (30, 0)


def test_krakens_maintenance_is_an_outage_and_ends_with_a_new_subscription(caplog):
    def status(system):
        return {"channel": "status", "type": "update", "data": [{"system": system}]}

    async def script(connection):
        await connection.recv()
        refusal = {
            "method": "subscribe",
            "success": False,
            "error": "Market in cancel_only mode",
            "symbol": "A",
        }
        await send(connection, *trades(MockKraken, PRICES.iloc[:30]), status("maintenance"), refusal)
        await until(lambda: "maintenance" in health.status)
        await send(connection, status("post_only"), status("online"))
        assert json.loads(await connection.recv())["method"] == "subscribe"
        await playing(*trades(MockKraken, PRICES.iloc[33:], 30))(connection)

    health = Health()
    counts = live_on(script, feed="kraken", health=health, max_gap="1h").attrs["counts"]
    assert (counts["increments"], counts["outages"], counts["reconnections"]) == (56, 1, 0)
    assert caplog.text.count("status is maintenance") == 1 and "does not list" not in caplog.text


def test_a_symbol_that_is_delisted_during_a_run_is_masked_at_once(caplog):
    async def script(connection):
        await send(connection, items(PRICES.iloc[:30]), {"type": "unlisted", "symbols": ["C"]})
        await until(lambda: "does not list C" in caplog.text)
        await playing(items(PRICES.iloc[30:].drop(columns="C")))(connection)

    assert live_on(script, stale="1h").attrs["counts"]["returns of absent or stale symbols masked"] == 31


def test_the_count_of_missed_trades_never_falls():
    async def script(connection):
        for number, time in (1, 1), (10**15, 2), (3, 3), (9, 9), (5, 5), (6, 6):
            await send(connection, {"e": "trade", "s": "A", "t": number, "p": "1", "T": 1736121600000 + time})
            await asyncio.sleep(0.08)
            seen.append(health.snapshot()["missed"])
        await playing()(connection)

    health, seen = Health(), []
    live_on(script, feed="binance", health=health)
    assert seen == sorted(seen) and health.snapshot()["missed"] == 4
