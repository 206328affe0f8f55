"""False clocks, health, rewinding and rotation, from a socket to the files."""

import asyncio
import json
import os
import re
import signal
import time
from collections import Counter
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from feed_support import CHOICES, assert_same, items, live_on, minutes, playing, send, until
from watching_support import command, eventually

import ted_stream as ts
from ted_stream.cli.logs import on_hangup
from ted_stream.cli.terminal import stamped_lines, warn
from ted_stream.market.durations import MINUTE, SECOND
from ted_stream.market.hours import Hours
from ted_stream.market.sampling import Sampling
from ted_stream.market.ticks import TickBatch, join
from ted_stream.outputs.alerts import staleness
from ted_stream.pipeline.live import blindness
from ted_stream.pipeline.live.recording import Recording
from ted_stream.sources.feeds import health as feed_health
from ted_stream.sources.feeds.inbox import DUPLICATES, FOREIGN, MALFORMED
from ted_stream.sources.feeds.leaps import LeapGuard

PRICES = minutes()
YEAR = pd.Timedelta("365D")


def bars(first, last, ahead=YEAR * 0):
    return items(PRICES.iloc[first:last].shift(freq=ahead) if ahead else PRICES.iloc[first:last])


def test_a_false_frame_and_a_pause_change_nothing(tmp_path):
    async def script(connection):
        await send(connection, bars(0, 70), bars(70, 71, YEAR))
        await asyncio.sleep(1.2)
        await playing(bars(70, 181))(connection)

    frame = live_on(script, state=tmp_path)
    assert_same(frame, ts.replay(PRICES, "Y", **CHOICES))
    assert frame.attrs["counts"]["ticks with a wild stamp dropped"] == 5


@pytest.mark.parametrize("name", ["ticks.csv", "ticks-{date}.jsonl"])
def test_a_false_clock_that_was_borne_out_is_noticed_and_can_be_undone(tmp_path, monkeypatch, capsys, name):
    async def blinded(connection):
        await until(lambda: health.connected)
        while not found:
            await send(connection, bars(70, 72))
            await asyncio.sleep(0.02)
        seen.update(health.snapshot())
        await playing()(connection)

    monkeypatch.setattr(blindness, "BLIND_SECONDS", 0.1)
    monkeypatch.setattr(staleness, "POLL_SECONDS", 0.01)
    files = {"state": tmp_path / "state", "out": tmp_path / "betas.csv", "record": tmp_path / name}
    live_on(playing(bars(0, 70), bars(70, 80, YEAR)), **files)
    health, found, seen = ts.Health(), [], {}
    alerts = ts.Alerts(found.append, health=health.snapshot, kinds="stale")
    live_on(blinded, health=health, observers={"alerts": alerts}, **files)
    assert seen["trouble"] == "blind" and "stamped before 2026-01-06T01:18" in seen["cause"]
    assert "rewind" in found[0].text and ts.Alert.from_dict(found[0].as_dict()) == found[0]

    assert command("rewind", files["state"]) == 0
    assert "leapt from 2025-01-06T01:09" in capsys.readouterr().out
    assert command("rewind", files["state"], "--to", "2025-01-06T02:00") == 0
    live_on(playing(bars(60, 181)), **files)
    whole = ts.replay(PRICES, "Y", out=tmp_path / "whole.csv", **CHOICES)
    assert files["out"].read_bytes() == (tmp_path / "whole.csv").read_bytes()
    recorded = sorted(tmp_path.glob(name.replace("{date}", "*")))
    assert_same(ts.replay(recorded, "Y", **CHOICES), whole)
    assert sum(path.read_text().count("\n") for path in tmp_path.glob("*.rewound")) >= 50


@pytest.mark.parametrize("false_bars", [2, 30])
def test_without_an_old_enough_checkpoint_only_the_clock_goes_back(tmp_path, capsys, false_bars):
    false = PRICES.iloc[70 : 70 + false_bars].shift(freq=YEAR)
    for _ in range(2):
        ts.replay(pd.concat([PRICES.iloc[:70], false]), "Y", state=tmp_path, **CHOICES)
    next(tmp_path.glob("checkpoint.leap*")).unlink()
    assert command("rewind", tmp_path, "--to", "2025-01-06T02:00") == 0
    assert "all that it had learnt" in capsys.readouterr().out
    last = ts.replay(PRICES.iloc[121:], "Y", state=tmp_path, **CHOICES)
    assert last["complete"].all() and last["increments"].max() == 56  # eight windows of seven
    assert last["beta"].tolist() == pytest.approx([1.5, -0.5, 0, 0], abs=0.06)


def test_rewind_refuses_what_it_cannot_do(tmp_path, capsys):
    assert command("rewind", tmp_path / "none") == 2 and not (tmp_path / "none").exists()
    assert command("rewind", tmp_path) == 2
    ts.replay(PRICES, "Y", state=tmp_path, **CHOICES)
    before = (tmp_path / "checkpoint.zip").read_bytes()
    assert command("rewind", tmp_path, "--to", "yesterday") == 2
    assert command("rewind", tmp_path, "--to", "now") == 0
    assert (tmp_path / "checkpoint.zip").read_bytes() == before


def blind_seconds(every, counting, refused, is_open=True, kind="late", length=1500):
    """The seconds in which a feed is called blind, if ticks count and are refused in the given ones."""
    health, guard, found = ts.Health(), LeapGuard(MINUTE, MINUTE, 0), []
    watch = blindness.Blindness(
        health, Sampling.parse(every, "day"), 2 * SECOND, 60, lambda _: is_open, print
    )
    ticks = TickBatch(np.zeros(2, np.int64), np.arange(2, dtype=np.int32), np.ones(2))
    for second in range(length):
        if second in counting:
            watch.sampled(ticks, 0)
        if second in refused and kind == "late":
            watch.sampled(ticks, 2)
        elif second in refused and kind == "zero":
            watch.sampled(TickBatch(ticks.time, ticks.symbol, np.zeros(2)), 0)
        elif second in refused:
            health.counts += Counter({kind: 2})
        watch.update(guard, 0, second)
        found += [second] * (health.snapshot()["trouble"] == "blind")
    return found


@pytest.mark.parametrize("kind", ["late", "zero", MALFORMED, DUPLICATES, FOREIGN])
@pytest.mark.parametrize(("every", "step"), [("1s", 1), ("5min", 1), ("1min", 60), ("5min", 300)])
def test_health_fails_within_a_minute_of_messages_ceasing_to_count_and_mends_with_them(every, step, kind):
    counting = {*range(0, 900, step), *range(1200, 1500, step)}
    found = blind_seconds(every, counting, range(900, 1200, step), kind=kind)
    assert 900 < found[0] < 960 and found[-1] == 1199


def test_refusals_between_slow_bars_and_a_closed_market_are_healthy():
    assert blind_seconds("5min", range(0, 1500, 300), range(301, 1500), kind=FOREIGN) == []
    assert blind_seconds("1min", range(100), range(100, 1500), is_open=False, kind=DUPLICATES) == []
    assert 100 < blind_seconds("1s", range(100), ())[0] < 165


def test_an_estimator_that_is_stuck_is_behind(monkeypatch):
    class Slow(ts.Observer):
        def notify(self, event):
            while not seen:
                time.sleep(0.02)
                seen.extend(filter(None, [health.snapshot()["trouble"]]))

    monkeypatch.setattr(feed_health, "BEHIND_SECONDS", 0.1)
    health, seen = ts.Health(), []
    live_on(playing(bars(0, 30)), health=health, observers={"slow": Slow()})
    assert seen == ["behind"] and health.snapshot()["trouble"] is None


@pytest.mark.parametrize("name", ["r.csv", "r.jsonl"])
@pytest.mark.parametrize("mishap", ["move", "remove", "empty", "cut", "folder"])
def test_a_recording_carries_on_whatever_befalls_its_file(tmp_path, name, mishap):
    (folder := tmp_path / "ticks").mkdir()
    path, stamps = folder / name, PRICES.index.as_unit("ns").asi8
    recording = Recording(path)
    recording.open(["A"], Hours("UTC"))
    recording.write(TickBatch(stamps[:2], np.zeros(2, np.int32), np.ones(2)))
    {
        "move": lambda: path.rename(folder / "old"),
        "remove": path.unlink,
        "empty": lambda: os.truncate(path, 0),
        "cut": lambda: os.truncate(path, path.stat().st_size - 3),
        "folder": lambda: folder.rename(tmp_path / "old"),
    }[mishap]()
    recording.write(TickBatch(stamps[2:5], np.zeros(3, np.int32), np.ones(3)))
    table = (
        pd.read_csv(path) if name == "r.csv" else pd.DataFrame(map(json.loads, path.read_text().splitlines()))
    )
    assert table["time"].tolist() == [stamps[0]] * (mishap == "cut") + stamps[2:5].tolist()


def test_a_recording_starts_a_file_each_local_day(tmp_path):
    stamps = (
        pd.date_range("2025-03-08 12:00", periods=5, freq="11h", tz="America/New_York").as_unit("ns").asi8
    )
    recording = Recording(tmp_path / "t[1]-{date}.csv")
    recording.open(["A"], Hours("America/New_York"))
    recording.write(TickBatch(stamps, np.zeros(5, np.int32), np.ones(5)))
    sizes = {path.name: len(pd.read_csv(path)) for path in tmp_path.iterdir()}
    assert sizes == {"t[1]-2025-03-08.csv": 2, "t[1]-2025-03-09.csv": 2, "t[1]-2025-03-10.csv": 1}
    assert join(list(recording.after(int(stamps[0])))).time.tolist() == stamps[1:].tolist()


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="only Linux names a descriptor's file")
def test_sighup_reopens_a_log_that_was_moved_and_stops_nothing(tmp_path):
    log, stops, original = tmp_path / "log", [], os.dup(2)
    try:
        with log.open("a") as file:
            os.dup2(file.fileno(), 2)
        with on_hangup(lambda: stops.append(1)):
            os.write(2, b"before")
            log.rename(tmp_path / "old")
            signal.raise_signal(signal.SIGHUP)
            os.write(2, b"after")
    finally:
        os.dup2(original, 2)
        os.close(original)
    assert ((tmp_path / "old").read_text(), log.read_text(), stops) == ("before", "after", [])


def test_log_lines_carry_a_time_while_a_monitor_runs(capsys):
    with stamped_lines():
        warn("late")
    warn("after")
    assert re.fullmatch(
        r"20\d\d-\d\d-\d\dT[\d:]{8}Z warning: late\nwarning: after\n", capsys.readouterr().err
    )


def test_a_feed_that_is_down_raises_no_alert_until_its_market_opens(monkeypatch):
    monkeypatch.setattr(staleness, "POLL_SECONDS", 0.005)
    monkeypatch.setattr(staleness, "GRACE_SECONDS", 0.01)
    found, health = [], {"connected": False, "closed": True}
    with closing(staleness.FeedWatch(health.copy, Sampling.parse("1min", "day"), found.append)):
        time.sleep(0.1)
        assert not found
        health["closed"] = False
        eventually(lambda: found)
