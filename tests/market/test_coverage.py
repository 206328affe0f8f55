import pandas as pd
import pytest
from pipeline_support import NEW_YORK, Recorder, panel, sessions

import ted_stream as ts

ALWAYS = pd.date_range("2025-01-06", "2025-01-10", freq="5min", tz="UTC")
STOCKS = sessions("2025-01-13", "2025-01-17")


def reports(times, hole=None, **options):
    prices, seen = panel(times), Recorder()
    prices = prices if hole is None else prices.drop(prices.loc[hole[0] : hole[1]].index)
    ts.replay(prices, "Y", observers={"seen": seen}, **{"period": "day"} | options)
    return [event for event in seen.events if isinstance(event, ts.PeriodReport)]


@pytest.mark.parametrize(
    ("times", "hole", "options", "place", "lost"),
    [
        (ALWAYS, ("2025-01-07 06:00", "2025-01-07 23:59"), {}, 1, 0.75),
        (ALWAYS, ("2025-01-08 00:05", "2025-01-08 18:00"), {}, 2, 0.75),
        (ALWAYS, ("2025-01-06 04:30", "2025-01-06 07:25"), {"period": "4h"}, 1, 0.77),
        (ALWAYS, ("2025-01-07 05:00", "2025-01-07 07:55"), {"period": "4h"}, 7, 0.77),
        (STOCKS, ("2025-01-13 11:00", "2025-01-13 16:00"), {"calendar": "XNYS"}, 0, 0.78),
        (STOCKS, ("2025-01-15 11:00", "2025-01-15 16:00"), {}, 2, 0.78),
        (STOCKS, ("2025-01-13 10:00", "2025-01-13 15:00"), {}, 0, 0.79),
    ],
)
def test_a_period_that_lost_most_of_its_data_is_incomplete(times, hole, options, place, lost):
    found = reports(times, hole, **options)
    assert [at for at, each in enumerate(found) if not each.complete] == [place]
    assert found[place].lost == pytest.approx(lost, abs=0.02)


@pytest.mark.parametrize("period", ["1h", "133min", "day"])
@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_nights_holidays_half_days_and_a_late_start_lose_nothing(period, calendar):
    times = sessions("2024-11-25", "2024-12-02")
    shut = (
        (times < "2024-11-25 15:00") | ((times > "2024-11-29 13:00") & (times.day == 29)) | (times.day == 28)
    )
    found = reports(times[~shut], period=period, calendar=calendar)
    assert all(each.complete for each in found[:-1])


@pytest.mark.parametrize("period", ["1h", "4h", "day"])
def test_nor_do_lunch_breaks_or_the_weekends_of_currencies(period):
    tokyo = sessions("2025-01-06", "2025-01-08", ("09:00", "15:30"), zone="Asia/Tokyo")
    tokyo = tokyo.delete(tokyo.indexer_between_time("11:31", "12:34"))
    week = pd.date_range("2025-01-07", "2025-01-14", freq="5min", tz=NEW_YORK)
    week = week[(week <= "2025-01-10 17:00") | (week >= "2025-01-12 17:00")]
    for times in (tokyo, week):
        assert all(each.complete for each in reports(times, period=period)[:-1])
