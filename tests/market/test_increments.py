import numpy as np
import pandas as pd
import pytest
from pipeline_support import Sampled, panel, sessions

from ted_stream.market.increments import Gap, Staleness
from ted_stream.market.ticks import OUTAGE


@pytest.fixture
def day():
    return panel(sessions("2024-01-08", "2024-01-08"))


def masked(sampled, prices, symbol):
    """Positions in `prices` of the symbol's masked increments."""
    column = sampled.increments[symbol]
    return prices.index.get_indexer(column.index[column.isna()]).tolist()


def test_nights_weekends_and_outages_give_no_rows():
    prices = panel(sessions("2024-03-07", "2024-03-12"))
    prices = prices.drop(prices.index[100:102])
    sampled = Sampled(prices)
    expected = np.log(prices).diff()[prices.index.to_series().diff() == pd.Timedelta("5min")]
    assert sampled.increments.index.equals(expected.index)
    np.testing.assert_allclose(sampled.increments, expected, atol=1e-14)
    assert sampled.count("gaps") == 4
    assert sampled.notices[0] == Gap(prices.index[79].value, prices.index[78].value)


@pytest.mark.parametrize("repeats", ["all night", "evening", "evening and morning"])
def test_a_close_repeated_after_hours_makes_no_rows_and_no_overnight_return(repeats):
    prices = panel(sessions("2024-01-08", "2024-01-09"))
    padded = prices.resample("5min").ffill()
    hours = {"all night": ("00:00", "23:59"), "evening": ("09:30", "17:00")}.get(repeats, ("09:20", "16:05"))
    got = Sampled(padded.between_time(*hours)).increments
    pd.testing.assert_frame_equal(got, Sampled(prices).increments)


def test_a_symbol_that_opens_late_on_a_repeating_feed_brings_no_overnight_return():
    prices = panel(sessions("2024-01-08", "2024-01-09"))
    prices.iloc[79:82, 0] = np.nan
    assert masked(Sampled(prices.resample("5min").last().ffill()), prices, "A") == [80, 81, 82]


def test_a_hole_in_bars_masks_itself_and_the_catch_up(day):
    day.iloc[10, 0] = day.iloc[:20, 1] = np.nan
    sampled = Sampled(day)
    assert masked(sampled, day, "A") == [10, 11]
    assert masked(sampled, day, "B") == list(range(1, 21))


def test_a_thin_symbol_stands_for_two_intervals_and_is_then_stale(day):
    day.iloc[10:12, 0] = day.iloc[30:40, 0] = np.nan
    sampled = Sampled(day.set_index(day.index - pd.Timedelta("7s")))
    assert sampled.increments["A"].iloc[9:12].tolist() == pytest.approx(
        [0, 0, np.log(day["A"].iloc[12] / day["A"].iloc[9])]
    )
    assert masked(sampled, day, "A") == list(range(32, 41))
    assert sampled.notices == [
        Staleness(day.index[32].value, ("A",), ()),
        Staleness(day.index[40].value, (), ("A",)),
    ]


def test_a_frozen_price_goes_stale(day):
    day.iloc[10:50, 0] = day.iloc[9, 0]
    assert masked(Sampled(day), day, "A") == list(range(30, 51))


def test_rows_need_a_target(day):
    day.iloc[40:, -1] = np.nan
    assert len(Sampled(day).increments) == 39


def test_a_brief_silence_in_ticks_is_no_gap():
    prices = panel(sessions("2024-01-08", "2024-01-08", ("10:00", "10:02"), "1s"))
    assert Sampled(prices.drop(prices.index[10:15]), "1s").count("gaps") == 0
    assert Sampled(prices.drop(prices.index[10:25]), "1s").count("gaps") == 1


def test_an_outage_mark_masks_the_increment_around_it(day):
    lost = pd.DataFrame({"A": OUTAGE}, [day.index[20] - pd.Timedelta("1min")])
    assert masked(Sampled(pd.concat([day, lost]).sort_index()), day, "A") == [20]


@pytest.mark.parametrize("row", [1, 40])
def test_a_split_is_masked(day, row):
    day.iloc[row:, 0] /= 1.25
    sampled = Sampled(day)
    assert masked(sampled, day, "A") == [row] and sampled.count("splits") == 1


def test_a_sampled_bad_print_is_masked_both_ways(day):
    day.iloc[40, 0] *= 10
    sampled = Sampled(day)
    assert masked(sampled, day, "A") == [40, 41]
    assert (sampled.count("sampled bad prints"), sampled.count("splits")) == (1, 0)


def test_a_crash_of_the_whole_market_is_kept(day):
    day.iloc[40:] *= 0.85
    assert not Sampled(day).increments.isna().any(axis=None)


def test_daily_increments_span_weekends_and_large_moves_are_ordinary():
    prices = panel(pd.bdate_range("2024-01-01", "2024-12-31", tz="UTC"), volatility=0.03)
    got = Sampled(prices, "1d", "quarter", "UTC").increments
    np.testing.assert_allclose(got, np.log(prices).diff().iloc[1:], atol=1e-14)
