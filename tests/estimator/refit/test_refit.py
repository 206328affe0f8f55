"""The betas that add up, against plain regressions and known truth. benchmarks/ has the full versions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pipeline_support import panel

import ted_stream as ts
from benchmarks import exposures, planted
from benchmarks.panels import US
from ted_stream.estimator.refit.dense import PENALTIES, Rotated, fit_dense
from ted_stream.estimator.refit.forward import select_forward


def market(n=1600, p=60, seed=0):
    """Stocks that share one common move; the first follows it most closely."""
    rng = np.random.default_rng(seed)
    own = np.r_[0.2, np.ones(p - 1)] * rng.standard_normal((n, p))
    return pd.DataFrame((rng.standard_normal((n, 1)) + own) / 1000).add_prefix("s"), rng


@pytest.fixture(scope="module")
def ordinary():
    """A stock that loads a little on every factor, and more on one."""
    x, rng = market()
    truth = np.full(60, 1 / 60) + 0.4 * np.eye(60)[7]
    y = x @ truth + rng.standard_normal(len(x)) / 1000
    return x, y, truth, ts.fit(x, y)


def test_beta_explains_a_stock_that_the_threshold_does_not(ordinary):
    x, y, truth, estimate = ordinary
    hard = ts.fit(x, y, threshold="hard")
    lost = [np.var(x @ (each.beta - truth)) / np.var(x @ truth) for each in (estimate, hard)]
    assert lost[0] < 0.03 and lost[1] > 0.3 and np.count_nonzero(estimate.beta) <= 12
    assert estimate.significant.equals(hard.significant) and (hard.significant == (hard.beta != 0)).all()
    assert estimate.significant["s7"] and not estimate.significant["s0"]  # s0 is all but the others' mean


def test_the_figures_agree_with_plain_regressions(ordinary):
    x, y, _, estimate = ordinary
    simple = x.T @ y / (x**2).sum()
    assert_allclose(estimate.simple_beta, simple, atol=0.02)
    plain_stderr = np.sqrt(((y.to_numpy()[:, None] - x * simple) ** 2).mean() / (x**2).sum())
    assert_allclose(estimate.simple_stderr, plain_stderr, rtol=0.15)
    residual, held = y - x @ estimate.beta, x.loc[:, estimate.beta != 0]
    assert estimate.r2 == pytest.approx(1 - residual.var() / y.var(), abs=0.01)
    assert estimate.variance_share.sum() == pytest.approx(estimate.r2)
    assert (estimate.specific_vol, estimate.volatility) == pytest.approx((residual.std(), y.std()), rel=0.02)
    stderr = residual.std() * np.sqrt(np.diag(np.linalg.inv(held.T @ held)))
    assert_allclose(estimate.beta_stderr[held.columns], stderr, rtol=0.15)
    assert estimate.beta_stderr.isna().equals(estimate.beta == 0)


def test_the_summary_leads_with_the_market_and_folds_the_stand_ins(ordinary):
    x, y, _, estimate = ordinary
    lines = estimate.summary().splitlines()
    assert estimate.market == "s0" and lines[1].startswith(f"market beta {estimate.simple_beta['s0']:.3f}")
    assert sum(line.startswith("s") for line in lines) == estimate.significant.sum()
    assert "stand-in" in lines[-2]
    assert "on s3 taken alone" in ts.fit(x[:200], y[:200], market="s3").summary()
    with pytest.raises(ts.InputError, match="market: 'SPY'"):
        ts.fit(x, y, market="SPY")


def test_a_total_is_the_least_squares_sum_where_rows_are_plenty(ordinary):
    x, y, _, estimate = ordinary
    weights = pd.Series({"s7": 2.0, "s8": -1.0}).reindex(x.columns, fill_value=0.0)
    for given, wanted in ((x.columns, np.ones(60)), ({"s7": 2, "s8": -1}, weights)):
        total = estimate.total(given)
        stderr = np.sqrt(wanted @ np.linalg.solve(x.T @ x, wanted)) / 1000
        assert total.value == pytest.approx(wanted @ np.linalg.lstsq(x, y)[0], abs=0.5 * stderr)
        assert total.stderr == pytest.approx(stderr, rel=0.15)
    with pytest.raises(ts.InputError, match="unknown factor 'XLE'"):
        estimate.total(["XLE"])
    with pytest.raises(ts.InputError, match="weight of 's1'"):
        estimate.total({"s1": np.nan})


def test_debiased_betas_add_up_under_a_dense_truth_and_a_sparse_one_gets_no_stand_ins():
    x = market(1600, 80)[0]
    dense, sparse = (planted.measure(x, 1600, members, 24) for members in (40, 3))
    assert (dense["sum of debiased / truth"] - 1).abs().mean() < 0.1 and dense["signal lost"].mean() < 0.12
    assert 0.92 < dense["zeros covered"].mean() < 0.98
    assert sparse["stand-ins"].mean() < 0.5 and sparse["any false significant"].mean() < 0.15
    assert pd.concat([dense, sparse])["total covered"].mean() >= 0.85  # three standard errors below 0.95


def test_beta_is_the_time_average_when_a_beta_moves_with_the_factors_variance():
    rng = np.random.default_rng(0)
    x, late = rng.standard_normal((1600, 20)), np.arange(1600) >= 800
    x[late, 0] *= 2
    estimate = ts.fit(x / 1000, (np.where(late, 2, 1) * x[:, 0] + 0.1 * rng.standard_normal(1600)) / 1000)
    assert estimate.beta[0] == pytest.approx(1.5, abs=0.03)
    assert estimate.simple_beta[0] == pytest.approx(1.8, abs=0.06)


def test_beta_implies_the_plain_market_beta_of_a_stock_that_follows_large_moves_more_closely():
    x, rng = market()
    loud = np.arange(1600) % 8 == 0
    x[loud] *= 3
    index = x.mean(axis=1)
    y = index * np.where(loud, 1.4, 0.9) + rng.standard_normal(1600) / 2000
    factors = x.drop(columns="s0")
    assert index @ factors @ ts.fit(factors, y).beta == pytest.approx(index @ y, rel=0.05)


def test_a_warning_names_the_factor_that_contains_the_target_and_no_other():
    x, rng = market(900, 6)
    x["INDEX"] = x.mean(axis=1) + rng.standard_normal(900) / 50_000
    (warning,) = ts.fit(x.drop(columns="s3"), x["s3"]).warnings
    assert "INDEX seems to contain s3" in warning and "--exclude INDEX" in warning
    spread = x["s1"] - 0.5 * (x["s2"] + x["s4"]) + rng.standard_normal(900) / 10_000
    assert not ts.fit(x.drop(columns="INDEX"), spread).warnings
    assert not ts.fit(x.drop(columns="INDEX"), x["INDEX"]).warnings


@pytest.mark.parametrize(("p", "n"), [(3, 400), (80, 400), (300, 225)])
def test_the_order_of_the_factors_moves_no_result(p, n):
    x, rng = market(n + 60, p)
    y = x.mean(axis=1) + x["s1"] + rng.standard_normal(len(x)) / 2000

    def results(columns):
        stream = ts.Stream(columns, ["y"], n)
        stream.update(x, y)
        names = ["beta", "beta_stderr", "debiased", "stderr", "simple_beta", "variance_share"]
        views = [getattr(each, name) for each in (stream.estimate(), stream.rolling()) for name in names]
        table = pd.concat([*views, stream.hedge(), stream.current().beta], axis=1).loc[x.columns]
        return np.r_[table.to_numpy().ravel(), stream.rolling().total(x.columns[:2]).value]

    assert_allclose(results(rng.permutation(x.columns)), results(x.columns), rtol=0, atol=1e-8)


def test_a_factor_that_changes_its_ticker_hands_its_exposure_on():
    x, rng = market(2000, 20)
    y, renamed = 2 * x["s5"] + rng.standard_normal(2000) / 10_000, x.index >= 400
    x = x.assign(new=x["s5"].where(renamed), s5=x["s5"].where(~renamed))
    stream = ts.Stream(x.columns, ["y"], 400, missing="mask")
    later = [each.estimates["y"] for each in stream.update(x, y) if isinstance(each, ts.PeriodClosed)][2:]
    for estimate in later:
        assert estimate.beta[estimate.beta.abs() > 0].to_dict() == pytest.approx({"new": 2}, abs=0.03)
    assert stream.hedge_r2(windows=20) > 0.99


def test_a_factor_that_has_gone_for_good_leaves_its_exposure_to_the_others():
    x, rng = market(2400, 6)
    y = 2 * x["s5"] + rng.standard_normal(2400) / 10_000
    stream = ts.Stream(x.columns, ["y"], 400, missing="mask")
    stream.update(x.assign(s5=x["s5"].where(x.index < 400)), y)
    estimate, plain = stream.estimate(), np.linalg.lstsq(x.iloc[2000:, :5], y[2000:])[0]
    assert (abs(estimate.debiased[:5] - plain) < 2 * estimate.stderr[:5]).all()


def test_the_rule_and_the_market_may_change_between_runs_of_a_state(tmp_path):
    prices = panel(pd.date_range("2025-01-06", periods=401, freq="5min", tz="UTC"))
    ts.replay(prices[:150], "Y", period=200, state=tmp_path, threshold="soft", market="B")
    for rule in ({"threshold": "hard"}, {}):
        carried = ts.replay(prices[:180], "Y", period=200, state=tmp_path, **rule)
        pd.testing.assert_frame_equal(carried, ts.replay(prices[:180], "Y", period=200, **rule))


@pytest.mark.parametrize("seed", range(3))
def test_selection_and_ridge_agree_with_plain_linear_algebra(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((200, 12))
    y = x @ (0.15 * rng.standard_normal(12) + 2 * np.eye(12)[4]) + rng.standard_normal(200)
    kept, held = x[20:], [9]
    for _ in range(3):
        errors = {j: np.linalg.lstsq(kept[:, [*held, j]], y[20:])[1][0] for j in range(12) if j not in held}
        held.append(min(errors, key=errors.get))
    sums = x.T @ x, x[:20], y[20:] @ kept, y[20:] @ y[20:]
    chosen, coef = select_forward(*sums, np.array([9]), np.ones(12, bool), np.zeros((4, 2)))
    assert chosen.tolist() == held
    assert_allclose(coef[held], np.linalg.lstsq(kept[:, held], y[20:])[0])

    def deviance(penalty):
        inverse = np.linalg.inv(np.eye(200) + x @ x.T / penalty)
        information = x[:, 4] @ inverse @ x[:, 4]
        error = y @ inverse @ y - (x[:, 4] @ inverse @ y) ** 2 / information
        return 199 * np.log(error) - np.linalg.slogdet(inverse)[1] + np.log(information)

    ridge = np.diag(np.where(np.arange(12) == 4, 0, min(200 * PENALTIES, key=deviance)))
    values, vectors = np.linalg.eigh(x.T @ x)
    along = y @ x @ vectors / np.sqrt(values)
    fit = fit_dense(Rotated(values, vectors, along, y @ y - along @ along, 200), np.array([4]), 10.0)
    assert_allclose(fit.coef, np.linalg.solve(x.T @ x + ridge, y @ x), atol=1e-9)


def test_on_real_stocks_beta_keeps_up_with_the_hedge(market_data):
    increments = US.increments()
    beta = exposures.measure(US, increments[increments.index.month <= 7], {}, offset=3).loc["beta"]
    assert beta["share"] >= 0.95 and beta["lines"] <= 12 and beta["miss"] <= 0.1
