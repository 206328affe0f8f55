"""Sorting, merging and cleaning."""

import numpy as np
import pandas as pd
import pytest
from price_files import CLEAN, TICKS, read, utc, write

from ted_stream.sources.files import open_ticks
from ted_stream.sources.files.formats import text
from ted_stream.sources.files.parse import spool


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 2000)
    monkeypatch.setattr(spool, "STRIDE", 4)
    monkeypatch.setattr(spool, "MARKS_PER_BATCH", 5)
    monkeypatch.setattr(spool, "IN_MEMORY", 1000)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("seed", range(16))
def test_any_arrangement_comes_out_as_a_stable_sort_in_bounded_batches(tmp_path, seed):
    random = np.random.default_rng(seed)
    files = []
    for number in range(random.integers(1, 5)):
        size = random.integers(20, 500)
        frame = pd.DataFrame(
            {
                "time": utc("2024-03-01") + random.integers(0, [1, 5, 100, 10**12][seed % 4], size),
                "symbol": random.choice(list("ABCDE"), size),
                "price": random.integers(1, 4, size) / 4,
            }
        )
        files.append(frame.sort_values([[], ["time"], ["symbol", "time"]][random.integers(3)]))
        files[-1].to_csv(tmp_path / f"{number}.csv", index=False)
    ordered = pd.concat(files, ignore_index=True).sort_values("time", kind="stable")
    before = ordered.groupby("symbol")[["time", "price"]].shift(fill_value=0)
    repeats = (before == ordered[["time", "price"]]).all(axis=1)
    found = read(tmp_path)
    assert found.ticks == list(ordered[~repeats].itertuples(index=False, name=None))
    assert found.count("duplicate") == repeats.sum()
    assert found.count("out of order") == sum((np.diff(frame.time) < 0).sum() for frame in files)
    with open_ticks(tmp_path) as source:
        runs = sum(1 + path.stat().st_size // 2000 for path in source.paths)
        assert max(map(len, source.batches())) <= 4 * (5 + runs)


@pytest.mark.usefixtures("small_pieces")
def test_in_a_file_that_runs_backwards_the_upper_of_two_rows_is_the_later(tmp_path):
    rows = "".join(f"{1709285400 + price // 3},{price}\n" for price in range(600, 0, -1))
    assert read(write(tmp_path, "A.csv", "time,price\n" + rows)).prices == list(range(1, 601))


@pytest.mark.parametrize(
    "stamp", ["1970-01-01 05:30:00", "0001-01-01 00:00:00", "9999-12-31 23:59:59", "2042-03-14 15:00:02", "0"]
)
@pytest.mark.parametrize("line", [1, 3, 5])
def test_an_absurd_stamp_is_dropped_and_counted(tmp_path, stamp, line):
    lines = CLEAN.splitlines(keepends=True)
    lines.insert(line, f"{stamp},NA,1000\n")
    found = read(write(tmp_path, "p.csv", "".join(lines)))
    assert (found.ticks, found.counts) == (TICKS, {"rows with an absurd stamp dropped": 1})


def test_long_histories_and_long_pauses_are_not_absurd():
    for index in (
        pd.date_range("1962-01-31", periods=700, freq="ME"),
        pd.to_datetime(["2020-01-01", "2020-01-02", "2024-01-01", "2024-01-02"]),
    ):
        found = read(pd.Series(5.0, index[index != "1969-12-31"], name="IBM"))
        assert (found.symbols, found.counts) == (("IBM",), {})


def test_holes_are_counted_and_non_positive_prices_are_left_to_the_sampler(tmp_path):
    rows = [
        "2024-03-15,NA,",
        "2024-03-15,NA,#N/A",
        "2024-03-15,,5",
        ",NA,5",
        "2024-03-15,NA,0",
        "2024-03-15,NA,-1",
    ]
    found = read(write(tmp_path, "p.csv", CLEAN + "\n".join(rows) + "\n"))
    assert found.prices[4:] == [0, -1]
    assert [found.count(f"without a {what}") for what in ("price", "symbol", "stamp")] == [2, 1, 1]


def test_simulated_stamps_may_start_at_zero():
    frame = pd.DataFrame({"A": [1.0, 2.0]}, pd.to_datetime([0, 1], unit="s"))
    assert read(frame).ticks == [(0, "A", 1), (10**9, "A", 2)]


@pytest.mark.parametrize(
    ("name", "sound", "void"),
    [("status", "ok", "Cancelled"), ("CORR", "00", "08"), ("cancelled", "False", "True")],
)
def test_cancelled_trades_are_dropped(tmp_path, name, sound, void):
    found = read(write(tmp_path, "A.csv", f"time,price,{name}\n2024-03-01,5,{sound}\n2024-03-02,9,{void}\n"))
    assert (found.prices, found.count("cancelled")) == ([5], 1)
