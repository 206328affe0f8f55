"""A state moves between a cluster and one process, and nothing shows it."""

import asyncio
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from pipeline.test_cluster import threaded_client
from pipeline_support import NEW_YORK, sessions

import ted_stream as ts
from ted_stream.pipeline.state.checkpoints import Checkpoints
from ted_stream.pipeline.state.groups import ESTIMATING, joined, split, without_groups
from ted_stream.pipeline.state.rewind import rewind
from ted_stream.storage.archive import read_state

FACTORS, TARGETS = [f"F{n}" for n in range(6)], ["T0", "T1", "T2"]
TIMES = sessions("2025-01-06", "2025-01-09")
STOPS = 79 + 25, 2 * 79 + 43  # each in a window
TABLES = ("out", "risk", "series")


def market():
    """The factors have a jump and a hole, and the last target lags, so that only its group is realigned."""
    rng = np.random.default_rng(0)
    x = rng.normal(0, 1e-3, (len(TIMES), 6)) + rng.normal(0, 1e-3, (len(TIMES), 1))
    x[90, 1] += 0.02
    y = x[:, :3] * [1.5, -1, 2] + rng.normal(0, 3e-4, (len(TIMES), 3))
    y[:, 2] = (y[:, 2] + np.roll(y[:, 2], 1)) / 2
    prices = pd.DataFrame(100 * np.exp(np.hstack([x, y]).cumsum(0)), TIMES, FACTORS + TARGETS)
    prices.iloc[60:63, 4] = np.nan
    return prices


PRICES = market()


@pytest.fixture(scope="module")
def client():
    with threaded_client() as client:
        yield client


def replay(folder, stop=None, **options):
    folder.mkdir(exist_ok=True)
    files = {name: folder / f"{name}.csv" for name in TABLES}
    choices = {"period": "day", "window": 10, "state": folder / "state"}
    return ts.replay(PRICES[:stop], TARGETS, **choices | files | options)


def estimating(folder):
    state = without_groups(read_state(folder / "state" / "checkpoint.zip"))
    return {key: state[key] for key in ESTIMATING}


def assert_same_tables(one, other):
    for name in TABLES:
        assert (one / f"{name}.csv").read_text() == (other / f"{name}.csv").read_text()
        assert len(pd.read_csv(one / f"{name}.csv")) >= 12


@pytest.mark.parametrize("method", ["pooled", "paper"])
def test_a_state_goes_to_a_cluster_and_back(method, client, tmp_path):
    alone, moved = tmp_path / "alone", tmp_path / "moved"
    for stop, cluster in zip((*STOPS, None), (None, client, None), strict=True):
        expected = replay(alone, stop, method=method)
        got = replay(moved, stop, method=method, cluster=cluster)
        np.testing.assert_equal(estimating(moved), estimating(alone))
        assert got.attrs == expected.attrs
    assert_same_tables(moved, alone)


def test_groups_that_were_realigned_join_those_that_were_not(client, tmp_path):
    replay(tmp_path, cluster=client)
    whole = estimating(tmp_path)
    assert whole["stream"]["kept"][-1]["realigned"][0].astype(bool).tolist() == [False, False, True]
    np.testing.assert_equal(joined(split(whole, [0, 1, 2, 3])), whole)
    first, second = read_state(tmp_path / "state" / "checkpoint.zip")["backfill"]["groups"]
    assert not first["stream"]["kept"][-1]["realigned"] and second["stream"]["kept"][-1]["realigned"]


def test_a_backfill_without_a_state_writes_the_same_tables(client, tmp_path):
    replay(tmp_path / "alone", state=None)
    replay(tmp_path / "spread", state=None, cluster=client)
    assert_same_tables(tmp_path / "spread", tmp_path / "alone")


def test_a_live_run_takes_over_with_the_windows_of_the_period_before(client, tmp_path):
    """The backfill wrote no series, so only its state asked for those windows."""
    later = PRICES[STOPS[0] :].stack().dropna().items()
    ticks = [{"time": time.isoformat(), "symbol": name, "price": price} for (time, name), price in later]
    for name, cluster in (("alone", None), ("spread", client)):
        folder = tmp_path / name
        replay(folder, STOPS[0], series=None, cluster=cluster)
        files = {table: folder / f"{table}.csv" for table in TABLES}
        choices = {"every": "5min", "period": "day", "window": 10, "tz": NEW_YORK, "state": folder / "state"}
        asyncio.run(ts.live(ticks, TARGETS, factors=FACTORS, **choices | files))
    assert_same_tables(tmp_path / "spread", tmp_path / "alone")


def test_a_backfill_is_rewound_as_a_replay_is(client, tmp_path):
    for name, cluster in (("alone", None), ("spread", client)):
        for stop in STOPS:  # so that both checkpoints are too late
            replay(tmp_path / name, stop, cluster=cluster)
        with closing(Checkpoints(tmp_path / name / "state")) as checkpoints:
            assert rewind(checkpoints, TIMES[50].value, print) == (TIMES[50].value, False)
    np.testing.assert_equal(estimating(tmp_path / "spread"), estimating(tmp_path / "alone"))
