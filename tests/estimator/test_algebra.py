import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ted_stream.estimator.algebra import tiles
from ted_stream.estimator.algebra.linear import each_times, first_largest, ridge_solve, sparse_times

SHAPES = [(1, 1, 1), (0, 3, 20), (7, 0, 20), (13, 9, 7), (5, 40, 16), (70, 33, 17), (131, 50, 101)]


@pytest.mark.parametrize("times", [each_times, sparse_times])
@pytest.mark.parametrize(("n", "m", "p"), SHAPES)
def test_a_row_s_product_is_right_and_the_same_in_any_company(times, n, m, p):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(n, m)) * (rng.random((n, m)) < 0.7), rng.normal(size=(m, p))
    whole = times(left, right)
    assert_allclose(whole, left @ right, atol=1e-12)
    for rows in (slice(0, 1), slice(3, 8), slice(n - 1, n), rng.permutation(n)):
        assert_array_equal(times(left[rows], right), whole[rows])


def test_the_product_writes_nothing_outside_its_array():
    guarded = np.full((9, 21), np.nan)
    tiles.multiply(np.ones((7, 3)), np.ones((3, 21)), guarded[1:-1])
    assert (guarded[1:-1] == 3).all() and np.isnan(guarded[[0, -1]]).all()


def test_the_product_needs_no_compiler():
    rng = np.random.default_rng(0)
    left, right, product = rng.normal(size=(7, 5)), rng.normal(size=(5, 21)), np.empty((7, 21))
    tiles.multiply.py_func(left, right, product)
    assert_allclose(product, left @ right, atol=1e-12)


def test_the_first_of_the_largest_is_found():
    rng = np.random.default_rng(0)
    for count in (1, 2, 9, 100):
        for values in (rng.integers(4, size=count) / 3, rng.random(count), np.zeros(count)):
            assert first_largest(values) == values.argmax()


@pytest.mark.parametrize("p", [1, 5, 66, 150])
def test_a_ridge_solve_is_right_and_the_same_in_any_company(p):
    rng = np.random.default_rng(0)
    x, vectors = rng.normal(size=(40, p)), rng.normal(size=(37, p))
    whole = ridge_solve(x.T @ x, 0.3, vectors)
    assert_allclose(whole, np.linalg.solve(x.T @ x + 0.3 * np.eye(p), vectors.T).T, atol=1e-11)
    for rows in (slice(0, 1), slice(3, 22), rng.permutation(37)):
        assert_array_equal(ridge_solve(x.T @ x, 0.3, vectors[rows]), whole[rows])
