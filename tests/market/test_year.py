"""The increments in a year, against what each kind of market is known to have."""

import numpy as np
import pandas as pd
import pytest
from pipeline_support import NEW_YORK, Sampled, panel, sessions, split, ticks_of

from ted_stream.market.periods import PeriodEnd

STOCKS = sessions("2025-01-06", "2025-02-14")
ALWAYS = pd.date_range("2025-01-08 14:00", "2025-02-01", freq="5min", tz="UTC")
INDIA = sessions("2024-02-26", "2024-03-15", ("09:15", "15:30"), zone="Asia/Kolkata")
ODD_SATURDAY = pd.date_range("2024-03-02 09:15", "2024-03-02 12:30", freq="5min", tz="Asia/Kolkata")


def years(times, every="5min", period="day", zone=NEW_YORK, **rules):
    return [end.rows_a_year for end in Sampled(panel(times), every, period, zone, **rules).of(PeriodEnd)]


@pytest.mark.parametrize(
    ("times", "options", "expected"),
    [
        (STOCKS, {}, 78 * 252),
        (STOCKS, {"every": "30min", "period": "week"}, 13 * 252),
        (STOCKS[:79], {"period": "month"}, 78 * 252),
        (STOCKS[40:], {"calendar": "XNYS", "period": "1h"}, 78 * 250),
        (INDIA.union(ODD_SATURDAY), {"zone": "Asia/Kolkata"}, 75 * 252),
        (STOCKS - pd.Timedelta("1D"), {"period": "week"}, 78 * 252),  # Sunday to Thursday
        (STOCKS[(STOCKS.day != 9) & ((STOCKS.day != 14) | (STOCKS.hour < 13))], {}, 78 * 252),
        (ALWAYS, {"zone": "UTC"}, 288 * 365),
        (ALWAYS[ALWAYS.hour + ALWAYS.minute > 0], {"zone": "UTC", "max_gap": "1h"}, 287 * 365),
        (ALWAYS[120:], {"zone": "UTC", "period": 100}, 288 * 365),
        (ALWAYS[ALWAYS.day_of_week < 5], {"zone": "UTC", "period": "month"}, 288 * 252),
        (pd.bdate_range("2024-01-01", "2024-06-30", tz=NEW_YORK), {"every": "1d", "period": "month"}, 252),
        (pd.date_range("2024-01-01", "2024-06-30", tz=NEW_YORK), {"every": "1d", "period": "month"}, 365),
        (
            pd.date_range("2022-01-07", periods=99, freq="7D", tz=NEW_YORK),
            {"every": "1w", "period": "year"},
            52,
        ),
    ],
)
def test_every_period_knows_its_markets_year(times, options, expected):
    np.testing.assert_allclose(years(times, **options), expected, rtol=0.015)


def test_the_year_is_unknown_until_the_market_has_shown_its_hours():
    found = years(STOCKS[:160], period="2h")
    assert np.isnan(found[:4]).all()
    assert found[4:] == [78 * 252] * (len(found) - 4)


def test_the_year_depends_neither_on_batches_nor_on_what_follows():
    prices = panel(ALWAYS[ALWAYS.day_of_week < 5])
    whole = years(prices.index, zone="UTC")
    parts = Sampled(split(ticks_of(prices), [7, 900, 5000]), period="day", zone="UTC", names=list(prices))
    assert [end.rows_a_year for end in parts.of(PeriodEnd)] == whole
    assert years(prices.index[:1000], zone="UTC")[:3] == whole[:3]
