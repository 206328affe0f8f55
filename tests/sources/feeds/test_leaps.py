import numpy as np
import pytest

from ted_stream.market.durations import DAY, HOUR, MINUTE, SECOND
from ted_stream.market.ticks import NO_TICKS, OUTAGE, TickBatch, join, select
from ted_stream.sources.feeds.leaps import LeapGuard
from ted_stream.sources.feeds.sequencer import Sequencer

START, YEAR, SYMBOLS = 1_736_121_600 * SECOND, 365 * DAY, 5


class Feed:
    """Bars of a minute through a sequencer, with the wall and the machine's clock under control."""

    def __init__(self, machine=START, resumed=None, every=MINUTE):
        self.guard = LeapGuard(every, every + min(10 * every, MINUTE), 2 * SECOND, resumed)
        self.sequencer = Sequencer(SYMBOLS, 2 * SECOND, resumed=resumed, guard=self.guard)
        self.machine, self.used = machine, []

    def take(self, ticks, waited=0):
        self.machine += waited
        self.sequencer.take(ticks, waited, self.machine)
        closed = self.sequencer.until
        ticks = self.sequencer.release()
        self.used.append(select(ticks, (ticks.time > closed) & (ticks.price != OUTAGE)))

    def bars(self, *stamps, pause=0):
        """Each stamp, or each list of one for every symbol, is a frame, which a pause follows."""
        for stamp in stamps:
            times = np.zeros(SYMBOLS, np.int64) + stamp
            self.take(TickBatch(times, np.arange(SYMBOLS, dtype=np.int32), np.ones(SYMBOLS)))
            for _ in range(4):
                self.take(NO_TICKS, pause // 4)

    def stamps(self, ended=True):
        ticks = join([*self.used, self.sequencer.drain(ended=ended)])
        return ticks.time[ticks.price != OUTAGE].tolist()


def minutes(first, last):
    return [START + minute * MINUTE for minute in range(first, last)]


def each_symbols(stamps):
    return np.repeat(stamps, SYMBOLS).tolist()


@pytest.mark.parametrize("resumed", [None, START - MINUTE])
@pytest.mark.parametrize("place", [0, 1, 10])
@pytest.mark.parametrize("machine", [START, START + 2 * YEAR], ids=["live", "old stamps"])
@pytest.mark.parametrize(
    "false",
    [[YEAR], [HOUR], [5 * MINUTE], [YEAR, YEAR + MINUTE], [YEAR + np.arange(5) * DAY], [YEAR, 2 * YEAR]],
    ids=["a year", "an hour", "minutes", "two frames", "a stamp each", "two times"],
)
def test_false_frames_and_a_pause_cost_only_their_own_ticks(false, machine, place, resumed):
    feed = Feed(machine, resumed)
    feed.bars(*minutes(0, place)[:-1], pause=MINUTE)
    feed.bars(*minutes(0, place)[-1:], pause=40 * SECOND)
    feed.bars(*(START + place * MINUTE + ahead for ahead in false), pause=10 * SECOND)
    feed.bars(*minutes(place, 30), pause=MINUTE)
    assert len(join(feed.used)) == 30 * SYMBOLS
    assert feed.stamps() == each_symbols(minutes(0, 30))
    assert feed.sequencer.wild == len(false) * SYMBOLS


def test_false_frames_that_recur_do_not_bear_each_other_out():
    feed = Feed(START + 2 * YEAR)
    feed.bars(*minutes(0, 5))
    for stamp in minutes(5, 40):
        feed.bars(stamp + YEAR, stamp, pause=2 * SECOND)
    assert feed.stamps(ended=False) == each_symbols(minutes(0, 40))


def test_a_false_frame_on_either_side_of_a_night_costs_nothing_of_the_morning():
    feed, morning = Feed(START + 2 * YEAR), minutes(1000, 1020)
    feed.bars(*minutes(0, 10), START + YEAR, *morning[:2], START + YEAR, *morning[2:], pause=2 * SECOND)
    assert feed.stamps() == each_symbols(minutes(0, 10) + morning)


@pytest.mark.parametrize("ended", [False, True])
def test_a_false_last_frame_is_never_sampled(ended):
    feed = Feed(START + 2 * YEAR)
    feed.bars(*minutes(0, 10), START + YEAR, pause=10 * SECOND)
    assert feed.stamps(ended) == each_symbols(minutes(0, 10))


def test_a_live_feed_is_not_followed_into_the_future_however_long_it_stays_there():
    feed = Feed()
    feed.bars(*minutes(0, 10), *(each + YEAR for each in minutes(10, 50)), pause=MINUTE)
    assert feed.guard.implausible
    feed.bars(*minutes(50, 70), pause=MINUTE)
    assert feed.stamps() == each_symbols(minutes(0, 10) + minutes(50, 70))


def test_a_simulation_that_starts_now_may_leap_into_the_future():
    feed, stamps = Feed(), [START, *minutes(5000, 5010)]
    feed.bars(*stamps)
    assert len(join(feed.used)) >= 9 * SYMBOLS and feed.stamps() == each_symbols(stamps)


def test_a_real_night_and_a_restart_are_borne_out_at_once():
    feed = Feed(START, resumed=START - 30 * DAY)
    feed.bars(START, pause=17 * HOUR)
    feed.bars(START + 17 * HOUR, pause=8 * SECOND)
    assert join(feed.used).time.tolist() == each_symbols([START, START + 17 * HOUR])


def test_one_delayed_symbol_does_not_outvote_the_others():
    feed = Feed(START + 2 * YEAR, resumed=START - 16 * MINUTE)
    feed.bars(*(each - 15 * MINUTE * (np.arange(5) == 2) for each in minutes(0, 30)))
    assert np.isin(minutes(0, 25), join(feed.used).time).all()


def test_a_symbol_half_a_minute_early_waits_for_its_time():
    feed = Feed(every=SECOND)
    stamps = [START + second * SECOND + 30 * SECOND * (np.arange(5) == 2) for second in range(100)]
    feed.bars(*stamps, pause=SECOND)
    assert feed.stamps() == np.sort(stamps, axis=None).tolist()


@pytest.mark.parametrize("seed", range(5))
def test_true_ticks_with_many_gaps_all_pass_however_they_are_batched(seed):
    rng = np.random.default_rng(seed)
    times = START + np.cumsum(
        rng.choice([0, SECOND, 5 * MINUTE, 16 * HOUR], 3000, p=[0.3, 0.6, 0.095, 0.005])
    )
    ticks = TickBatch(times, rng.integers(SYMBOLS, size=3000).astype(np.int32), np.ones(3000))
    arriving = select(ticks, np.argsort(times + rng.integers(2 * SECOND, size=3000), kind="stable"))
    feed = Feed(START + 2 * YEAR)
    for rows in np.split(np.arange(3000), np.sort(rng.integers(3000, size=50 * seed))):
        feed.take(select(arriving, rows))
    assert feed.stamps() == times.tolist()
