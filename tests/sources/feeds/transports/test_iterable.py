import asyncio
import json
import threading
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from feed_support import CHOICES, assert_same, items, minutes, run, until

import ted_stream as ts
from ted_stream.sources.feeds.transports import iterable

PRICES = minutes(1)
TICKS = items(PRICES)


def follow(ticks, **options):
    return run(ts.live(ticks, "Y", **CHOICES | options))


def one_dict_reused():
    tick = {}
    for (time, symbol), price in PRICES.stack().items():
        tick.update(symbol=np.str_(symbol), time=time, price=Decimal(price))
        yield tick


async def never_waiting():
    for first in range(0, len(TICKS), 7):
        yield TICKS[first : first + 7]


@pytest.mark.parametrize("make", [TICKS.copy, one_dict_reused, never_waiting, lambda: map(json.dumps, TICKS)])
def test_an_iterable_gives_the_betas_of_replay(make, monkeypatch):
    monkeypatch.setattr(iterable, "TICKS_AT_ONCE", 100)
    assert_same(follow(make()), ts.replay(PRICES, "Y", **CHOICES))


def test_what_is_no_tick_is_counted():
    frame = follow([*TICKS[:50], None, "{", ("A", 1, 2), {"symbol": "A"}, *TICKS[50:]])
    assert_same(frame, ts.replay(PRICES, "Y", **CHOICES))
    assert frame.attrs["counts"]["malformed messages dropped"] == 4


def test_an_iterables_error_is_raised_and_its_ticks_are_kept(tmp_path):
    def failing():
        yield from TICKS[:200]
        raise ConnectionError("the vendor hung up")

    with pytest.raises(ConnectionError, match="hung up"):
        follow(failing(), state=tmp_path)
    assert_same(follow(TICKS[200:], state=tmp_path), ts.replay(PRICES, "Y", **CHOICES))


def test_a_generator_that_blocks_holds_up_neither_the_loop_nor_the_stop():
    def blocking():
        try:
            yield TICKS
            go.wait(60)
            yield TICKS
        finally:
            closed.set()

    async def main():
        task = asyncio.create_task(ts.live(blocking(), "Y", stop=stop, health=health, **CHOICES))
        await until(lambda: health.ticks)
        stop.set()
        return await task

    go, closed, stop, health = threading.Event(), threading.Event(), asyncio.Event(), ts.Health()
    assert run(main()).attrs["counts"]["ticks"] == len(TICKS)
    go.set()
    assert closed.wait(60)


@pytest.mark.parametrize(
    ("feed", "words"),
    [(pd.DataFrame(TICKS), "for replay"), (never_waiting, "call it"), (TICKS[0], "not a dict")],
)
def test_what_is_no_feed_is_refused(feed, words):
    with pytest.raises(ts.InputError, match=words):
        follow(feed)
