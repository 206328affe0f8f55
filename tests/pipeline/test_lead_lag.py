"""The lead-lag correction on ticks, whose ages the sampler hands on."""

import numpy as np
import pandas as pd
import pytest
from trades import trades

import ted_stream as ts

OPTIONS = {"every": "15s", "period": "day", "detail": True}


class Follower(ts.Observer):
    def __init__(self):
        self.ends = []

    def attach(self, monitor):
        self.stream = monitor.stream

    def notify(self, event):
        if isinstance(event, ts.WindowClosed):
            self.ends.append(event.stop)


def run(table, **options):
    follower = Follower()
    return ts.replay(table, "Y", observers={"follower": follower}, **OPTIONS | options), follower


@pytest.fixture(scope="module")
def thin():
    return trades({"A": 10, "B": 10, "Y": 40})


# A lone target that is silent for five minutes takes whole rows with it, and a factor only its own returns.
@pytest.mark.parametrize("gaps", [(1, 1, 150), (120, 120, 1), (20, 1, 20)], ids=str)
def test_every_figure_is_right_whoever_is_stale(gaps):
    table = trades(dict(zip("ABY", gaps, strict=True)), 250_000)
    on = run(table, period=20_000)[1]
    estimate = on.stream.estimate()
    assert (abs(estimate.debiased - [1, 0]) < np.minimum(3 * estimate.stderr, 0.15)).all()
    assert estimate.beta.to_numpy() == pytest.approx([1, 0], abs=0.08)
    assert estimate.simple_beta.to_numpy() == pytest.approx([1, 0.6], abs=0.08)
    assert estimate.total(["A", "B"]).value == pytest.approx(1, abs=0.1)
    assert estimate.r2 == pytest.approx(0.8, abs=0.08)
    assert estimate.specific_vol == pytest.approx(0.5e-4 * np.sqrt(15), rel=0.25)
    assert on.stream.hedge().to_numpy() == pytest.approx([1, 0], abs=0.2)
    assert on.stream.current().beta["A"] == pytest.approx(1, abs=0.2)


def test_windows_and_increments_are_as_without_the_correction(thin):
    (table, on), (plain, off) = (run(thin, lead_lag=each) for each in ("auto", "off"))
    assert on.ends == off.ends and table.increments.equals(plain.increments)
    assert plain.debiased[0] < 0.4 and table.debiased[0] == pytest.approx(1, abs=0.15)


def test_ages_correct_a_target_that_trades_in_nearly_every_interval():
    table = trades({"A": 1, "Y": 8}, 200_000, bounce=0)
    (on, _), (off, _) = (run(table, every="1min", period=4000, lead_lag=each) for each in ("auto", "off"))
    assert off.debiased[0] < 0.92 and on.debiased[0] == pytest.approx(1, abs=0.03)
    assert on.stderr[0] < 1.1 * off.stderr[0]


def test_snapshots_taken_off_the_grid_are_synchronous():
    rng = np.random.default_rng(0)
    times = pd.date_range("2025-03-03 00:00:20", periods=1400, freq="1min", tz="UTC")
    moves = rng.standard_normal((1400, 3)) @ [[1, 0, 1], [0, 1, 0], [0, 0, 0.5]] / 1000
    prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), times, list("ABY"))
    on, off = (run(prices, every="1min", lead_lag=each)[0] for each in ("auto", "off"))
    assert on.debiased.equals(off.debiased)


def test_a_state_carries_on_exactly_and_may_change_the_flag(thin, tmp_path):
    whole, half = run(thin)[0], thin[: len(thin) // 2]
    run(half, state=tmp_path / "same")
    pd.testing.assert_frame_equal(run(thin, state=tmp_path / "same")[0], whole, check_exact=True)
    for first, then in (("off", "auto"), ("2min", "off")):
        run(half, state=tmp_path / first, lead_lag=first)
        assert 0.4 < run(thin, state=tmp_path / first, lead_lag=then)[0].debiased[0] < 0.85


def test_the_summary_gives_the_reach_and_warns_of_a_bias_only_where_there_is_one(thin):
    on, off, given = (
        " ".join(run(thin, lead_lag=each)[0].attrs["notes"]) for each in ("auto", "off", "2min")
    )
    assert "towards zero" in off and "reach" not in off
    assert "towards zero" not in on and "on average: Y " in on
    assert "on average: Y 2." in given  # beyond the span of its own trades


def test_a_reach_must_be_a_duration(thin):
    with pytest.raises(ts.InputError, match="auto, off or a duration"):
        run(thin, lead_lag="far")


def test_a_window_too_short_for_the_staleness_is_warned_of():
    table = trades({"A": 120, "B": 120, "Y": 1}, 20_000)
    short, long = (" ".join(run(table, window=each)[0].attrs["notes"]) for each in (30, 200))
    assert "longer --period" in short and "longer --period" not in long


def test_a_lone_factor_that_shares_its_stamps_with_the_target_gives_the_exact_beta():
    factor = trades({"A": 8}, 30_000)
    pair = pd.concat([factor, factor.assign(symbol="Y", price=factor.price**1.5)])
    assert run(pair.sort_values("time", kind="stable"))[0].debiased[0] == pytest.approx(1.5, abs=0.01)


def stamped(factors, waits, jitter, targets=("Y",)):
    """Prices of one moment, `waits` intervals apart, whose stamps are off by up to `jitter`. Each beta is 1.5 on X0."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((len(waits), factors)) + 2 * rng.standard_normal((len(waits), 1))
    moves = np.c_[x, 1.5 * x[:, :1] + 0.5 * rng.standard_normal((len(waits), len(targets)))]
    prices = 100 * np.exp((moves * np.sqrt(waits)[:, None] / 3000).cumsum(axis=0))
    time = 1741046400 + 15 * (waits.cumsum()[:, None] + jitter * rng.random(moves.shape))
    symbol = np.tile([*(f"X{j}" for j in range(factors)), *targets], len(waits))
    columns = {
        "time": pd.to_datetime(time.ravel() * 1e9, utc=True),
        "symbol": symbol,
        "price": prices.ravel(),
    }
    return pd.DataFrame(columns).sort_values("time", kind="stable")


def on_and_off(table, targets=("Y",)):
    for lead_lag in ("auto", "off"):
        follower = Follower()
        ts.replay(
            table, list(targets), every="15s", period=2000, lead_lag=lead_lag, observers={"f": follower}
        )
        yield follower.stream.estimate("Y")


@pytest.mark.parametrize(
    ("factors", "targets", "jitter"), [(1, "Y", 0), (1, "YZ", 0.004), (2, "YZ", 0), (5, "Y", 0.004)]
)
def test_symbols_that_share_their_stamps_are_synchronous(factors, targets, jitter):
    waits = np.random.default_rng(1).exponential(0.25, 5000)
    on, off = on_and_off(stamped(factors, waits, jitter, targets), targets)
    assert on.debiased["X0"] == pytest.approx(1.5, abs=0.03)
    assert on.specific_vol == pytest.approx(off.specific_vol, rel=0.1)
    assert factors == 1 or on.stderr["X0"] < 1.05 * off.stderr["X0"]


def test_a_target_may_share_its_stamps_with_one_factor_of_several():
    table = trades({"A": 8, "B": 8}, 30_000)
    twin = table[table.symbol == "A"]
    table = pd.concat([table, twin.assign(symbol="Y", price=twin.price**1.5)]).sort_values(
        "time", kind="stable"
    )
    assert run(table)[0].debiased.to_numpy() == pytest.approx([1.5, 0], abs=0.03)


@pytest.mark.parametrize(("factors", "jitter"), [(1, -0.17), (1, 0.17), (20, -0.17)])
def test_stamps_that_are_not_the_time_of_their_prices_are_seen_through(factors, jitter):
    on, off = on_and_off(stamped(factors, np.ones(1500), jitter))
    assert on.debiased["X0"] == pytest.approx(off.debiased["X0"], abs=0.015)
    assert on.stderr["X0"] < 1.2 * off.stderr["X0"]


def test_snapshots_of_different_moments_are_still_corrected():
    table = trades({"A": 1, "Y": 1}, 30_000, bounce=0)
    on, off = on_and_off(table[table.time.dt.second % 15 == np.where(table.symbol == "A", 14, 9)])
    assert off.debiased["A"] < 0.8 and on.debiased["A"] == pytest.approx(1, abs=0.06)


def test_a_window_in_which_the_target_never_moves_counts_as_without_the_correction():
    table = trades({"A": 5, "Y": 20}, 30_000)
    halted = (table.symbol == "Y") & table.time.dt.hour.isin([3, 4])
    table.loc[halted, "price"] = table.price[halted].iloc[0]
    on, off = on_and_off(table)
    assert on.increments.equals(off.increments) and on.increments["A"] < 1700


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_factor_without_a_positive_price_does_not_upset_the_check_for_series_out_of_step():
    table = stamped(2, np.ones(400), 0)
    table.loc[table.symbol == "X1", "price"] *= -1
    assert run(table)[0].debiased[0] == pytest.approx(1.5, abs=0.05)
