"""Holdings that change: in a live run, across a crash, and in a replay of the same."""

import os
import shutil

import pandas as pd
import pytest
from feed_support import CHOICES, assert_same, items, minutes, playing, run, scripted

import ted_stream as ts

PRICES = minutes().assign(E=lambda prices: prices["B"] * prices["C"] / 100)
RUN = CHOICES | {"targets": "BOOK", "window": 10}
OLD, NEW = "symbol,quantity\nY,100\nE,10\n", "symbol,quantity\nY,-20\nE,300\n"


class Trader(ts.Observer):
    """Rewrites the file at some windows, and copies the state as a `kill -9` would leave it at another."""

    def __init__(self, folder, edits, crash=None):
        self.folder, self.edits, self.crash, self.times = folder, edits, crash, {}

    def notify(self, event):
        if isinstance(event, ts.WindowClosed):
            self.times[event.index] = pd.Timestamp(event.time, tz="UTC")
            if event.index in self.edits:
                (self.folder / "draft").write_text(self.edits[event.index])
                os.replace(self.folder / "draft", self.folder / "BOOK.csv")
            if event.index == self.crash:
                shutil.copytree(self.folder / "state", self.folder / "crashed")


def live(folder, trader=None, state="state"):
    async def main():
        async with scripted(playing(*(items(PRICES[n : n + 20]) for n in range(0, 181, 20)))) as url:
            observers = {"trader": trader} if trader else {}
            options = {"baskets": folder / "BOOK.csv", "state": folder / state, "observers": observers}
            return await ts.live("json", url=url, **RUN, **options)

    return run(main())


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "BOOK.csv").write_text(OLD)
    return tmp_path


def test_live_equals_replay_through_an_edit_and_a_crash(folder):
    trader = Trader(folder, {7: NEW}, crash=9)
    got = live(folder, trader)
    rows = [(None, "Y", 100), (None, "E", 10), (trader.times[7], "Y", -20), (trader.times[7], "E", 300)]
    dated = pd.DataFrame(rows, columns=["time", "symbol", "quantity"]).assign(name="BOOK")
    assert_same(got, ts.replay(PRICES, baskets=dated, **RUN))
    assert_same(got, ts.replay(PRICES, baskets=folder / "state/holdings.jsonl", **RUN))
    assert got.attrs["counts"]["changes of holdings"] == 1
    assert_same(live(folder, state="crashed"), got)


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        ("", "no header"),
        (OLD + "A,many\n", "line 4"),
        (OLD + "Z,5\n", "holds Z"),
        ("symbol,weight\nY,1", "quantity"),
    ],
)
def test_a_broken_edit_leaves_the_old_holdings(folder, broken, words, caplog):
    expected = ts.replay(PRICES, baskets=folder / "BOOK.csv", **RUN)
    assert_same(live(folder, Trader(folder, {3: broken})), expected)
    (warning,) = (each for each in caplog.messages if "holdings stand" in each)
    assert words in warning


def test_a_file_changed_between_replays_does_not_rewrite_the_past(folder):
    options = RUN | {"baskets": folder / "BOOK.csv", "state": folder / "state"}
    ts.replay(PRICES[:91], **options)
    (folder / "BOOK.csv").write_text(NEW)
    got = ts.replay(PRICES, **options)
    whole = ts.replay(PRICES, baskets=folder / "state/holdings.jsonl", **RUN)
    assert_same(got, whole[4:].reset_index(drop=True))
    assert whole["beta"][0] > 1 and abs(whole["beta"][8]) < 0.2


def test_current_forgets_the_old_book_after_a_large_trade():
    class Reader(ts.Observer):
        def attach(self, monitor):
            self.stream = monitor.stream

    rows = [(None, "Y", 1), (PRICES.index[150], "E", 1)]
    dated, reader = pd.DataFrame(rows, columns=["time", "symbol", "weight"]).assign(name="BOOK"), Reader()
    ts.replay(PRICES, baskets=dated, observers={"reader": reader}, **RUN | {"period": "3h"})
    assert reader.stream.current().beta.tolist() == pytest.approx([0, 1, 1, 0], abs=0.02)
