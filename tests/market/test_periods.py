import pandas as pd
import pytest
from pipeline_support import NEW_YORK, Sampled, panel, sessions

from ted_stream.market.increments import Increments
from ted_stream.market.periods import Expect, PeriodEnd


def spans(sampled, zone=NEW_YORK):
    return [
        tuple(f"{pd.Timestamp(time, tz='UTC').tz_convert(zone):%m-%d %H:%M}" for time in (p.start, p.end))
        for p in sampled.of(PeriodEnd)
    ]


def sizes(sampled):
    rows = [0]
    for step in sampled.steps:
        if isinstance(step, Increments):
            rows[-1] += len(step)
        elif isinstance(step, PeriodEnd):
            rows.append(0)
    return rows[:-1]


def expectations(sampled):
    return [step.rows for step in sampled.of(Expect)]


def around_the_clock(first, last):
    return panel(pd.date_range(first, last, freq="5min", tz=NEW_YORK))


@pytest.mark.parametrize(
    ("period", "expected"),
    [
        ("month", [("02-01 00:00", "03-01 00:00"), ("03-01 00:00", "04-01 00:00")]),
        ("quarter", [("01-01 00:00", "04-01 00:00")]),
        ("week", [("02-26 00:00", "03-04 00:00"), ("03-04 00:00", "03-11 00:00")]),
        ("4d", [("02-29 00:00", "03-04 00:00"), ("03-04 00:00", "03-08 00:00")]),
        ("156", [("02-29 09:30", "03-01 16:00"), ("03-04 09:30", "03-05 16:00")]),
    ],
)
def test_bounds_are_local(period, expected):
    assert spans(Sampled(panel(sessions("2024-02-29", "2024-03-05")), period=period)) == expected


def test_days_follow_the_clock_change_and_midnight_belongs_to_the_day_before():
    sampled = Sampled(around_the_clock("2024-03-09", "2024-03-12"), period="day")
    assert sizes(sampled) == [288, 276, 288]
    assert all(period.complete for period in sampled.of(PeriodEnd))


def test_short_periods():
    assert sizes(Sampled(panel(sessions("2024-01-08", "2024-01-08")), period="2h")) == [6, 24, 24, 24]


def test_a_session_that_opens_the_evening_before_is_one_day():
    prices = around_the_clock("2024-01-08 18:00", "2024-01-10 18:00")
    days = spans(Sampled(prices, period="day", calendar="CMES"))
    assert days == [("01-08 18:00", "01-09 18:00"), ("01-09 18:00", "01-10 18:00")]


def test_a_calendar_gives_the_length_at_once():
    sampled = Sampled(panel(sessions("2024-11-26", "2024-12-02")), calendar="XNYS")
    assert expectations(sampled) == [19 * 78 + 42, 20 * 78 + 42]


def test_without_a_calendar_the_length_is_learned_from_the_first_sessions():
    prices = panel(sessions("2024-01-29", "2024-02-02")).iloc[39:]
    assert expectations(Sampled(prices)) == [31 * 288, 23 * 39, 23 * 78, 21 * 78]


def test_a_length_learned_from_the_tail_of_a_session_is_soon_corrected():
    sampled = Sampled(panel(sessions("2024-01-08", "2024-01-10")).iloc[73:], period="day")
    assert expectations(sampled) == [288, 5, 5, 20, 80, 78]


def test_a_late_start_in_a_market_that_never_closes_teaches_nothing():
    sampled = Sampled(around_the_clock("2024-01-08 23:00", "2024-01-11"), period="day")
    assert expectations(sampled) == [288] * 3


@pytest.mark.parametrize("calendar", [None, "XNYS"])
@pytest.mark.parametrize(
    ("period", "last", "complete"),
    [
        ("month", "2024-05-31 16:00", True),
        ("month", "2024-05-31 15:55", False),
        ("month", "2024-05-30 16:00", False),
        ("week", "2024-05-31 16:00", True),
        ("day", "2024-05-30 16:00", True),
        ("day", "2024-05-30 12:00", False),
        ("1h", "2024-05-30 12:00", True),
        ("1h", "2024-05-30 12:30", False),
        ("10000", "2024-05-31 16:00", False),
    ],
)
def test_the_last_period_is_complete_if_the_input_reaches_its_last_close(calendar, period, last, complete):
    prices = panel(sessions("2024-05-20", "2024-05-31")).loc[:last]
    assert Sampled(prices, period=period, calendar=calendar).of(PeriodEnd)[-1].complete is complete


def test_one_session_alone_does_not_show_that_the_market_has_closed():
    assert not Sampled(panel(sessions("2024-01-08", "2024-01-08")), period="day").of(PeriodEnd)[0].complete


def test_a_weekend_still_to_trade_leaves_the_week_incomplete():
    assert not Sampled(around_the_clock("2024-01-01", "2024-01-13"), period="week").of(PeriodEnd)[-1].complete
