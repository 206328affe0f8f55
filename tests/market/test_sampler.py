import numpy as np
import pandas as pd
import pytest
from pipeline_support import NEW_YORK, Sampled, panel, sessions, split, ticks_of

from ted_stream.errors import InputError
from ted_stream.market.durations import MINUTE, SECOND, format_duration, parse_duration
from ted_stream.market.sampler import Sampler
from ted_stream.market.sampling import Sampling
from ted_stream.market.ticks import TickBatch

START = pd.Timestamp("2024-01-08 23:00", tz="UTC").value


def random_ticks(rng, every, symbols):
    """Uneven rates, ties, and stamps on a grid point or a nanosecond to either side, across a midnight."""
    count = rng.integers(200, 1500)
    start = START + 60 * MINUTE - 70 * every
    time = start + rng.integers(0, 150 * every, count)
    edge = rng.random(count) < 0.3
    time[edge] = (time - time % every + rng.integers(-1, 2, count))[edge]
    symbol = rng.choice(symbols, count, p=rng.dirichlet(np.full(symbols, 3.0)))
    return TickBatch(np.sort(time), symbol.astype(np.int32), 100 + rng.normal(0, 0.1, count))


@pytest.mark.parametrize("seed", range(25))
def test_increments_equal_an_as_of_join(seed):
    rng = np.random.default_rng(seed)
    every, names = str(rng.choice(["250ms", "1s", "30s", "5min"])), list("ABCDEF")[: rng.integers(2, 7)]
    ticks = random_ticks(rng, parse_duration(every, "every"), len(names))
    batches = split(ticks, np.sort(rng.integers(0, len(ticks), rng.integers(0, 30))))
    got = Sampled(batches, every, "day", "UTC", names=names, max_gap="10d", stale="10d").increments

    table = pd.DataFrame({"time": pd.to_datetime(ticks.time, utc=True), "price": ticks.price})
    ends = table["time"].dt.ceil(every)
    grid = pd.DataFrame({"time": pd.date_range(ends.min(), ends.max(), freq=every, unit="ns")})
    joined = {
        name: pd.merge_asof(grid, table[ticks.symbol == i], on="time")["price"]
        for i, name in enumerate(names)
    }
    expected = np.log(pd.DataFrame(joined).set_index(grid["time"].rename(None))).diff()
    usable = expected.iloc[:, -1].notna() & expected.iloc[:, :-1].notna().any(axis=1)
    expected = expected[usable & expected.index.isin(ends)]
    assert len(expected) > 50
    pd.testing.assert_frame_equal(got, expected, check_freq=False, rtol=0, atol=1e-14)


@pytest.mark.parametrize("seed", range(8))
def test_batching_changes_nothing_under_the_default_rules(seed):
    rng = np.random.default_rng(seed)
    ticks = random_ticks(rng, MINUTE, 4)
    ticks.price[rng.integers(0, len(ticks), 12)] *= rng.choice([0, -1, 10], 12)
    whole, pieces = (
        Sampled(split(ticks, cuts), "1min", "30min", "UTC", names="ABCY")
        for cuts in ([], np.arange(1, len(ticks), rng.integers(1, 9)))
    )
    pd.testing.assert_frame_equal(whole.increments, pieces.increments, check_exact=True)
    assert (whole.notices, whole.counts) == (pieces.notices, pieces.counts)


def batch(*ticks):
    seconds, symbol, price = zip(*ticks, strict=True)
    return TickBatch(START + np.array(seconds) * SECOND, np.array(symbol, np.int32), np.array(price, float))


def test_disorder_within_the_open_interval_is_harmless_and_late_ticks_are_counted():
    ticks = batch((50, 0, 100), (20, 1, 50), (10, 0, 101), (70, 0, 102), (59, 1, 51), (80, 1, 0), (81, 1, -3))
    sampled = Sampled([ticks], "1min", names="AY")
    np.testing.assert_array_equal(
        np.concatenate([samples.price for samples in sampled.samples]), [[100, 50], [102, np.nan]]
    )
    assert (sampled.count("late ticks"), sampled.count("negative")) == (2, 2)


def test_advancing_closes_an_interval_only_at_its_end():
    sampler = Sampler(Sampling.parse("1min", "day"), 1)
    list(sampler.push(batch((10, 0, 100))))
    assert sampler.advance(START + MINUTE - 1) == []
    (samples,) = sampler.advance(START + MINUTE)
    assert (samples.end.tolist(), samples.until) == ([START + MINUTE], START + MINUTE)
    assert len(sampler.advance(START + 10**6 * MINUTE)[0]) == 0


def test_a_print_between_grid_points_is_counted_and_never_sampled():
    sampled = Sampled([batch((1, 0, 100), (2, 0, 1000), (3, 0, 100.1), (4, 1, 5))], "1min", names="AY")
    assert sampled.count("isolated") == 1
    assert sampled.samples[-1].price.tolist() == [[100.1, 5]]


def test_a_batch_of_many_intervals_comes_in_bounded_pieces():
    count = 3000
    ticks = TickBatch(START + np.arange(count) * SECOND, np.zeros(count, np.int32), np.ones(count))
    pieces = list(Sampler(Sampling.parse("1s", "day"), 1000).push(ticks))
    assert sum(map(len, pieces)) == count - 1
    assert max(piece.price.nbytes for piece in pieces) <= 4 << 20


def test_stamps_at_the_ends_of_the_range_do_not_stop_it():
    ticks = TickBatch(np.array([-(2**63), START, 2**63 - 1, START + 1]), np.zeros(4, np.int32), np.ones(4))
    assert len(Sampled([ticks], "1min", names="AY").samples[-1]) == 1


def test_a_calendar_knows_holidays_half_days_and_clock_changes():
    prices = panel(sessions("2024-11-01", "2024-11-29", ("08:00", "18:00")))
    increments = Sampled(prices, calendar="nyse").increments
    by_day = increments.groupby(increments.index.day).size()
    assert 28 not in by_day and by_day.pop(29) == 42 and set(by_day) == {78}
    expected = np.log(prices).diff().loc[increments.index]
    np.testing.assert_allclose(increments, expected, atol=1e-14)


def test_a_bar_that_ends_at_the_open_is_before_the_session():
    prices = panel(sessions("2024-01-08", "2024-01-08", ("09:00", "16:00")))
    assert len(Sampled(prices, calendar="XNYS", bars=True).increments) == 77


def test_no_increment_spans_lunch_however_long_a_gap_is_allowed():
    prices = panel(sessions("2024-01-09", "2024-01-09", ("09:00", "15:00"), zone="Asia/Tokyo"))
    times = Sampled(prices, calendar="XTKS", max_gap="1d").increments.index.strftime("%H:%M")
    assert [time for time in times if "11:25" <= time <= "12:40"] == ["11:25", "11:30", "12:35", "12:40"]


def test_an_interval_that_does_not_divide_the_session_ends_short_at_the_close():
    prices = panel(sessions("2024-01-08", "2024-01-08"))
    increments = Sampled(prices, "1h", calendar="XNYS").increments
    assert list(increments.index.strftime("%H:%M")[-3:]) == ["14:30", "15:30", "16:00"]
    np.testing.assert_allclose(increments.sum(), np.log(prices.iloc[-1] / prices.iloc[0]))


def test_daily_sampling_with_a_calendar_takes_closes_not_the_evening():
    prices = panel(sessions("2024-01-04", "2024-01-09", ("08:00", "18:00")))
    closes = np.log(prices.at_time("16:00")).diff().iloc[1:]
    np.testing.assert_allclose(Sampled(prices, "1d", calendar="XNYS").increments, closes, atol=1e-14)


def test_a_calendar_goes_on_past_its_end_with_its_usual_hours(caplog):
    times = pd.date_range("2090-01-06", "2090-01-10", freq="5min", tz="Asia/Shanghai")  # a Friday to a Monday
    assert len(Sampled(panel(times), calendar="XSHG").increments) == 2 * 4 * 12
    assert caplog.text.count("calendar XSHG ends on") == 1
    with pytest.raises(InputError, match="calendar XSHG begins on"):
        Sampled(panel(sessions("1980-01-09", "1980-01-09")), calendar="XSHG")


def test_inputs_are_left_alone():
    prices = panel(sessions("2024-01-08", "2024-01-08"))
    ticks = ticks_of(prices)
    Sampled([ticks], names="ABCDY")
    assert ticks.price.flags.writeable
    np.testing.assert_array_equal(ticks.price, ticks_of(prices).price)


@pytest.mark.parametrize(
    ("text", "shown"), [("90 seconds", "90s"), ("1h30min", "90min"), ("0.25s", "250ms"), ("1W", "7d")]
)
def test_durations(text, shown):
    assert format_duration(parse_duration(text, "--every")) == shown


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"every": "5"}, "--every must be a duration"),
        ({"every": "1M"}, "--every must be a duration"),
        ({"every": "-5min"}, "--every must be a duration"),
        ({"every": "0s"}, "between 1ms"),
        ({"every": "36h"}, "whole number of days"),
        ({"every": "1ms"}, "at most 100,000,000"),
        ({"period": "10min"}, "2 increments"),
        ({"period": "fortnight"}, "--period must be day, week"),
        ({"period": -5}, "at least 4"),
        ({"zone": "America/NewYork"}, NEW_YORK),
        ({"calendar": "XNYZ"}, "XNYS"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Sampling.parse(**{"every": "5min", "period": "month", **settings})
