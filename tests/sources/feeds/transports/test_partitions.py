import numpy as np

from ted_stream.market.durations import DAY, MINUTE, NEVER
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.feeds.transports.partitions import Bookmarks, Partition, merge


def partition(minutes, clear=-np.inf):
    made, count = Partition(len(minutes), clear=clear), len(minutes)
    times = np.array(minutes, np.int64) * MINUTE
    made.add(TickBatch(times, np.zeros(count, np.int32), np.ones(count)), np.arange(count), now=0.0)
    return made


def merged(*partitions):
    return (merge(list(partitions)).time // MINUTE).tolist()


def test_a_backlog_holds_the_others_back_and_an_idle_partition_only_for_a_moment():
    assert merged(partition(range(3000), 9), partition([])) == []
    assert merged(partition(range(3000), 9), partition([], 0.1)) == []
    assert merged(partition(range(3000), 9), partition([], 9)) == list(range(3000))
    ahead = partition(range(1, 9000, 2), 9)
    assert merged(ahead, partition(range(0, 2200, 2))) == list(range(200))
    assert ahead.offset == 100


def test_neither_a_false_run_nor_a_late_tick_drags_its_partition():
    false = [0, 2, 900, 901, 4, 6, 8, 10]
    assert merged(partition(false, 9), partition([1, 3, 5, 7, 9], 9)) == [0, 1, 2, 3, 900, 901, *range(4, 11)]
    late = [10, 12, 14, 16, 2, 18]
    assert merged(partition(late, 9), partition([11, 13, 15, 17], 9)) == [*range(10, 17), 2, 17, 18]


def test_bookmarks_never_pass_a_tick_that_was_not_sampled_and_stay_few(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    rng, path = np.random.default_rng(0), tmp_path / "offsets.json"
    stamps = (np.arange(200) + rng.integers(0, 5, 200)) * MINUTE
    stamps[50] = 365 * DAY
    marks = Bookmarks(path, "t", print)
    marks.add(NEVER, {0: 0}, None)
    for offset, stamp in enumerate(stamps.tolist()):
        marks.add(stamp, {0: offset + 1}, (offset - 3) * MINUTE)
    stamps[50] = 0
    for since in range(0, 200, 7):
        start, needed = Bookmarks(path, "t", print).resume(since * MINUTE)
        assert start[0] <= needed[0] and (stamps[: needed[0]] <= since * MINUTE).all()
    assert start[0] > 185 and path.read_text().count("]]") < 70


def test_damaged_or_foreign_offsets_are_not_used(tmp_path):
    path, said = tmp_path / "offsets.json", []
    Bookmarks(path, "t", said.append).add(NEVER, {0: 7}, None)
    assert Bookmarks(path, "other", said.append).resume(5) is None
    path.write_text("{")
    assert Bookmarks(path, "t", said.append).resume(5) == ({}, {}) and len(said) == 2
