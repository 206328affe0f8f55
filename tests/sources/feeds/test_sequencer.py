import numpy as np
import pytest

from ted_stream.market.durations import DAY, HOUR, SECOND
from ted_stream.market.ticks import OUTAGE, TickBatch
from ted_stream.sources.feeds.sequencer import Sequencer, join, select

START = 1_736_121_600 * SECOND


def batch(*ticks):
    """From pairs of seconds and symbol."""
    seconds, symbols = np.array(ticks, float).reshape(-1, 2).T
    return TickBatch(
        START + (seconds * SECOND).astype(np.int64), symbols.astype(np.int32), np.ones(len(ticks))
    )


def seconds(times):
    return ((np.asarray(times) - START) / SECOND).round(6).tolist()


def fed(*ticks, **options):
    sequencer = Sequencer(3, 2 * SECOND, **options)
    sequencer.take(batch(*ticks), 0)
    return sequencer


def outages(sequencer):
    ticks = sequencer.drain(ended=True)
    return seconds(ticks.time[(ticks.price == OUTAGE) & (ticks.symbol == 0)])


@pytest.mark.parametrize("seed", range(5))
def test_disorder_within_the_allowance_is_undone_however_ticks_are_batched(seed):
    rng = np.random.default_rng(seed)
    pauses = rng.choice([0, SECOND // 10, 5 * SECOND, 16 * HOUR], 3000, p=[0.3, 0.6, 0.095, 0.005])
    times = START + np.cumsum(pauses)
    ticks = TickBatch(times, rng.integers(3, size=3000).astype(np.int32), rng.random(3000))
    arriving = select(ticks, np.argsort(times + rng.integers(2 * SECOND, size=3000), kind="stable"))
    sequencer, released = Sequencer(3, 2 * SECOND), []
    for rows in np.split(np.arange(3000), np.sort(rng.integers(3000, size=400))):
        sequencer.take(select(arriving, rows), 0)
        closed = sequencer.until
        released.append(sequencer.release())
        assert (released[-1].time > closed).all()
    assert len(join(released)) > 2800
    assert np.array_equal(join([*released, sequencer.drain(ended=True)]).time, times)


@pytest.mark.parametrize(
    "wild", [[(1e8, 0)], [(1e8, 0), (2e8, 0)], [(1e8, 0), (1e8, 1), (1e8, 2)], [(100, 1)]]
)
@pytest.mark.parametrize("before", [[], [(0, 0), (1, 1)]])
def test_a_wild_stamp_is_dropped_and_moves_nothing(before, wild):
    sequencer = fed(*before)
    for tick in [*wild, (2, 0), (3, 2), (4, 1)]:
        sequencer.take(batch(tick), 0)
    assert seconds([sequencer.now]) == [3]
    assert sequencer.wild == len(wild)
    assert max(seconds(sequencer.drain(ended=True).time)) == 4


def test_a_stamp_a_little_ahead_waits_for_its_time():
    sequencer = fed((0, 0), (1, 1), (40, 0), (2, 1), (3, 2), (4, 0))
    assert seconds(sequencer.release().time) == [0]
    assert seconds(sequencer.drain(ended=False).time) == [1, 2, 3, 4, 40]


def test_a_wild_last_stamp_is_not_believed_after_any_silence():
    sequencer = fed((0, 0), (1, 1), (1e8, 0))
    sequencer.take(batch(), HOUR)
    assert seconds([sequencer.now]) == [3601]
    assert seconds(sequencer.drain(ended=True).time) == [0, 1]


def test_wall_time_counts_only_since_the_last_event():
    sequencer = fed((0, 0), (0, 1))
    for step in range(1, 6):  # a feed that is slower than the wall
        sequencer.take(batch((step, 0), (step, 1)), 10 * SECOND)
        assert seconds([sequencer.now]) == [step]
    sequencer.take(batch(), 10 * SECOND)
    assert seconds([sequencer.now]) == [15]


def test_the_last_bar_before_a_silence_is_believed():
    sequencer = fed((0, 0), (0, 1), (300, 0), (300, 1))
    sequencer.take(batch(), 3 * SECOND)
    assert seconds(sequencer.release().time) == [0, 0, 300, 300]


def test_one_symbol_ticking_alone_keeps_time():
    sequencer = fed((0, 0), (0, 1))
    for second in range(1, 200):
        sequencer.take(batch((second + 0.3, 0)), SECOND)
    assert 198 <= seconds([sequencer.now])[0] <= 200
    assert len(sequencer.release()) >= 197


def test_one_symbol_in_a_flood_is_not_held_without_bound():
    sequencer = fed((0, 0), (0, 1))
    sequencer.take(batch(*((second, 0) for second in range(1, 150_000))), 0)
    assert len(sequencer.release()) > 50_000


@pytest.mark.parametrize(("broken", "samples"), [(True, [11, 20]), (False, [20])])
def test_an_outage_is_marked_where_ticks_resume_and_where_a_link_broke(broken, samples):
    sequencer = fed((10, 0), (11, 1))
    sequencer.interrupt(broken=broken)
    sequencer.take(batch((9, 0), (20, 1), (21, 0)), 0)
    assert outages(sequencer) == samples


@pytest.mark.parametrize(("first", "samples"), [(-1, []), (5, []), (6, [6])])
def test_a_restart_is_an_outage_unless_the_feed_joins_up(first, samples):
    assert outages(fed((first, 0), (30, 1), (31, 0), resumed=START, joins_by=START + 5 * SECOND)) == samples


def test_a_night_is_no_wild_stamp():
    sequencer = fed((0, 0), (1, 1), (DAY / SECOND, 0), (DAY / SECOND + 1, 1))
    assert (sequencer.wild, sequencer.now) == (0, START + DAY)
