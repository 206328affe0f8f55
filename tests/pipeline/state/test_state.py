import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import format_1
import numpy as np
import pandas as pd
import pytest
from pipeline_support import NEW_YORK, Recorder, panel, sessions, split, ticks_of

import ted_stream as ts
from ted_stream.outputs.tables.betas import BETAS
from ted_stream.outputs.tables.files import GrowingTable
from ted_stream.pipeline import runner as running
from ted_stream.pipeline.events import PeriodReport
from ted_stream.pipeline.runner import Runner
from ted_stream.pipeline.settings import Settings

PRICES = panel(sessions("2024-01-08", "2024-01-12", ("09:30", "12:00"), "1min"))
CHOICES = {"targets": "Y", "period": "day", "window": 10}
SETTINGS = Settings.parse(list(PRICES), zone=NEW_YORK, **CHOICES)


class Crash(BaseException):
    pass


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    for ending in ("csv", "jsonl", "parquet"):
        ts.replay(PRICES, out=folder / f"b.{ending}", **CHOICES)
    return folder


def replay(folder, prices=PRICES, out="b.csv", **changes):
    return ts.replay(prices, state=folder / "state", out=folder / out, **CHOICES | changes)


def feed(folder, recorder=None, warn=print):
    """All the ticks, in small batches, as a feed that starts from the beginning would send them."""
    observers = {
        "out": GrowingTable(BETAS, folder / "b.csv", resume=True),
        "recorder": recorder or Recorder(),
    }
    with Runner(SETTINGS, observers, folder / "state", warn=warn) as run:
        for batch in split(ticks_of(PRICES), np.arange(333, PRICES.size, 333)):
            run.push(batch)
        run.finish()


def same(folder, unbroken, name="b.csv"):
    if name.endswith("parquet"):
        return pd.read_parquet(folder / name).equals(pd.read_parquet(unbroken / name))
    return (folder / name).read_bytes() == (unbroken / name).read_bytes()


@pytest.mark.parametrize("out", ["b.csv", "b.jsonl", "b.parquet"])
def test_pieces_and_overlaps_add_up_to_one_run(tmp_path, unbroken, out):
    # Cuts within an interval, on a grid point and at a close; then an overlap, and nothing new at all.
    for first, last in [(0, 203), (203, 257), (257, 302), (302, 400), (100, 755), (0, 755)]:
        betas = replay(tmp_path, PRICES.iloc[first:last], out)
    assert same(tmp_path, unbroken, out)
    assert betas.attrs["counts"]["increments"] == 5 * 30


def test_an_unfinished_period_is_written_and_stays_open(tmp_path):
    assert replay(tmp_path, PRICES.iloc[:260])["complete"].tolist() == [True] * 4 + [False] * 4
    assert ts.Stream.load(tmp_path / "state/checkpoint.zip").rows == 30 + 21


def test_a_period_given_as_complete_is_not_given_again(tmp_path):
    first, second = replay(tmp_path, PRICES.iloc[:302]), replay(tmp_path, PRICES.iloc[302:], "other.csv")
    both = pd.concat([first, second], ignore_index=True)
    pd.testing.assert_frame_equal(both, ts.replay(PRICES, **CHOICES))
    assert len(pd.read_csv(tmp_path / "other.csv")) == len(second)


def test_a_feed_takes_the_zone_of_the_history_that_warmed_it_up(tmp_path):
    replay(tmp_path, PRICES.iloc[:200])
    with Runner(Settings.parse(factors="A,B,C,D", **CHOICES), {}, tmp_path / "state") as run:
        assert run.settings.sampling.zone == NEW_YORK


def test_the_order_of_symbols_is_no_setting(tmp_path, unbroken):
    replay(tmp_path, PRICES.iloc[:200])
    replay(tmp_path, factors="D,C,B,A")
    assert same(tmp_path, unbroken)


@pytest.mark.parametrize("fault", [Crash(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_crash_or_a_full_disk_at_any_sync_loses_and_repeats_nothing(tmp_path, unbroken, monkeypatch, fault):
    monkeypatch.setattr(running, "_CHECKPOINT_BYTES", 2000)
    syncs = 0

    def sync(_):
        nonlocal syncs
        syncs -= 1
        if syncs == 0:
            raise fault

    monkeypatch.setattr(os, "fsync", sync)
    (tmp_path / "count").mkdir()
    feed(tmp_path / "count")
    total = -syncs
    assert total > 30
    for moment in range(1 + isinstance(fault, OSError), total + 1, 2):
        syncs, folder = moment, tmp_path / str(moment)
        folder.mkdir()
        with pytest.raises(Crash if isinstance(fault, Crash) else ts.InputError):
            feed(folder)
        feed(folder)
        assert same(folder, unbroken), moment


def test_the_journal_alone_keeps_every_increment_and_nothing_is_announced_twice(tmp_path):
    ticks, before, after = ticks_of(PRICES), Recorder(), Recorder()
    with pytest.raises(Crash), Runner(SETTINGS, {"recorder": before}, tmp_path) as run:
        solved, queued = split(ticks, [2000])
        run.push(solved)
        for samples in run.sampler.push(queued):
            run.record(samples)
        raise Crash
    with Runner(SETTINGS, {"recorder": after}, tmp_path) as run:
        assert run.resumed == PRICES.index[-6].value and run.monitor.stream.rows == 5 * 30 - 1
    assert len(after.repeats) == len(before.events)
    assert [e.index for e in before.events + after.events if isinstance(e, PeriodReport)] == [0, 1, 2, 3]


@pytest.mark.parametrize("out", ["b.csv", "b.jsonl", "b.parquet"])
def test_rows_that_are_there_already_are_not_taken_back_during_recovery(tmp_path, out):
    sizes = []

    class Watcher(Recorder):
        def notify(self, event):
            if isinstance(event, PeriodReport):
                sizes.append((tmp_path / out).stat().st_size)
                if len(sizes) == 3:
                    raise Crash

    with pytest.raises(Crash):
        replay(tmp_path, out=out, observers={"watcher": Watcher()})
    replay(tmp_path, out=out, observers={"watcher": Watcher()})
    assert len(sizes) == 8 and sizes == sorted(sizes)


def test_an_observers_state_is_kept_even_through_a_run_without_it(tmp_path):
    class Counter(Recorder):
        def state(self):
            return {"seen": np.array([len(self.events)])}

        def restore(self, state):
            self.seen = state["seen"][0]

    first, last = Counter(), Counter()
    for observers in ({"counter": first}, {}, {"counter": last}):
        with Runner(SETTINGS, observers, tmp_path) as run:
            run.push(ticks_of(PRICES))
    assert last.seen == len(first.events) > 0


@pytest.mark.parametrize("damage", ["cut", "flip", "gone"])
def test_a_damaged_checkpoint_falls_back(tmp_path, unbroken, caplog, damage):
    replay(tmp_path, PRICES.iloc[:200])
    replay(tmp_path, PRICES.iloc[200:501])
    checkpoint = tmp_path / "state/checkpoint.zip"
    data = bytearray(checkpoint.read_bytes())
    data[200] ^= 1
    checkpoint.write_bytes(data[: len(data) // 2] if damage == "cut" else data)
    if damage == "gone":
        checkpoint.unlink()
    replay(tmp_path, PRICES.iloc[495:])
    assert "falling back to the previous checkpoint" in caplog.text
    assert same(tmp_path, unbroken)


def test_without_a_sound_checkpoint_nothing_is_touched(tmp_path):
    replay(tmp_path)
    for path in (tmp_path / "state").glob("*.zip"):
        path.write_bytes(b"junk")
    with pytest.raises(ts.InputError, match="no sound checkpoint"):
        replay(tmp_path)
    assert (tmp_path / "state/checkpoint.zip").read_bytes() == b"junk"


def test_torn_ends_of_the_journal_and_the_output_are_mended(tmp_path, unbroken):
    class Crasher(Recorder):
        def notify(self, event):
            if isinstance(event, PeriodReport) and event.index == 2:
                raise Crash

    with pytest.raises(Crash):
        feed(tmp_path, Crasher())
    for path in (max((tmp_path / "state").glob("journal-*")), tmp_path / "b.csv"):
        os.truncate(path, path.stat().st_size - 9)
    warnings = []
    feed(tmp_path, warn=warnings.append)
    assert same(tmp_path, unbroken) and "cut short" in warnings[0]
    warnings.clear()
    feed(tmp_path, warn=warnings.append)
    assert not warnings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"every": "1min"}, "--every was 5min and is now 1min"),
        ({"exclude": "C"}, "factors would lose C"),
        ({"method": "paper"}, "--method was pooled and is now paper"),
        ({"precision": "poet"}, "--precision was not set and is now poet"),
    ],
)
def test_different_settings_are_refused(tmp_path, change, message):
    replay(tmp_path, PRICES.iloc[:200])
    with pytest.raises(ts.InputError, match=message):
        replay(tmp_path, **change)
    replay(tmp_path)


def test_the_folder_does_not_grow(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "_CHECKPOINT_BYTES", 0)
    feed(tmp_path)
    assert len(list((tmp_path / "state").iterdir())) <= 4


KILLED = """
import sys
import test_state

class Killer(test_state.Recorder):
    def notify(self, event):
        if isinstance(event, test_state.PeriodReport) and event.index == 2:
            print(flush=True)
            sys.stdin.read()

test_state.feed(test_state.Path(sys.argv[1]), Killer())
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_second_process_is_locked_out_until_the_first_is_killed(tmp_path, unbroken):
    here = Path(__file__).parent
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [here, here.parents[1]]))}
    command = [sys.executable, "-c", KILLED, tmp_path]
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        with pytest.raises(ts.InputError, match=f"locked.*id {first.pid}"):
            feed(tmp_path)
        first.send_signal(signal.SIGKILL)
    feed(tmp_path)
    assert same(tmp_path, unbroken)


@pytest.mark.parametrize("kept", [False, True])
def test_format_1_opens_and_carries_on(tmp_path, kept):
    if not kept:
        format_1.write(tmp_path / "state")
    else:
        shutil.copytree(format_1.KEPT, tmp_path / "state")
    assert ts.Stream.load(tmp_path / "state/checkpoint.zip").rows == format_1.ROWS_IN_CHECKPOINT
    betas = ts.replay(
        format_1.prices().iloc[format_1.ROWS_IN_JOURNAL :], state=tmp_path / "state", **format_1.CHOICES
    )
    assert betas.attrs["counts"]["increments"] == len(format_1.prices()) - 1
    assert betas["complete"].all() and betas["period_start"].nunique() == 2
    np.testing.assert_allclose(betas["beta"], [1.5, -0.5, 0, 0] * 2, atol=0.05)
