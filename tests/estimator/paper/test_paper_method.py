import numpy as np
import pandas as pd
import pytest

import ted_stream as ts

VARIANTS = [
    {},
    {"covariance": "preaveraged"},
    {"covariance": "robust", "local": "adaptive_lasso", "precision": "poet"},
]


def data(n=200, p=20, seed=0):
    sim = ts.simulate(n, p, seed, beta="constant")
    return sim.X.to_numpy(copy=True), sim.y.to_numpy(copy=True)


def new_stream(p, targets, period, **options):
    return ts.Stream(range(p), targets, period, method="paper", missing="mask", **options)


def assert_same(one, other):
    for name in ("beta", "debiased", "stderr", "increments", "path"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("options", VARIANTS)
def test_chunks_and_restarts_change_nothing(options, tmp_path):
    x, y = data(250)
    whole, pieces = new_stream(20, ["y"], 150, **options), new_stream(20, ["y"], 150, **options)
    whole.update(x, y)
    for rows in np.split(np.arange(250), [1, 30, 31, 149, 170]):
        pieces.update(x[rows], y[rows, None])
        pieces.save(tmp_path / "stream")
        pieces = ts.Stream.load(tmp_path / "stream")
    assert_same(whole.estimate(), pieces.estimate())
    np.testing.assert_array_equal(whole.hedge(), pieces.hedge())


def test_later_rows_leave_earlier_windows_alone():
    x, y = data()
    before = ts.fit(x, y, "paper").path
    x[140:] *= 30
    np.testing.assert_array_equal(ts.fit(x, y, "paper").path[:10], before[:10])


@pytest.mark.parametrize("options", VARIANTS)
def test_rescaling_a_factor_rescales_its_beta_alone(options):
    x, y = data()
    scale = np.ones(20)
    scale[[0, 1, 7]] = 1e4, -1e-3, 37.0
    plain, scaled = ts.fit(x, y, "paper", **options), ts.fit(x * scale, y / 50, "paper", **options)
    np.testing.assert_allclose(scaled.beta * scale * 50, plain.beta, atol=1e-7)
    np.testing.assert_allclose(scaled.stderr * np.abs(scale) * 50, plain.stderr, rtol=1e-6)


@pytest.mark.parametrize("options", VARIANTS)
def test_a_target_does_not_depend_on_the_others(options):
    x, y = data()
    holed = x[:, 5] + y / 3
    holed[[3, 40, 41]], holed[70:100] = np.nan, np.nan
    Y = np.c_[y, holed, np.full(200, np.nan)]
    together = new_stream(20, ["a", "b", "c"], 200, **options)
    together.update(x, Y)
    for place, target in enumerate("ab"):
        alone = new_stream(20, [target], 200, **options)
        alone.update(x, Y[:, place])
        assert_same(together.estimate(target), alone.estimate())
    assert not together.estimate("c").ready and together.hedge("c").isna().all()


def test_targets_share_one_precision_matrix():
    calls = []
    stream = new_stream(20, list("abc"), 200, precision=lambda matrix, rows: calls.append(rows) or np.eye(20))
    x, y = data()
    stream.update(x[:28], np.c_[y, -y, x[:, 0] + y][:28])
    assert calls == [14, 14]


def test_an_absent_factor_costs_the_others_nothing():
    x, y = data()
    without = ts.fit(x, y, "paper")
    wider = ts.fit(np.c_[x, np.full(200, np.nan), np.full(200, 0.01)], y, "paper", missing="mask")
    np.testing.assert_allclose(wider.beta[:20], without.beta, atol=1e-9)
    assert np.isnan(wider.beta[20]) and wider.beta[21] == 0 and np.isinf(wider.stderr[21])
    assert wider.increments.tolist() == [196] * 20 + [0, 0]


def test_a_late_listing_is_not_shrunk():
    x, y = data(900, 5)
    y[:450] -= 4 * x[:450, 0]
    x[:460, 0] = np.nan
    estimate = ts.fit(x, y, "paper", missing="mask", truncation=None)
    assert estimate.increments.tolist() == [440, 900, 900, 900, 900]
    assert estimate.beta[0] == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("options", VARIANTS)
def test_duplicates_collinear_factors_and_a_window_of_zeros(options):
    x, y = data(900, 8)
    x = np.c_[x, x[:, 0], x[:, 1] - x[:, 2]]
    x[30:60], y[30:60] = 0, 0
    estimate = ts.fit(x, y, "paper", window=30, **options)
    assert np.isfinite(estimate.beta).all() and np.isfinite(estimate.stderr).all()
    assert estimate.beta[0] + estimate.beta[8] == pytest.approx(4, abs=0.4)
    assert estimate.counts["factors too still for a window"] == 10
    assert options.get("precision") or estimate.counts["infeasible CLIME columns"] >= 29 * 2


@pytest.mark.parametrize("options", VARIANTS)
@pytest.mark.parametrize("window", [4, 20])
def test_one_factor_and_tiny_windows(options, window):
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    estimate = ts.fit(x, 1.5 * x + 0.05 * rng.normal(size=400), "paper", window=window, **options)
    assert estimate.beta[0] == pytest.approx(1.5, abs=0.1)
    assert abs(estimate.debiased[0] - 1.5) < 3 * estimate.stderr[0] < 1


def test_a_still_target_has_no_exposure():
    assert not ts.fit(data()[0], np.zeros(200), "paper").beta.any()


def test_jumps_are_counted_and_removed():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, size=(400, 3))
    y = x[:, 0].copy()
    x[[50, 250], [1, 2]], y[300] = 30, 300
    estimate = ts.fit(x, y, "paper")
    assert estimate.counts["truncated factor increments"] == 2
    assert estimate.counts["truncated target increments"] == 1
    assert estimate.debiased[0] == pytest.approx(1, abs=0.02)
    assert abs(ts.fit(x, y, "paper", truncation=None).debiased[0] - 1) > 0.1


def test_truncation_follows_a_lasting_rise_in_volatility():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(3500, 1)) * np.repeat([1, 5], [3000, 500])[:, None]
    stream = new_stream(1, ["y"], 100, window=50, c_lambda=1, c_tau=1)
    stream.update(x, x)
    assert stream.estimate().counts["truncated factor increments"] <= 1


def test_standard_errors_match_the_scatter_with_few_factors():
    rng, scores = np.random.default_rng(3), []
    for _ in range(40):
        x = rng.normal(size=(400, 4))
        y = x[:, 0] + np.abs(x[:, 1]) * rng.normal(size=400)
        estimate = ts.fit(x, y, "paper", window=80, truncation=None)
        scores.append((estimate.debiased - [1, 0, 0, 0]) / estimate.stderr)
    assert 0.8 < np.std(scores) < 1.15
    assert 0.7 < np.std(np.array(scores)[:, 1]) < 1.3  # the factor that drives the noise


def test_the_hedge_is_the_running_mean_and_outlives_a_period():
    x, y = data(196)
    stream = new_stream(20, ["y"], 196)
    assert stream.hedge().isna().all()
    stream.update(x, y)
    np.testing.assert_allclose(stream.hedge(), stream.estimate().debiased)
    for _ in range(4):
        stream.update(x, -y)
    np.testing.assert_allclose(stream.hedge()[:2], stream.estimate().debiased[:2], rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"c_tau": -1}, "c_tau must be a number"),
        ({"h_level": float("nan")}, "h_level must be a number"),
        ({"c_lambda": 1, "lambda_level": 0.1}, "not both"),
        ({"local": "laso"}, "did you mean 'lasso'"),
        ({"precision": "poet", "c_tau": 1}, "only to precision='clime'"),
        ({"covariance": "realised"}, "did you mean 'realized'"),
        ({"threshold": "firm"}, "unknown threshold"),
        ({"tau_loss": "cube"}, "unknown tau_loss"),
        ({"truncation": "period"}, "truncation for a stream"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ts.InputError, match=message):
        new_stream(3, ["y"], 100, **options)


def test_bank_index_from_live_ticks(market_data):
    files = sorted((market_data / "native/nse_live_ticks").glob("*2021-05-31*"))
    table = ts.replay(files, "Nifty_Bank", every="30s", period="day", tz="Asia/Kolkata", method="paper")
    known = pd.Series(
        {"HDFCBANK": 0.27, "ICICIBANK": 0.26, "SBIN": 0.15, "KOTAKBANK": 0.13, "AXISBANK": 0.13}
    )
    assert (table.set_index("factor")["beta"] - known).abs().max(skipna=False) < 0.06
