"""Scripted websocket servers on loopback, and short ways to run a feed against them."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress

import pandas as pd
from pipeline_support import panel
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from ted_stream.api.live import live
from ted_stream.sources.feeds.mock.server import serving
from ted_stream.sources.files import open_ticks

MONDAY = pd.Timestamp("2025-01-06", tz="UTC")
CHOICES = {"factors": "A,B,C,D", "every": "1min", "period": "1h"}
PATIENCE = 300  # seconds: enough to compile every kernel on a busy machine


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, PATIENCE))


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


def minutes(hours=3):
    return panel(pd.date_range(MONDAY, periods=60 * hours + 1, freq="1min"))


def items(prices):
    """A frame's prices as the JSON feed's objects, in time order."""
    stacked = prices.stack().dropna().items()
    return [{"symbol": symbol, "time": time.isoformat(), "price": price} for (time, symbol), price in stacked]


async def send(connection, *messages):
    for message in messages:
        await connection.send(message if isinstance(message, str | bytes) else json.dumps(message))


def playing(*messages, then="end"):
    """A script that sends the messages, and then ends the data, closes, drops the link or stalls."""

    async def script(connection):
        await send(connection, *messages)
        if then == "drop":
            await (await connection.ping())  # all has arrived
            connection.transport.abort()
        elif then != "stall":
            await connection.close(reason="end of data" if then == "end" else "")
        await connection.wait_closed()

    return script


@asynccontextmanager
async def scripted(*scripts, **options):
    """The nth connection is given to the nth script; further ones to the last."""
    waiting, connections = list(scripts), []

    async def handle(connection):
        connections.append(connection)
        with suppress(ConnectionClosed):
            await (waiting.pop(0) if len(waiting) > 1 else waiting[0])(connection)

    async with serve(handle, "127.0.0.1", 0, compression=None, close_timeout=PATIENCE, **options) as server:
        try:
            yield f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        finally:
            for connection in connections:
                connection.transport.abort()


def live_on(*scripts, feed="json", **options):
    async def main():
        async with scripted(*scripts) as url:
            return await live(feed, "Y", url=url, **CHOICES | options)

    return run(main())


def serve_into_live(data, feed, targets="Y", speed=float("inf"), **options):
    async def main():
        with open_ticks(data) as source:
            async with serving(source, feed, speed=speed) as url:
                return await live(feed, targets, url=url, **CHOICES | options)

    return run(main())


def assert_same(got, expected):
    assert expected["beta"].abs().max() > 0.1
    pd.testing.assert_frame_equal(got, expected, check_exact=True)
