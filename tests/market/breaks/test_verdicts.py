import numpy as np
import pandas as pd
import pytest
from pipeline_support import Sampled, panel, sessions, split, ticks_of

from ted_stream.market.increments import Increments

OPEN = 79  # the second day's first row


@pytest.fixture
def days():
    return panel(sessions("2024-01-08", "2024-01-12"))


def final(sampled, night):
    """The last word on each night or jump of the symbol A."""
    breaks = [each for step in sampled.of(Increments) for each in step.breaks if each.night == night]
    return list({each.time: each.values[0] for each in breaks}.values())


def moves(prices):
    return np.log(prices["A"]).diff().to_numpy()


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_nights_are_measured_but_not_breaks_or_outages(days, calendar):
    lunch, afternoon = np.arange(330, 375), np.arange(200, 237)
    sampled = Sampled(days.drop(days.index[np.r_[lunch, afternoon]]), calendar=calendar)
    assert final(sampled, True) == pytest.approx(moves(days)[[OPEN, 2 * OPEN, 4 * OPEN]])
    assert sampled.count("nights measured") == 3


def test_around_the_clock_only_a_weekend_is_a_night():
    prices = panel(pd.date_range("2024-01-08", "2024-01-17", freq="5min", tz="UTC"))
    time = prices.index
    outage = (time > "2024-01-10 19:00Z") & (time < "2024-01-11 07:00Z")
    weekend = (time > "2024-01-12 22:00Z") & (time < "2024-01-14 22:00Z")
    (night,) = final(Sampled(prices[~(outage | weekend)]), True)
    assert night == pytest.approx(np.log(prices["A"]["2024-01-14 22:00Z"] / prices["A"]["2024-01-12 22:00Z"]))


def test_a_symbol_that_opens_late_still_has_its_night(days):
    expected = np.log(days["A"].iloc[OPEN + 1] / days["A"].iloc[OPEN - 1])
    days.iloc[OPEN, 0] = np.nan
    assert final(Sampled(days), True)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ratio", "real"),
    [(1.12, True), (0.85, True), (1.25, True), (0.7, True), (1 / 2, False), (2 / 3, False), (10, False)],
)
@pytest.mark.parametrize("row", [40, OPEN])
def test_the_ratio_tells_a_jump_from_a_split(days, ratio, real, row):
    days.iloc[row:, 0] *= ratio
    got = final(Sampled(days), row == OPEN)[:1]
    assert [each for each in got if not np.isnan(each)] == pytest.approx([moves(days)[row]] * real)


@pytest.mark.parametrize("row", [40, OPEN])
def test_a_halving_that_is_followed_by_turmoil_is_real(days, row):
    days.iloc[row:, 0] /= 2
    days.iloc[row + 1 : row + 8 : 2, 0] *= 1.02
    assert final(Sampled(days), row == OPEN)[0] == pytest.approx(moves(days)[row])


@pytest.mark.parametrize("rows", [slice(40, 41), slice(40, 43), slice(OPEN - 1, OPEN), slice(OPEN, OPEN + 1)])
def test_a_bad_print_is_neither_a_jump_nor_a_night(days, rows):
    days.iloc[rows, 0] *= 1.3
    sampled = Sampled(days)
    assert np.isnan(final(sampled, False)).all() and sampled.count("real jumps") == 0
    assert np.abs(final(sampled, True)).max() < 0.01


def test_breaks_do_not_depend_on_the_batches(days):
    days.iloc[40:, 0] *= 1.1
    days.iloc[OPEN:, 1] *= 0.5
    ticks = ticks_of(days)
    whole, pieces = Sampled(days), Sampled(split(ticks, range(3, len(ticks), 7)), names=list(days))
    told = [
        [(each.time, each.known, *each.values) for step in run.of(Increments) for each in step.breaks]
        for run in (whole, pieces)
    ]
    np.testing.assert_array_equal(*told)
    assert len(told[0]) == 5
