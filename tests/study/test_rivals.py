import numpy as np
import pytest
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import StandardScaler

import ted_stream as ts
from ted_stream.study.rivals import RIVALS, bayesian_lasso_draws, fit_rival, scad_path


@pytest.fixture(scope="module")
def data():
    sim = ts.simulate(600, 8, seed=1, beta="constant", jumps=False)
    return sim.X.to_numpy(), sim.y.to_numpy(), sim.integrated_beta.to_numpy()


@pytest.mark.parametrize("name", RIVALS)
def test_every_rival_finds_known_betas_around_holes(data, name):
    x, y, truth = data
    x, y = np.c_[x, np.zeros(600), np.full(600, np.nan)], np.where(np.arange(600) % 50, y, np.nan)
    np.testing.assert_allclose(fit_rival(name, x, y, subset=[0, 1, 5]), [*truth, 0, 0], atol=0.06)


def test_akx_is_the_papers_formula():
    sim = ts.simulate(400, 30, seed=2)
    x, y = sim.X.to_numpy().reshape(25, 16, 30), sim.y.to_numpy().reshape(25, 16)
    spots = [np.linalg.inv(a.T @ a + 1e-4 * np.eye(30)) @ a.T @ b for a, b in zip(x, y, strict=True)]
    np.testing.assert_allclose(
        fit_rival("akx", x.reshape(400, 30), y.ravel()), np.mean(spots, axis=0), atol=1e-9
    )


def test_a_subset_uses_only_its_factors(data):
    x, y, _ = data
    expected = np.zeros(8)
    expected[[1, 4]] = np.linalg.lstsq(np.c_[x[:, [1, 4]], np.ones(600)], y)[0][:2]
    np.testing.assert_allclose(fit_rival("ols_subset", x, y, subset=[1, 4]), expected)
    with pytest.raises(ts.InputError, match="needs a subset"):
        fit_rival("akx_subset", x, y)


def test_lasso_is_what_a_user_of_scikit_learn_gets(data):
    x, y, _ = data
    scaler = StandardScaler().fit(x)
    expected = LassoCV(cv=5).fit(scaler.transform(x), y).coef_ / scaler.scale_
    np.testing.assert_allclose(fit_rival("lasso", x, y), expected, atol=2e-3)


def test_scad_leaves_large_coefficients_unshrunk():
    x = np.linalg.qr(np.random.default_rng(3).normal(size=(50, 3))).Q * 50**0.5
    coef = scad_path(x, x @ [0.05, 0.15, 1.0], np.array([0.1]))[0]
    np.testing.assert_allclose(coef, [0, 0.05, 1.0], atol=1e-5)


def test_the_gibbs_sampler_matches_the_posterior_by_quadrature():
    rng = np.random.default_rng(4)
    x = rng.normal(size=30)
    y = 1.2 * x + rng.normal(size=30)
    b, sigma, penalty = np.meshgrid(
        np.linspace(-1, 2, 301), np.geomspace(0.4, 3, 40), np.geomspace(1e-2, 1e3, 60), sparse=True
    )
    squares = y @ y - 2 * b * (x @ y) + b**2 * (x @ x)
    # On logarithmic grids: the likelihood, a Laplace prior, and an exponential prior on the penalty's square.
    density = sigma**-30 * np.exp(-squares / 2 / sigma**2 - penalty * (np.abs(b) / sigma + 1e-4 * penalty))
    density *= penalty**3
    mean = (b * density).sum() / density.sum()
    assert bayesian_lasso_draws(x[:, None], y).mean() == pytest.approx(mean, abs=0.03)


def test_as_in_the_paper_jumps_go_and_the_bayesian_lasso_selects(data):
    x, y, _ = data
    jumpy = x.copy()
    jumpy[100, 0] = 2.0
    assert fit_rival("ols", jumpy, y)[0] < 1 < 3.5 < fit_rival("ols", jumpy, y, as_in_paper=True)[0]
    assert np.count_nonzero(fit_rival("bayesian_lasso", x, y, as_in_paper=True)) <= 3
