"""The correction on bare increments, where only zeros and lags tell of staleness."""

import numpy as np
import pandas as pd
import pytest
from trades import increments, trades

import ted_stream as ts
from ted_stream.estimator.leadlag.correction import LeadLag
from ted_stream.estimator.leadlag.spans import Spans
from ted_stream.estimator.leadlag.timing import Timing


@pytest.fixture(scope="module")
def mixed():
    return increments(trades({"A": 1, "B": 1, "SLOW": 30, "MID": 8, "FAST": 1}, bounce=0), "15s")


def last(x, y, pieces=1, **options):
    stream = ts.Stream(x.columns, y.columns, len(x), **options)
    for rows in np.array_split(np.arange(len(x)), pieces):
        stream.update(x.iloc[rows], y.iloc[rows])
    return stream


@pytest.mark.parametrize("gaps", [(1, 1, 30), (20, 20, 1), (20, 20, 20)], ids=["target", "factors", "both"])
def test_stale_increments_give_the_true_betas(gaps):
    rows = increments(trades(dict(zip("ABY", gaps, strict=True)), 100_000), "15s")
    plain, corrected = (ts.fit(rows[["A", "B"]], rows.Y, lead_lag=each) for each in ("off", "auto"))
    assert plain.debiased["A"] < 0.65
    assert (abs(corrected.debiased - [1, 0]) < np.minimum(3 * corrected.stderr, 0.15)).all()
    assert corrected.increments.equals(plain.increments)
    assert plain.lead_lag == 0 < corrected.lead_lag
    assert "corrected for leads and lags" in corrected.summary()


@pytest.mark.parametrize("shift", [1, -1])
def test_a_lag_without_zeros_is_found_in_the_residuals(shift):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((3000, 3)) / 1000
    y = 0.6 * x[:, 0] + 0.4 * np.roll(x[:, 0], shift) + rng.standard_normal(3000) / 2000
    assert ts.fit(x, y).debiased[0] == pytest.approx(1, abs=0.06)


def test_a_given_reach_corrects_from_the_first_window():
    rng = np.random.default_rng(2)
    x = rng.standard_normal(400) / 1000
    estimate = ts.fit(x, np.roll(x, 1), lead_lag=1)
    assert estimate.path.iloc[0, 0] > 0.5 and estimate.debiased[0] == pytest.approx(1, abs=0.15)


def test_synchronous_increments_are_untouched():
    sim = ts.simulate(1000, 20, seed=3)
    on, off = (ts.fit(sim.X, sim.y, lead_lag=each) for each in ("auto", "off"))
    assert on.debiased.equals(off.debiased) and on.stderr.equals(off.stderr) and on.lead_lag == 0


def test_neither_other_targets_nor_batches_nor_the_order_of_factors_matter(mixed):
    x = mixed[["A", "B"]]
    together = last(x, mixed[["FAST", "SLOW", "MID"]])
    assert together.estimate("FAST").lead_lag == 0 < together.estimate("MID").lead_lag
    for target in ("SLOW", "FAST"):
        assert last(x, mixed[[target]], pieces=7).estimate().path.equals(together.estimate(target).path)
    turned = last(x[["B", "A"]], mixed[["SLOW"]]).estimate().debiased
    assert turned[["A", "B"]].to_numpy() == pytest.approx(together.estimate("SLOW").debiased.to_numpy())


def test_a_saved_stream_carries_on_exactly(mixed, tmp_path):
    x, y = mixed[["A", "B"]], mixed[["SLOW"]]
    stream = ts.Stream(x.columns, y.columns, len(x))
    stream.update(x[:1000], y[:1000])
    stream.save(tmp_path / "stream.zip")
    stream = ts.Stream.load(tmp_path / "stream.zip")
    stream.update(x[1000:], y[1000:])
    whole = last(x, y).estimate()
    assert stream.estimate().path.equals(whole.path) and stream.estimate().r2 == whole.r2


def test_no_neighbours_span_a_night():
    rng = np.random.default_rng(4)
    x, y = rng.standard_normal((60, 2)), rng.standard_normal((60, 1))
    stamps = np.arange(60) * 60 + 50_000 * (np.arange(60) >= 25)

    def evening(y):
        timing = Timing.regular(60, 3, stamps)
        return LeadLag(2, 1, reach=1).correct(x, y, timing, np.zeros((1, 2)), 3600).y[:25]

    assert np.array_equal(evening(y), evening(y + (np.arange(60) == 25)[:, None]))
    assert not np.array_equal(evening(y), evening(y + (np.arange(60) == 24)[:, None]))


def test_a_return_is_spread_from_tick_to_tick_and_a_late_one_never_crosses_a_gap():
    nan = np.nan
    values, ages = np.array([[nan, 0, 9, nan, nan, nan, nan, nan]]).T, np.full((8, 1), nan)
    ages[[0, 2, 4, 7], 0], late = (0.5, 0.25, 0, 0), np.full((8, 1), 4.5)
    spans = Spans.of(values, ages, late, np.arange(8) == 6, np.full(1, nan))
    rows = spans.spread(spans.value / np.maximum(spans.length, 1e-9))
    assert rows[0] == pytest.approx([2, 4, 3 + 0.5, 2, 2, 0, 0, 0])
    assert spans.absent[0, 3:].tolist() == [False, False, True, True, True]


def test_a_jump_is_not_smeared_over_the_waves():
    rows = increments(trades({"A": 20, "B": 20, "Y": 1}), "15s")
    before = ts.fit(rows[["A", "B"]], rows.Y)
    rows.iloc[50::100, :] += np.array([0.01, 0, 0.03]) * np.resize([1, -1], (len(rows[50::100]), 1))
    assert ts.fit(rows[["A", "B"]], rows.Y).debiased["A"] == pytest.approx(before.debiased["A"], abs=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lead_lag": "30s"}, "count of increments"),
        ({"lead_lag": -1}, "count of increments"),
        ({"lead_lag": 3, "method": "paper"}, "pooled"),
        ({"lead_lag": 3, "covariance": "preaveraged"}, "choose one"),
    ],
)
def test_a_reach_that_cannot_be_used_is_refused(options, cause):
    with pytest.raises(ts.InputError, match=cause):
        ts.Stream(["a"], ["y"], 100, **options)


@pytest.mark.parametrize("reach", ["auto", 2, 500])
def test_holes_constants_and_short_windows_give_numbers_without_a_warning(reach):
    rng = np.random.default_rng(5)
    rows = rng.standard_normal((120, 6)) * (rng.random((120, 6)) < 0.3) / 1000
    rows[rng.random(rows.shape) < 0.2], rows[:, 1], rows[:50, 2], rows[:, 5] = np.nan, 0, np.nan, 0
    times = pd.to_datetime(np.cumsum(rng.choice([1, 1, 1, 100], 120)), unit="m", utc=True)
    for window in (4, 9):
        stream = ts.Stream(list("abc"), list("xyz"), 120, window, missing="mask", lead_lag=reach)
        with np.errstate(all="raise", under="ignore"):
            stream.update(rows[:, :3], rows[:, 3:], times)
        assert np.isfinite(stream.estimate("x").debiased["a"]) and stream.estimate("z").beta["a"] == 0


def test_bounce_in_a_synchronous_factor_is_no_lag():
    rng = np.random.default_rng(6)
    x, noise = rng.standard_normal(3000), np.diff(rng.standard_normal(3001))
    assert ts.fit((x + noise / 2) / 1000, (x + rng.standard_normal(3000) / 3) / 1000).lead_lag == 0


def test_zeros_that_all_symbols_share_are_no_staleness():
    sim, open_ = ts.simulate(1000, 5, seed=3), np.random.default_rng(7).random(1000) < 0.35
    assert ts.fit(sim.X.mul(open_, axis=0), sim.y * open_).lead_lag == 0


def test_zeros_that_come_from_the_size_of_a_tick_are_no_staleness():
    rng = np.random.default_rng(8)
    x = rng.standard_normal(3000)
    y = np.diff(np.round(np.cumsum(x + rng.standard_normal(3000) / 2) / 1.5), prepend=0) * 1.5
    on, off = (ts.fit(x / 1000, y / 1000, lead_lag=each) for each in ("auto", "off"))
    assert 0.4 < (y == 0).mean() < 0.6 and on.stderr[0] < 1.05 * off.stderr[0]


def test_a_market_that_trends_does_not_thin_the_rows():
    rng = np.random.default_rng(9)
    x = rng.standard_normal((4001, 5)) + rng.standard_normal((4001, 1))
    x = (x[1:] + 0.15 * x[:-1]) / 1000
    assert ts.fit(x, x[:, 0] + rng.standard_normal(4000) / 1000).lead_lag == 0
