"""The pooled method against known truth. The full versions of these are in benchmarks/."""

import numpy as np
import pytest

import ted_stream as ts
from benchmarks.accuracy import monthly_estimates
from benchmarks.panels import BANK_MEMBERS, INDIA, US
from benchmarks.scenarios import SCENARIOS, draw, measure
from ted_stream.estimator.pooled.debias import _whiten
from ted_stream.estimator.pooled.hedge import _weights
from ted_stream.estimator.pooled.pilot import _prune
from ted_stream.estimator.pooled.regression import weighted_fit
from ted_stream.estimator.refit.forward import select_forward


def test_error_and_selection_in_the_papers_simulation():
    small, large = measure("paper", 1000, 100, range(6)), measure("paper", 4000, 100, range(6))
    assert small["l2 error"] <= 0.085 and large["l2 error"] <= 0.027
    assert large["precision"] >= 0.95 and large["recall"] >= 0.95


def test_intervals_cover():
    runs = {name: measure(name, 1000, 30, range(10 * n, 10 * n + 10)) for n, name in enumerate(SCENARIOS)}
    # 160 true betas and 270 zeros a scenario: the bounds are three binomial standard errors.
    assert 0.9 <= np.nanmean([run["true covered"] for run in runs.values()]) < 1
    assert all(0.91 <= run["zeros covered"] <= 0.99 for run in runs.values())
    assert runs["no true factor"]["no false factor"] >= 0.8


def test_spot_bands_cover_and_the_hedge_follows_the_drift():
    sim = ts.simulate(n=4000, p=30, seed=0)
    stream = ts.Stream(sim.X.columns, ["y"], 4000)
    stream.update(sim.X, sim.y)
    bands = stream.estimate().path_conf_int()
    truth = sim.beta_path[: 63 * 63].to_numpy().reshape(63, 63, -1).mean(axis=1)
    covered = ((bands["lower"] <= truth) & (truth <= bands["upper"])).to_numpy()
    assert 0.92 <= covered[:, :3].mean() <= 0.995 and 0.92 <= covered[:, 3:].mean() <= 0.98
    assert np.linalg.norm(stream.hedge() - truth[-1]) < np.linalg.norm(sim.integrated_beta - truth[-1])


@pytest.mark.parametrize(("n", "p"), [(78, 1), (78, 300), (400, 1000), (20000, 1), (20000, 20)])
def test_defaults_hold_at_the_extremes(n, p):
    sim = ts.simulate(n=10 * n if n < 100 else n, p=p, seed=1, beta="constant", jumps=False)
    stream = ts.Stream(sim.X.columns, ["y"], n)
    stream.update(sim.X, sim.y)
    estimate = stream.estimate()
    assert (abs(estimate.debiased - sim.integrated_beta) < 6 * estimate.stderr).all()
    assert estimate.beta["x1"] == pytest.approx(4, abs=0.3)


def test_a_halted_factor_keeps_its_beta_and_costs_the_others_nothing():
    sim = ts.simulate(n=2500, p=30, seed=2, beta="constant")
    x = sim.X.copy()
    x.loc[810:1609, "x2"] = x.loc[:1199, "x9"] = x["x10"] = np.nan
    estimate = ts.fit(x, sim.y, missing="mask")
    assert estimate.increments[["x1", "x2", "x9", "x10"]].tolist() == [2500, 1700, 1300, 0]
    np.testing.assert_allclose(estimate.beta[:4], [4, 2, 1, 0], atol=0.1)
    assert np.isnan(estimate.beta["x10"]) and "factors without data: 1" in estimate.summary()


def test_the_hedge_holds_no_halted_factor():
    sim = ts.simulate(n=900, p=30, seed=2, beta="constant", jumps=False)
    x, stream = sim.X.copy(), ts.Stream(sim.X.columns, ["y"], 900, missing="mask")
    x.loc[810:, "x2"] = np.nan
    stream.update(x, sim.y)
    best = np.linalg.lstsq(sim.X[["x1", "x3"]], sim.y)[0]
    assert stream.hedge()["x2"] == 0
    np.testing.assert_allclose(stream.hedge()[["x1", "x3"]], best, atol=0.25)


def test_a_target_that_lists_late_is_not_shrunk():
    sim = ts.simulate(n=2500, p=30, seed=4, beta="constant", jumps=False)
    stream = ts.Stream(sim.X.columns, ["y"], 2500, missing="mask")
    stream.update(sim.X[:2000], sim.y[:2000] * np.nan)
    assert not stream.estimate().ready and stream.hedge().isna().all()
    stream.update(sim.X[2000:], sim.y[2000:])
    assert stream.estimate().increments["x1"] == 500 and stream.hedge_r2() > 0.995
    np.testing.assert_allclose(stream.estimate().beta, sim.integrated_beta, atol=0.08)


def test_an_exact_relation_selects_no_rounding_error():
    x = draw("common component", 900, 40, 0).x
    estimate = ts.fit(x, 3 * x[:, 7] - x[:, 20])
    assert estimate.beta[estimate.beta != 0].to_dict() == pytest.approx({7: 3, 20: -1})


def test_thin_symbols_are_not_mistaken_for_jumps():
    rng = np.random.default_rng(0)
    x = 0.01 * rng.standard_normal((2500, 10))
    x[:, 0] *= rng.random(2500) < 0.2
    y = (x[:, 0] != 0) * (2 * x[:, 0] + 0.003 * rng.standard_normal(2500))
    assert ts.fit(x, y).beta[0] == pytest.approx(2, abs=0.06)


def test_an_unadjusted_split_moves_no_beta():
    sample = draw("paper", 1600, 30, 0)
    x = sample.x.copy()
    x[500, 0] = x[900, 12] = -0.7
    np.testing.assert_allclose(ts.fit(x, sample.y).beta, ts.fit(sample.x, sample.y).beta, atol=0.01)


def test_preaveraging_removes_the_bias_of_noisy_prices():
    sim = ts.simulate(n=23400, p=8, seed=0, beta="constant", jumps=False)
    noise = 0.4 * sim.X.std().mean() * np.random.default_rng(0).standard_normal((23401, 8))
    x = sim.X + np.diff(noise, axis=0)
    plain, averaged = ts.fit(x, sim.y), ts.fit(x, sim.y, covariance="preaveraged")
    assert abs(averaged.beta["x1"] - 4) < abs(plain.beta["x1"] - 4) / 4


def test_highs_poet_and_soft_thresholds():
    sample = draw("paper", 225, 10, 1)
    default = ts.fit(sample.x, sample.y)
    np.testing.assert_allclose(
        ts.fit(sample.x, sample.y, solver="highs").debiased, default.debiased, atol=1e-5
    )
    poet = ts.fit(sample.x, sample.y, precision="poet")
    assert (abs(poet.debiased - sample.integrated_beta) < 4 * poet.stderr).all()
    soft = ts.fit(sample.x, sample.y, threshold="soft").beta
    assert 0 < soft[0] < default.beta[0] and ((soft != 0) == (default.beta != 0)).all()


def test_poet_is_renewed_seldom_but_at_once_for_a_new_factor(monkeypatch):
    from ted_stream.estimator import poet

    sim = ts.simulate(1600, 10, seed=2, beta="constant", jumps=False)
    x = sim.X.assign(x10=sim.X["x10"].where(sim.X.index >= 1200))
    stream = ts.Stream(x.columns, ["y"], 1600, precision="poet", missing="mask")
    solve, solved_at = poet.poet_precision, []
    monkeypatch.setattr(poet, "poet_precision", lambda *given: solved_at.append(stream.rows) or solve(*given))
    stream.update(x, sim.y)
    assert 1240 in solved_at and 8 < len(solved_at) < 20
    estimate = stream.estimate()
    assert (abs(estimate.debiased - sim.integrated_beta) < 4 * estimate.stderr).all()


def test_short_windows_refit_enough_factors_for_their_intervals_to_cover():
    assert measure("paper", 390, 100, range(50))["true covered"] >= 0.92


@pytest.mark.parametrize("seed", range(5))
def test_kernels_agree_with_plain_linear_algebra(seed):
    from scipy.optimize import nnls

    rng = np.random.default_rng(seed)
    x, weight = rng.standard_normal((60, 9)), rng.random(60)
    y = x[:, [1, 6]] @ [2.0, -1] + 0.1 * rng.standard_normal(60)
    active = np.array([6, 1, 3])
    expected = np.linalg.lstsq(x[:, active] * weight[:, None], y * weight)[0]
    np.testing.assert_allclose(weighted_fit(x, active, y, weight)[0], expected)

    gram, cross, square, bars = x.T @ x / 60, x.T @ y / 60, y @ y / 60, np.tile([0.0, 0.25], (5, 1))
    kept = _prune(gram, cross, square, bars, np.array([1, 2, 6, 3]))
    assert kept.tolist() == [1, 6]
    chosen, coef = select_forward(gram, x[:0], cross, square, kept[:1], np.ones(9, bool), bars)
    assert set(chosen) == {1, 6}
    np.testing.assert_allclose(coef[[1, 6]], np.linalg.lstsq(x[:, [1, 6]], y)[0])

    keep = rng.random(60) < 0.9
    covariance = (np.eye(60) - 0.4 * (np.eye(60, k=1) + np.eye(60, k=-1)))[np.ix_(keep, keep)]
    white = _whiten(x, x, y, keep.astype(float), -0.4)[0]
    np.testing.assert_allclose(white[keep], np.linalg.solve(np.linalg.cholesky(covariance), x[keep]))

    errors = x + 2 * y[:, None] * rng.random(9)
    best = nnls(np.vstack([errors, np.full(9, 1e5)]), np.r_[np.zeros(60), 1e5])[0]
    np.testing.assert_allclose(_weights((errors.T @ errors)[None], np.array([1e12]))[0], best, atol=1e-4)


def test_the_bank_index_gives_its_members(market_data):
    months = list(monthly_estimates(INDIA, "NIFTYBANK").values())
    assert all((month.beta[list(BANK_MEMBERS)] > 0).all() for month in months)
    assert np.mean([(month.beta.drop(list(BANK_MEMBERS)) != 0).sum() for month in months]) <= 1


def test_a_leveraged_fund_gives_its_leverage(market_data):
    for month in monthly_estimates(US, "TQQQ").values():
        assert month.beta["QQQ"] == pytest.approx(3, abs=0.1) and (month.beta != 0).sum() <= 3


def test_windows_too_short_to_search_many_factors_say_not_ready_and_are_counted():
    sim = ts.simulate(n=78, p=100, seed=0, beta="constant", jumps=False)
    stream = ts.Stream(sim.X.columns, ["y"], 78)
    stream.update(sim.X[:24], sim.y[:24])
    assert not stream.estimate().ready
    stream.update(sim.X[24:], sim.y[24:])
    estimate = stream.estimate()
    assert estimate.counts["warm-up windows left out"] == 3 and estimate.increments.max() == 54
    assert estimate.beta["x1"] == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize(("factors", "seeds"), [(60, 40), (10, 600)])
def test_a_cold_start_with_short_windows_covers_the_true_betas(factors, seeds):
    covered = []
    for seed in range(seeds):
        sample = ts.simulate(78, factors, seed)
        estimate, truth = ts.fit(sample.X, sample.y), sample.integrated_beta
        lower, upper = estimate.conf_int().to_numpy().T
        covered += list(((lower < truth) & (truth < upper))[truth != 0])
    assert np.mean(covered) >= 0.92 and estimate.counts["windows with little history"] > 0
