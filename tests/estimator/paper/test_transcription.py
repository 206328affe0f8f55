"""The paper's pseudocode, written plainly with a general LP solver, against the engine."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

import ted_stream as ts


def least_l1(matrix, vector, level):
    p = len(vector)
    sides = np.block([[matrix, -matrix], [-matrix, matrix]])
    answer = linprog(np.ones(2 * p), A_ub=sides, b_ub=np.r_[level + vector, level - vector])
    assert answer.status == 0
    return answer.x[:p] - answer.x[p:]


def truncated(increments, seen, n):
    """`seen` lists the stretches of rows from which bipower variation is taken."""
    products = np.concatenate([np.abs(rows[1:] * rows[:-1]) for rows in seen])
    whole_period = len(seen[0]) == n
    bipower = math.pi / 2 * (products.sum(axis=0) if whole_period else n * products.mean(axis=0))
    return increments * (np.abs(increments) <= 3 * n**-0.47 * np.sqrt(bipower))


def cross_validated(X, Y, levels, n):
    k, errors = len(Y), np.zeros(len(levels))
    for fold in range(5):
        held = np.arange(k * fold // 5, k * (fold + 1) // 5)
        x, y = np.delete(X, held, axis=0), np.delete(Y, held)
        gram = n * np.cov(np.c_[x, y].T, bias=True)
        for i, level in enumerate(levels):
            beta = least_l1(gram[:-1, :-1], gram[:-1, -1], level)
            errors[i] += ((Y[held] - y.mean() - (X[held] - x.mean(axis=0)) @ beta) ** 2).sum()
    return levels[np.argmin(errors)]


def spot_beta(X, Y, n, c_lambda, c_tau, loss=None):
    k, p = X.shape
    units = Y.std() / X.std(axis=0)
    X, Y = (X - X.mean(axis=0)) / X.std(axis=0), (Y - Y.mean()) / Y.std()
    sigma, sigma_xy = X.T @ X / (k / n), X.T @ Y / (k / n)
    levels = np.atleast_1d(c_lambda) * n**-0.25 * math.log(p) ** 1.5
    beta = least_l1(sigma, sigma_xy, cross_validated(X, Y, levels, n) if len(levels) > 1 else levels[0])
    omegas = [
        np.column_stack([least_l1(sigma, unit, c * n**-0.25 * math.log(p) ** 0.5) for unit in np.eye(p)])
        for c in np.atleast_1d(c_tau)
    ]
    omega = min(omegas, key=lambda each: loss(sigma @ each - np.eye(p))) if loss else omegas[0]
    return (beta + omega.T @ (sigma_xy - sigma @ beta)) * units


def ted(x, y, k, c_lambda, c_tau, c_h, soft, running):
    n, p = x.shape
    raw = [np.c_[x, y][i * k : (i + 1) * k] for i in range(n // k)]
    windows = [truncated(rows, raw[: i + 1] if running else [np.c_[x, y]], n) for i, rows in enumerate(raw)]
    spots = np.array([spot_beta(rows[:, :p], rows[:, p], n, c_lambda, c_tau) for rows in windows])
    spread = np.concatenate(windows).std(axis=0)

    def thresholded(beta, c):
        h = c * (len(windows) * k) ** -0.5 * math.log(p) ** 1.5 * spread[p] / spread[:p]
        return (beta - soft * np.sign(beta) * h) * (np.abs(beta) >= h)

    def left_out_loss(c):
        others = [thresholded(np.delete(spots, j, axis=0).mean(axis=0), c) for j in range(len(spots))]
        return sum(
            ((rows[:, p] - rows[:, :p] @ b) ** 2).sum() for rows, b in zip(windows, others, strict=True)
        )

    c_h = c_h or min(np.geomspace(10, 0.01, 100), key=left_out_loss)
    return spots, thresholded(spots.mean(axis=0), c_h)


@pytest.mark.parametrize(
    ("p", "k", "c_tau", "c_h", "threshold", "truncation"),
    [
        (18, 13, 1.0, 0.05, "hard", "period"),
        (8, 13, 0.3, 0.05, "soft", "running"),
        (8, 25, 0.3, None, "hard", "running"),
        (8, 25, 0.3, None, "soft", "period"),
    ],
)
def test_engine_agrees_with_the_pseudocode(p, k, c_tau, c_h, threshold, truncation):
    sim = ts.simulate(180, p, seed=p)
    x, y = sim.X.to_numpy(copy=True), sim.y.to_numpy(copy=True)
    x[[20, 77], [0, 3]], y[100] = 0.6, -3.0
    spots, beta = ted(x, y, k, 2.0, c_tau, c_h, threshold == "soft", truncation == "running")
    options = {"c_lambda": 2.0, "c_tau": c_tau, "c_h": c_h, "threshold": threshold, "truncation": truncation}
    estimate = ts.fit(x, y, "paper", window=k, **options)
    np.testing.assert_allclose(estimate.path, spots, atol=1e-6)
    np.testing.assert_allclose(estimate.debiased, spots.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(estimate.beta, beta, atol=1e-6)
    assert beta.any() and not np.allclose(beta, spots.mean(axis=0))


@pytest.mark.parametrize(
    ("tau_loss", "loss"),
    [("entrywise", lambda error: np.trace(error**2)), ("matrix", lambda error: np.trace(error @ error))],
)
def test_tuning_follows_the_papers_rules(tau_loss, loss):
    sim = ts.simulate(400, 8, seed=2, jumps=False)
    x, y = sim.X.to_numpy()[:20], sim.y.to_numpy()[:20]
    grid = np.geomspace(10, 0.1, 10)
    stream = ts.Stream(range(8), ["y"], 400, method="paper", truncation=None, tau_loss=tau_loss)
    [window] = stream.update(x, y)
    np.testing.assert_allclose(window.beta[0], spot_beta(x, y, 400, grid, grid, loss), atol=1e-6)


def test_levels_can_be_given_in_place_of_constants():
    sim, n, log = ts.simulate(144, 10, seed=3), 144, math.log(10)
    by_constants = ts.fit(sim.X, sim.y, "paper", c_lambda=3, c_tau=0.5, c_h=0.1, threshold="soft")
    levels = {
        "lambda_level": 3 * n**-1.25 * log**1.5,
        "tau_level": 0.5 * n**-0.25 * log**0.5,
        "h_level": 0.1 * n**-0.5 * log**1.5,
    }
    np.testing.assert_allclose(
        ts.fit(sim.X, sim.y, "paper", threshold="soft", **levels).beta, by_constants.beta
    )


def test_highs_gives_the_same_betas_where_clime_is_infeasible():
    sim = ts.simulate(36, 12, seed=4)
    fits = [ts.fit(sim.X, sim.y, "paper", c_lambda=1, solver=each) for each in ("simplex", "highs")]
    np.testing.assert_allclose(fits[0].path, fits[1].path, atol=1e-5)
    assert fits[0].counts == fits[1].counts and fits[0].counts["infeasible CLIME columns"] > 50
