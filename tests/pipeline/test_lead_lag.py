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
