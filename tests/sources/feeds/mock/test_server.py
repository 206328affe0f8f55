import json
import time

import pandas as pd
import pytest
from feed_support import MONDAY, minutes, run
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from ted_stream.errors import InputError
from ted_stream.sources.feeds.mock.server import serving
from ted_stream.sources.files import open_ticks


def converse(prices, feed, *requests, path="", speed=float("inf"), **options):
    async def main():
        with open_ticks(prices) as source:
            async with (
                serving(source, feed, speed=speed) as url,
                connect(url + path, proxy=None, **options) as client,
            ):
                for request in requests:
                    await client.send(json.dumps(request))
                return [(json.loads(frame), time.monotonic()) async for frame in client]

    return run(main())


def ticks_in(heard):
    return [(item, when) for message, when in heard if isinstance(message, list) for item in message]


def test_it_keeps_to_its_speed_and_hurries_through_nights():
    prices = minutes().iloc[:4].set_axis(MONDAY + pd.to_timedelta([0, 30, 60, 86_400], "s"))
    times = [when for _, when in ticks_in(converse(prices, "json", {"symbols": ["A"]}, speed=100))]
    assert 0.4 < times[2] - times[0] < times[3] - times[0] < 60


def test_it_resends_from_the_time_asked_for_with_one_tick_of_overlap():
    heard = converse(minutes(), "json", {"symbols": list("ABCDY"), "since": "2025-01-06T02:58:00Z"})
    assert [item["time"][11:16] for item, _ in ticks_in(heard)] == ["02:58"] + ["02:59"] * 5 + ["03:00"] * 5


@pytest.mark.parametrize(
    ("path", "wrapped"), [("/stream?streams=a@trade/b@trade", True), ("/ws/a@trade", False)]
)
def test_binance_streams_can_be_named_in_the_address(path, wrapped):
    heard = [message for message, _ in converse(minutes(1), "binance", path=path)]
    trades = [message["data"] if wrapped else message for message in heard]
    assert [trade["t"] for trade in trades if trade["s"] == "A"] == list(range(1, 62))


def test_an_unreadable_request_is_answered_and_the_next_served():
    heard = converse(minutes(1), "json", [1], {"symbols": ["A"]})
    assert heard[0][0]["type"] == "error" and len(ticks_in(heard)) == 61


def test_a_web_page_cannot_read_the_prices():
    with pytest.raises(InvalidStatus, match="403"):
        converse(minutes(1), "json", origin="https://page.invalid")


def test_a_port_in_use_is_named():
    async def main():
        with open_ticks(minutes(1)) as source:
            async with serving(source, "json") as url, serving(source, "json", port=int(url.split(":")[2])):
                pass

    with pytest.raises(InputError, match=r"cannot listen on port \d+: Address already in use"):
        run(main())
