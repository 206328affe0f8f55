"""Sampling by calendar months."""

import numpy as np
import pandas as pd
import pytest

import ted_stream as ts
from ted_stream.pipeline.replay import open_prices, sampled_periods
from ted_stream.sources.files import ReadOptions


def prices(index):
    moves = np.random.default_rng(0).normal(0, 0.01, (len(index), 2)) @ [[1, 1.5], [0, 0.2]]
    return pd.DataFrame(100 * np.exp(moves.cumsum(0)), index, ["MKT", "Y"])


@pytest.mark.parametrize(("every", "rule"), [("month", "ME"), ("1mo", "ME"), ("3mo", "QE")])
def test_increments_run_from_one_months_last_close_to_the_next(every, rule):
    daily = prices(pd.bdate_range("1958-01-01", "1963-12-31"))
    with open_prices(daily, ReadOptions(), {"targets": "Y", "every": every, "period": "year"}) as opened:
        found = pd.concat(period.Y for period in sampled_periods(*opened))
    assert np.allclose(found.Y, np.log(daily.Y.resample(rule).last()).diff().dropna())


@pytest.mark.parametrize("freq", ["MS", "ME", "BME"])
def test_monthly_prices_give_their_beta(freq):
    table = ts.replay(
        prices(pd.date_range("2015-01-01", periods=61, freq=freq)), "Y", every="month", period=60
    )
    assert table.beta.tolist() == pytest.approx([1.5], abs=0.1)


def test_a_period_of_months_starts_with_a_year():
    table = ts.replay(
        prices(pd.date_range("2015-01-31", periods=72, freq="ME")), "Y", every="1mo", period="36mo"
    )
    assert table.period_start.dt.strftime("%F").tolist() == ["2015-01-01", "2018-01-01"]
