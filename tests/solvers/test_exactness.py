"""The simplex against scipy's linprog, which shares neither its code nor its formulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from ted_stream.solvers import clime, dantzig, solve_paths
from ted_stream.solvers.status import CAPPED, INFEASIBLE, SOLVED

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
KINDS = ["plain", "correlated", "ties", "sparse", "duplicates", "collinear", "uneven"]


def least_norm(gram, cross, level):
    matrix = np.block([[gram, -gram], [-gram, gram]])
    return linprog(np.ones(len(matrix)), matrix, np.r_[level + cross, level - cross], options=TIGHT).fun


def lowest_level(x, cross):
    """The distance from cross to the span of x's rows, which is gram's range."""
    ones = np.ones((len(cross), 1))
    matrix, costs = np.block([[x.T, -ones], [-x.T, -ones]]), np.r_[np.zeros(len(x)), 1.0]
    return linprog(costs, matrix, np.r_[cross, -cross], bounds=(None, None), options=TIGHT).fun


def draw_rows(kind, rng):
    rows, p = rng.integers(2, 24, size=2)
    x, half = rng.normal(size=(rows, p)), p // 2
    if kind == "correlated":
        x += 3 * rng.normal(size=(rows, 1))
    elif kind in ("ties", "sparse"):
        x = (
            rng.integers(-1, 2, size=x.shape)
            * (rng.random(x.shape) < (0.2 if kind == "sparse" else 1.0))
            * 1.0
        )
    elif kind == "duplicates":
        x[:, :half] = x[:, rng.integers(half, p, half)] * rng.choice([1, -1, 2, 0], half)
    elif kind == "collinear":
        x[:, :half] = x[:, half:] @ rng.integers(-1, 2, size=(p - half, half))
    elif kind == "uneven":
        x *= 10 ** rng.uniform(-1, 1, p)
    return x


def check_path(x, cross, levels, solver="simplex"):
    gram = x.T @ x / len(x)
    paths = solve_paths(gram, cross[None], levels, solver=solver)
    floor, top = lowest_level(x, cross), np.abs(cross).max()
    assert paths.fallbacks[0] == 0
    for level, coef, reached, status in zip(
        levels, paths.coef[0], paths.reached[0], paths.status[0], strict=True
    ):
        assert np.abs(gram @ coef - cross).max() <= reached + 1e-8 * top
        if level >= floor - 1e-9 * top:
            assert (status, reached) == (SOLVED, level)
            assert np.abs(coef).sum() == pytest.approx(least_norm(gram, cross, level), rel=1e-7, abs=1e-12)
        else:
            assert status == INFEASIBLE
            assert reached == pytest.approx(floor, rel=1e-7)


@pytest.mark.parametrize("solver", ["simplex", "highs"])
@pytest.mark.parametrize("kind", KINDS)
def test_paths_are_optimal_or_stop_at_the_lowest_feasible_level(kind, solver):
    rng = np.random.default_rng(KINDS.index(kind))
    for _ in range(12 if solver == "simplex" else 3):
        x = draw_rows(kind, rng)
        exact_fit, noise = x[:, :2].sum(axis=1), rng.integers(-1, 2, len(x))
        for cross in (np.eye(x.shape[1])[0], x.T @ exact_fit / len(x), x.T @ noise / len(x)):
            check_path(x, cross, np.abs(cross).max() * np.array([1.5, 0.5, 0.25, 0.02, 0.0]), solver)


def test_equal_correlations_tie_at_every_step():
    x = np.linalg.cholesky(0.3 * np.eye(12) + 0.7).T * np.sqrt(12)
    for cross in (np.eye(12)[3], np.ones(12), (-1.0) ** np.arange(12)):
        check_path(x, cross, np.array([0.5, 0.2, 0.01, 0.0]))


def test_level_zero_inverts_a_regular_gram():
    gram = np.corrcoef(np.random.default_rng(0).normal(size=(30, 60)))
    np.testing.assert_allclose(clime(gram, 0.0).coef, np.linalg.inv(gram), atol=1e-10)


@pytest.mark.parametrize("solver", ["simplex", "highs"])
@pytest.mark.parametrize("gram_unit", [1e-30, 1e-10, 1e10, 1e30])
@pytest.mark.parametrize("cross_unit", [1e-12, 1e12])
def test_units_change_nothing_but_the_units(gram_unit, cross_unit, solver):
    gram = np.corrcoef(np.random.default_rng(1).normal(size=(20, 10)))
    crosses, levels = np.eye(20)[:3], np.array([0.5, 0.3, 0.01])
    plain = solve_paths(gram, crosses, levels)
    scaled = solve_paths(gram * gram_unit, crosses * cross_unit, levels * cross_unit, solver=solver)
    assert (plain.status[:, -1] == INFEASIBLE).all()
    np.testing.assert_array_equal(scaled.status, plain.status)
    np.testing.assert_allclose(scaled.reached / cross_unit, plain.reached, rtol=1e-8)
    np.testing.assert_allclose(scaled.coef * gram_unit / cross_unit, plain.coef, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_variances_from_1e_minus_10_to_1e10_in_one_gram(seed):
    rng = np.random.default_rng(seed)
    correlation, scale = np.corrcoef(rng.normal(size=(12, 60))), rng.permutation(np.logspace(-5, 5, 12))
    gram, beta = correlation * np.outer(scale, scale), rng.normal(size=12) / scale
    solution = dantzig(gram, gram @ beta, 0.0)
    assert solution.solved
    np.testing.assert_allclose(solution.coef, beta, rtol=1e-6)
    inverse = clime(gram, 0.0)
    assert inverse.solved and inverse.fallbacks == 0
    np.testing.assert_allclose(inverse.coef * np.outer(scale, scale), np.linalg.inv(correlation), atol=1e-8)
    assert clime(gram, 0.2).solved


def test_a_capped_path_stops_where_one_more_coefficient_is_needed():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(80, 30))
    gram, crosses, levels = x.T @ x / 80, rng.normal(size=(5, 80)) @ x / 80, np.geomspace(0.5, 0.001, 18)
    capped, free = solve_paths(gram, crosses, levels, max_active=6), solve_paths(gram, crosses, levels)
    met = capped.status == SOLVED
    assert (capped.status[:, -1] == CAPPED).all() and met.any()
    np.testing.assert_allclose(capped.coef[met], free.coef[met], atol=1e-12)
    for cross, coef, reached in zip(crosses, capped.coef[:, -1], capped.reached[:, -1], strict=True):
        assert np.count_nonzero(coef) == 6
        assert np.abs(coef).sum() == pytest.approx(least_norm(gram, cross, reached), rel=1e-7)
        assert np.count_nonzero(dantzig(gram, cross, reached * (1 - 1e-6)).coef) == 7
    assert not solve_paths(gram, crosses, levels, max_active=0).coef.any()


@pytest.mark.parametrize("panel", ["us_2025", "india_2024", "crypto_2025"])
def test_windows_of_real_panels(market_data, panel):
    prices = pd.read_parquet(market_data / "panels" / f"{panel}.parquet").select_dtypes("number")
    increments = np.log(prices.astype(float)).diff().fillna(0.0).to_numpy()
    rng = np.random.default_rng(0)
    for window, start in enumerate(rng.integers(1, len(increments) - 40, 6)):
        x = increments[start : start + 40]
        x = x / np.where(x.any(axis=0), np.sqrt((x**2).mean(axis=0)), 1.0)
        gram, crosses = x.T @ x / 40, np.eye(x.shape[1])[rng.choice(x.shape[1], 12, replace=False)]
        paths = solve_paths(gram, crosses, np.array([0.5, 0.3, 0.0]))
        assert (paths.status[:, -1] == INFEASIBLE).all()
        assert np.count_nonzero(paths.coef, axis=2).max() <= 40
        assert (np.abs(paths.coef @ gram - crosses[:, None]).max(axis=2) <= paths.reached + 1e-7).all()
        if window == 0:
            check_path(x, crosses[0], np.array([0.35, 0.0]))
