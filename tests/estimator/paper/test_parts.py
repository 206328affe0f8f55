"""Each interchangeable part against an independent result."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn.covariance import ledoit_wolf
from sklearn.linear_model import ElasticNet, Lasso, Ridge

import ted_stream as ts
from ted_stream.estimator.paper.covariance import Covariance, overlap, preaverage, shrink_rows
from ted_stream.estimator.paper.edge import edge_columns
from ted_stream.estimator.paper.local import LOCALS, Folds, Local, _pilot_sizes
from ted_stream.estimator.paper.window import standardise
from ted_stream.estimator.poet import poet_precision

LEVEL = 0.05


@pytest.fixture(scope="module")
def window():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 12)) + 0.5 * rng.normal(size=(40, 1))
    rows = standardise(np.c_[x, x[:, :4] @ [2, -1, 0.5, 0.3] + 0.5 * rng.normal(size=40)])[0]
    return rows[:, :-1], rows[:, -1], Folds(rows, Covariance("realized"))


def local_fit(name, folds):
    coef = Local(name, "simplex").fit(folds, np.array([LEVEL]), Counter())[0]
    return coef, _pilot_sizes(folds)[-1] if name.startswith("adaptive") else np.ones(len(coef))


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("lasso", Lasso(LEVEL, tol=1e-12)),
        ("adaptive_lasso", Lasso(LEVEL, tol=1e-12)),
        ("ridge", Ridge(40 * LEVEL)),
        ("adaptive_ridge", Ridge(40 * LEVEL)),
        ("elastic_net", ElasticNet(LEVEL, l1_ratio=0.5, tol=1e-12)),
    ],
)
def test_local_fits_match_scikit_learn(window, name, model):
    x, y, folds = window
    coef, ease = local_fit(name, folds)
    np.testing.assert_allclose(coef, model.fit(x * ease, y).coef_ * ease, atol=1e-5)


def test_adaptive_elastic_net_is_a_weighted_lasso_on_augmented_rows(window):
    x, y, folds = window
    coef, ease = local_fit("adaptive_elastic_net", folds)
    taller = np.vstack([x, np.sqrt(40 * LEVEL / 2) * np.eye(12)])
    model = Lasso(LEVEL / 2 * 40 / 52, fit_intercept=False, tol=1e-12).fit(
        taller * ease, np.r_[y, np.zeros(12)]
    )
    np.testing.assert_allclose(coef, model.coef_ * ease, atol=1e-5)


@pytest.mark.parametrize("name", ["dantzig", "adaptive_dantzig"])
def test_dantzig_matches_linprog(window, name):
    x, y, folds = window
    coef, ease = local_fit(name, folds)
    gram, cross = x.T @ x / 40, x.T @ y / 40
    sides = np.block([[gram, -gram], [-gram, gram]])
    answer = linprog(
        np.tile(1 / ease, 2), A_ub=sides, b_ub=np.r_[LEVEL / ease + cross, LEVEL / ease - cross]
    ).x
    np.testing.assert_allclose(coef, answer[:12] - answer[12:], atol=1e-7)


@pytest.mark.parametrize("name", ["scad", "adaptive_scad"])
def test_scad_matches_fan_and_lis_formula_on_orthogonal_factors(name):
    x = np.linalg.qr(np.c_[np.ones(40), np.random.default_rng(1).normal(size=(40, 5))]).Q[:, 1:] * 40**0.5
    z = np.array([0.03, -0.08, 0.15, -0.25, 0.5])
    coef, ease = local_fit(name, Folds(np.c_[x, x @ z], Covariance("realized")))
    level, size = LEVEL / ease, np.abs(z)
    cases = [size <= 2 * level, size <= 3.7 * level]
    expected = np.select(cases, [np.maximum(size - level, 0), (2.7 * size - 3.7 * level) / 1.7], size)
    np.testing.assert_allclose(coef, np.sign(z) * expected, atol=1e-5)


def test_the_adaptive_pilot_is_a_cross_validated_ridge(window):
    from sklearn.linear_model import RidgeCV

    x, y, folds = window
    sizes = np.abs(RidgeCV(np.geomspace(1e-2, 1e3, 30), cv=5).fit(x, y).coef_)
    np.testing.assert_allclose(_pilot_sizes(folds)[-1], sizes / sizes.max(), atol=0.03)


@pytest.mark.parametrize("local", LOCALS)
def test_every_local_fit_finds_known_betas(local):
    sim = ts.simulate(400, 8, seed=1, beta="constant", jumps=False)
    estimate = ts.fit(sim.X, sim.y, "paper", local=local, truncation=None)
    np.testing.assert_allclose(estimate.beta, sim.integrated_beta, atol=0.1)


def test_own_parts_stand_in_for_the_built_in_ones():
    sim = ts.simulate(200, 6, seed=2)
    own = {
        "covariance": lambda rows: np.cov(rows.T, bias=True),
        "local": lambda gram, cross, level: ts.dantzig(gram, cross, level).coef,
        "precision": lambda correlation, rows: ts.clime(correlation, 0.2).coef,
    }
    built_in = ts.fit(sim.X, sim.y, "paper", lambda_level=0.02, tau_level=0.2)
    np.testing.assert_allclose(
        ts.fit(sim.X, sim.y, "paper", lambda_level=0.02, **own).path, built_in.path, atol=1e-8
    )
    shrunk = ts.fit(sim.X, sim.y, "paper", covariance=lambda rows: ledoit_wolf(rows)[0])
    assert 1 < shrunk.beta.iloc[0] < 0.9 * built_in.beta.iloc[0]


@pytest.mark.parametrize(
    ("function", "message"), [(lambda rows: np.eye(2), "shape"), (lambda rows: rows.T @ rows * np.nan, "NaN")]
)
def test_a_faulty_own_part_is_named(function, message):
    sim = ts.simulate(100, 4, seed=2)
    with pytest.raises(ts.InputError, match=f"covariance function returned {message}"):
        ts.fit(sim.X, sim.y, "paper", covariance=function)


@pytest.mark.parametrize("seed", range(12))
def test_the_edge_short_cut_matches_the_path_and_declines_ties(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rng.integers(4, 25), 30)) + rng.normal(size=30).clip(0)
    x[:, 1], x[:, 2] = -x[:, 0], x[:, 3] + x[:, 4]
    x[2:, 5] = 0
    gram = np.corrcoef(x.T)
    columns, certified = edge_columns(gram, 0.02)
    path = ts.clime(gram, 0.02)
    np.testing.assert_allclose(columns[certified] @ gram, path.coef.T[certified] @ gram, atol=1e-7)
    assert (path.reached[certified] > 0.02).all()
    assert certified.sum() >= 20 and not certified[:2].any()
    assert not edge_columns(gram, 0.6)[1].any()


def test_preaveraging_is_a_difference_of_mean_prices():
    increments = np.random.default_rng(3).normal(size=(35, 2))
    means = np.vstack([np.zeros(2), increments.cumsum(axis=0)]).reshape(12, 3, 2).mean(axis=1)
    np.testing.assert_allclose(preaverage(increments, 3), np.diff(means, axis=0) * 3 / 19**0.5)
    assert overlap(1) == 1 and overlap(3) == pytest.approx(1 + 2 * (4 / 19) ** 2)


def test_preaveraging_removes_the_bias_of_noisy_prices():
    sim = ts.simulate(8000, 8, seed=4, beta="constant", jumps=False)
    noise = np.random.default_rng(4).normal(size=(8001, 8)) * 0.6 * sim.X.std().to_numpy()
    x = sim.X + np.diff(noise, axis=0)
    plain, averaged = (ts.fit(x, sim.y, "paper", covariance=each) for each in ("realized", "preaveraged"))
    assert plain.beta.iloc[0] < 4 * 2 / 3
    assert abs(averaged.beta.iloc[0] - 4) < (4 - plain.beta.iloc[0]) / 4


def test_robust_rows_are_bounded_and_keep_their_direction():
    rows = np.random.default_rng(5).uniform(-1, 1, size=(60, 4))
    rows[7] *= 1000
    shrunk = shrink_rows(rows)
    np.testing.assert_array_equal(np.delete(shrunk, 7, axis=0), np.delete(rows, 7, axis=0))
    assert np.ptp(shrunk[7] / rows[7]) < 1e-12 and np.abs(shrunk[7]).max() < 3


def test_robust_covariance_helps_under_heavy_tails():
    rng = np.random.default_rng(6)
    x = rng.normal(size=(1600, 10))
    y = x[:, 0] + 0.3 * rng.standard_t(1.5, size=1600)
    fits = [ts.fit(x, y, "paper", truncation=None, covariance=each) for each in ("realized", "robust")]
    plain, robust = (np.linalg.norm(each.debiased - np.eye(10)[0]) for each in fits)
    assert robust < plain / 2


def factor_model(p, rows, seed):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(p, 3))
    truth = loadings @ loadings.T + np.eye(p) + 0.3 * (np.eye(p, k=1) + np.eye(p, k=-1))
    truth /= np.sqrt(np.outer(np.diag(truth), np.diag(truth)))
    return truth, np.corrcoef(np.linalg.cholesky(truth) @ rng.normal(size=(p, rows)))


def test_poet_follows_its_definition():
    p, rows = 60, 200
    sample = factor_model(p, rows, 7)[1]
    values, vectors = np.linalg.eigh(sample)
    common = vectors[:, -3:] * values[-3:] @ vectors[:, -3:].T
    rest = sample - common
    level = 0.5 * (np.sqrt(np.log(p) / rows) + p**-0.5) * np.sqrt(np.outer(np.diag(rest), np.diag(rest)))
    sparse = np.where(np.eye(p), rest, np.sign(rest) * np.maximum(np.abs(rest) - level, 0))
    np.testing.assert_allclose(poet_precision(sample, rows), np.linalg.inv(common + sparse), atol=1e-8)


def test_poet_is_near_the_true_inverse_with_fewer_rows_than_factors():
    truth, sample = factor_model(150, 100, 8)
    inverse = np.linalg.inv(truth)
    assert np.linalg.norm(poet_precision(sample, 100) - inverse) < 0.45 * np.linalg.norm(inverse)


@pytest.mark.parametrize("matrix", [np.ones((1, 1)), np.ones((20, 20)), np.eye(20), np.zeros((20, 20))])
def test_poet_inverts_degenerate_matrices(matrix):
    assert np.linalg.eigvalsh(poet_precision(matrix, 30)).min() > 0
