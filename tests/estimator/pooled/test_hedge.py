"""The hedge's blend, and its lasso on raw rows."""

import numpy as np
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

import ted_stream as ts
from ted_stream.estimator.pooled import hedge, raw_lasso


def test_the_weights_meet_the_conditions_for_a_minimum():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(500, 1)) + rng.normal(size=(500, 20)) @ rng.uniform(0, 0.2, (20, 20))
    products = errors.T @ errors
    weights = hedge._weights(products[None], np.array([500.0]))[0]
    slope = products @ weights + np.diag(products).min() / 500 * weights
    assert weights.min() == 0 and np.isclose(weights.sum(), 1)
    assert_allclose(slope[weights > 0], slope.min(), rtol=1e-11)


def test_the_lasso_is_that_of_scikit_learn():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 15)) + rng.normal(size=(300, 1))
    x /= np.linalg.norm(x, axis=0)
    y = x[:, :3] @ [1, -0.5, 0.3] + 0.03 * rng.normal(size=300)
    lasso = raw_lasso.RawLasso(15, 1)
    for rows in (slice(None), *[slice(0)] * 3):  # further windows without rows let it settle
        lasso.update(x[rows], y[None, rows])
    penalty = raw_lasso.PENALTY * np.std(y - x @ lasso.beta[0]) / 300 / raw_lasso.DECAY**1.5
    assert_allclose(lasso.beta[0], Lasso(penalty, fit_intercept=False).fit(x, y).coef_, atol=0.01)


def test_the_hedge_learns_a_beta_that_shows_only_in_jumps():
    rng = np.random.default_rng(0)
    x = 0.01 * rng.normal(size=(1800, 6))
    y = x[:, 0] + 0.02 * rng.normal(size=1800)
    jumps = 0.1 * rng.choice([-1, 1], 120)
    x[::15, 1] += jumps
    y[::15] += jumps
    stream = ts.Stream(range(6), ["y"], 900)
    stream.update(x, y)
    assert stream.hedge()[1] > 0.6


def ridges_after_each_window(x, y):
    stream = ts.Stream(range(x.shape[1]), range(100, 100 + y.shape[1]), 400, missing="mask")
    for start in range(0, len(x), 20):
        stream.update(x[start : start + 20], y[start : start + 20])
        yield stream.state()["method"]["hedge"]["candidates"][:, 5:17].copy()


def test_the_ridges_take_turns_but_all_follow_a_new_factor_and_a_late_target():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 6)) / 1000
    y = 2 * x[:, :1] + rng.normal(size=(400, 2)) / 10_000
    x[:300, 5] = y[:200, 1] = np.nan
    ridges = np.array(list(ridges_after_each_window(x, y)))
    renewed = (ridges[1:, 0, :, 0] != ridges[:-1, 0, :, 0]).sum(axis=1)
    assert renewed.tolist() == [12] * 3 + [2] * 11 + [12] + [2] * 4
    assert (ridges[12, 0, :, 0] != ridges[4, 0, :, 0]).all()
    assert_allclose(ridges[10, 1, :, 0], 2, rtol=0.2)
