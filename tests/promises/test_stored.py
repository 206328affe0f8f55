"""What users stored with the first release opens whole, and carries on.

What a state already held is compared exactly. So is all that the paper's method estimates later, since the paper
fixes it. The pooled method may improve, so its later windows are held to the truth, and loosely to the release.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_less
from promises import scenarios
from promises.running import KEPT, kept, read_lines, read_table, webhook
from promises.scenarios import COMMANDS, FACTORS, FINISHED_ROWS, PERIOD, STOP, TARGETS, TRUTH, restore

import ted_stream as ts

EXPECTED = kept("expected.json")
METHODS = ("pooled", "paper")


def assert_same(now, then, tolerance=1e-12):
    for key, values in then.items():
        assert_allclose(now[key], values, rtol=tolerance, atol=tolerance, err_msg=key)


def assert_near_truth(betas, name, periods):
    """Within four of the standard errors that the release gave, or 0.1 if that is more."""
    stderr = np.reshape(EXPECTED[name]["table"]["stderr"], TRUTH.shape)[periods]
    assert_array_less(abs(np.ravel(betas) - TRUTH[periods].ravel()), np.maximum(4 * stderr.ravel(), 0.1))


def assert_carried_on(name):
    """The output file here keeps the release's finished rows, and has each later row once, and right."""
    restore(name, folder="original")
    path, original = scenarios.output_file("."), scenarios.output_file("original")
    table, release = read_table(path), pd.DataFrame(EXPECTED[name]["table"])
    pd.testing.assert_frame_equal(
        table[:FINISHED_ROWS], read_table(original)[:FINISHED_ROWS], check_exact=True
    )
    if path.suffix != ".parquet":
        lines = FINISHED_ROWS + (path.suffix == ".csv")
        assert path.read_bytes().splitlines(True)[:lines] == original.read_bytes().splitlines(True)[:lines]
    starts = pd.date_range("2025-01-06 05:00", periods=len(TRUTH), freq="4h", tz="UTC").repeat(TRUTH[0].size)
    assert pd.to_datetime(table["period_start"], utc=True).tolist() == starts.tolist()
    for column in ("target", "factor", "complete"):
        assert table[column].tolist() == release[column].tolist()

    later, release = table[FINISHED_ROWS:], release[FINISHED_ROWS:]
    for column in ("beta", "debiased"):
        assert_near_truth(later[column], name, [2, 3])
    if name.startswith("paper"):
        assert_same(later, release[["beta", "debiased", "stderr", "increments"]].to_dict("list"), 1e-9)
    else:
        assert_array_less(
            abs(later["debiased"] - release["debiased"]), np.maximum(2 * release["stderr"], 0.06)
        )
        assert_allclose(np.log2(later["stderr"] / release["stderr"]), 0, atol=1)
        assert_allclose(later["increments"], release["increments"], rtol=0.02)


@pytest.mark.parametrize("name", [name for name in COMMANDS if "loaded" in EXPECTED[name]])
def test_a_checkpoint_gives_the_same_numbers(name):
    restore(name)
    stream = ts.Stream.load("state/checkpoint.zip")
    assert_same(scenarios.readings(stream), EXPECTED[name]["loaded"])


@pytest.mark.parametrize("name", [name for name in COMMANDS if not name.endswith(("live", "backfill"))])
def test_a_replay_carries_on(name):
    restore(name)
    scenarios.run(name)
    assert_carried_on(name)


@pytest.mark.parametrize("method", METHODS)
def test_a_backfill_carries_on(method, cluster):
    restore(f"{method}_backfill")
    scenarios.run(f"{method}_backfill", cluster=cluster)
    assert_carried_on(f"{method}_backfill")


@pytest.mark.parametrize("method", METHODS)
def test_a_backfill_carries_on_without_a_cluster(method):
    restore(f"{method}_backfill")
    scenarios.run(method)
    assert_carried_on(f"{method}_backfill")


@pytest.mark.parametrize("method", METHODS)
def test_a_journal_holds_what_the_crash_left_unapplied(method):
    name = f"{method}_crashed"
    restore(name)
    header, *rows = Path("prices.csv").read_text().splitlines(True)
    Path("prices.csv").write_text("".join([header, *rows[STOP:]]))  # only the journal has the prices before
    scenarios.run(name)
    assert_carried_on(name)


@pytest.mark.parametrize("method", METHODS)
def test_the_dashboard_and_the_alerts_remember(method):
    restore(method, STOP)
    now, then = scenarios.dashboard_readings(method), EXPECTED[method]["dashboard"]
    assert_same(now["numbers"], then["numbers"])
    assert (now["time"], now["alerts"]) == (then["time"], then["alerts"])


@pytest.mark.parametrize("method", METHODS)
def test_alerts_carry_on_without_repeating(method):
    restore(method)
    before = Path("alerts.jsonl").read_bytes()
    scenarios.run(method)
    assert Path("alerts.jsonl").read_bytes().startswith(before)
    alerts = read_lines("alerts.jsonl")
    assert len({alert["id"] for alert in alerts}) == len(alerts)
    new = [(alert["kind"], alert["target"], alert["factor"]) for alert in alerts[before.count(b"\n") :]]
    assert ("enter", "A", "F4") in new
    assert b'"limit"' in before and ("limit", "B", "F3") not in new  # it has been breached all along


def test_a_live_run_carries_on_with_its_recording_and_its_waiting_alerts(feed):
    restore("pooled_live")
    before = Path("ticks.csv").read_bytes()
    with webhook() as (address, posts):
        scenarios.run("pooled_live", feed=feed, webhook=address)
    assert_carried_on("pooled_live")
    waiting = EXPECTED["pooled_live"]["posted"]
    assert waiting and [post["id"] for post in posts[: len(waiting)]] == waiting
    assert Path("ticks.csv").read_bytes().startswith(before)
    replayed = ts.replay("ticks.csv", **scenarios.RUN, factors=FACTORS)
    assert_near_truth(replayed["debiased"], "pooled_live", [0, 1, 2, 3])


@pytest.mark.parametrize("method", METHODS)
def test_a_recording_replays_to_the_right_betas(method):
    restore("pooled_live")
    table = ts.replay("ticks.csv", **scenarios.RUN, factors=FACTORS, method=method)
    assert table["complete"].tolist() == [True] * FINISHED_ROWS + [False] * TRUTH[0].size
    assert_near_truth(table["debiased"], method, [0, 1, 2])
    release = EXPECTED[method]["table"]["debiased"][:FINISHED_ROWS]
    assert_allclose(table["debiased"][:FINISHED_ROWS], release, atol=1e-9 if method == "paper" else 0.06)


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_stream_opens_and_carries_on(method):
    stream, expected = ts.Stream.load(KEPT / f"stream_{method}.zip"), EXPECTED[f"stream_{method}"]
    assert_same(scenarios.readings(stream), expected["loaded"])
    stream.save("again.zip")
    stream = ts.Stream.load("again.zip")
    assert_same(scenarios.readings(stream), expected["loaded"])

    X, Y = scenarios.increments()
    closed = stream.update(X[STOP : 3 * PERIOD], Y[STOP : 3 * PERIOD])[-1]
    assert (closed.index, closed.complete) == (2, True)
    assert_near_truth([closed.estimates[target].debiased for target in TARGETS], method, [2])
    if method == "paper":
        assert_same(scenarios.readings(stream), expected["carried on"], 1e-9)


def test_the_open_period_has_a_beta_at_once_and_says_what_it_rests_on():
    stream = ts.Stream.load(KEPT / "stream_pooled.zip")
    estimates = [stream.estimate(target) for target in TARGETS]
    assert_near_truth([estimate.beta for estimate in estimates], "pooled", [2])
    assert all("format 1" in estimate.warnings[-1] for estimate in estimates)
