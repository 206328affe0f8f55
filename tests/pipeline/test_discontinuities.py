import numpy as np
import pandas as pd
import pytest
from pipeline_support import Recorder, sessions
from promises.running import scheduler

import ted_stream as ts
from ted_stream.pipeline.discontinuities import FIGURES


def market(times, seed=0, *, night=2.0, jump=2.0, jumps=12):
    """Prices, and log returns, of a stock Y whose beta on A is 1 by day, and otherwise at night and in jumps."""
    rng = np.random.default_rng(seed)
    nights = np.flatnonzero(times.to_series().diff() > pd.Timedelta("3h"))
    days = np.setdiff1d(np.arange(1, len(times)), nights)
    x = rng.normal(0, 1e-3, (len(times), 3))
    y = x[:, 0] + rng.normal(0, 5e-4, len(times))
    x[nights] *= 7
    y[nights] = night * x[nights, 0] + rng.normal(0, 3e-3, len(nights))
    leaps = rng.choice(days, jumps, replace=False)
    x[leaps, 0] = rng.choice([-1, 1], jumps) * rng.uniform(0.008, 0.015, jumps)
    y[leaps] = jump * x[leaps, 0] + rng.normal(0, 1e-3, jumps)
    x[0] = y[0] = 0
    moves = pd.DataFrame(np.column_stack([x, y]), times, list("ABCY"))
    return 100 * np.exp(moves.cumsum()), moves, nights, leaps


def figures(prices, targets="Y", **options):
    recorder = Recorder()
    recorder.periods_only = True
    ts.replay(prices, targets, observers={"recorder": recorder}, **options)
    reports = [event for event in recorder.events if isinstance(event, ts.PeriodReport)]
    return pd.DataFrame([{name: getattr(each, name)[-1] for name in FIGURES} for each in reports])


MONTH = sessions("2024-01-02", "2024-01-31")


@pytest.mark.parametrize(("night", "jump"), [(2, 1), (1, 2)])
def test_the_ratios_and_shares_are_the_planted_ones(night, jump):
    prices, moves, nights, leaps = market(MONTH, night=night, jump=jump)
    got, squares = figures(prices).iloc[0], moves["Y"].to_numpy() ** 2
    assert abs(got["overnight_ratio"] - night) < 1.96 * got["overnight_ratio_stderr"] < 0.35
    assert abs(got["jump_ratio"] - jump) < 1.96 * got["jump_ratio_stderr"] < 0.2
    assert got["overnight_share"] == pytest.approx(squares[nights].sum() / squares.sum(), rel=1e-5)
    assert got["jump_share"] == pytest.approx(squares[leaps].sum() / squares.sum(), rel=0.02)


def test_an_earnings_jump_counts_but_not_a_split_or_a_bad_print():
    prices, moves, nights, _ = market(MONTH, jumps=0)
    prices.iloc[500:, -1] *= 1.12
    prices.iloc[700:, -1] /= 2
    prices.iloc[nights[12] :, -1] /= 3
    prices.iloc[900, -1] *= 1.3
    moves.iloc[500, -1] += np.log(1.12)
    squares = moves["Y"].to_numpy() ** 2
    squares[[700, nights[12], 900, 901]] = 0
    got = figures(prices).iloc[0]
    assert got["jump_share"] == pytest.approx(squares[500] / squares.sum(), rel=1e-4)
    assert np.isnan(got["jump_ratio"])


def test_a_long_period_is_folded_and_a_restored_run_is_the_same(tmp_path):
    times = sessions("2024-01-02", "2024-01-12", every="1min")
    prices, _, nights, _ = market(times, 1)
    prices.iloc[3000:, -1] *= 1.1
    whole = figures(prices, every="1min")
    for stop in (nights[2] + 1, 3001, len(prices)):
        parts = figures(prices[:stop], every="1min", state=tmp_path)
    pd.testing.assert_frame_equal(parts, whole, check_exact=True)
    assert abs(whole["jump_ratio"][0] - 2) < 0.15


def test_a_thin_target_shows_its_whole_jump():
    times = pd.date_range("2024-01-08 00:00:01", periods=2000, freq="15s", tz="UTC")
    prices = market(times, jump=1.0)[0]
    prices.loc[np.random.default_rng(0).random(len(times)) < 0.6, "Y"] = np.nan
    recorder = Recorder()
    ts.replay(prices, "Y", every="15s", period="day", observers={"recorder": recorder})
    report = recorder.events[-1]
    assert report.jump_ratio[0] * report.beta[0, 0] == pytest.approx(1, abs=0.15)
    assert report.overnight_share[0] == 0


def test_a_cluster_gives_the_same_figures():
    prices = market(MONTH[:800])[0]
    prices.iloc[500:, -1] *= 1.12
    with scheduler() as address:
        spread = figures(prices, "C,Y", period="week", cluster=address)
    pd.testing.assert_frame_equal(spread, figures(prices, "C,Y", period="week"), check_exact=True)
