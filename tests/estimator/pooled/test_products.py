import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ted_stream.estimator.pooled import products
from ted_stream.estimator.pooled.algebra import each_times, first_largest, sparse_times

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
    products.multiply(np.ones((7, 3)), np.ones((3, 21)), guarded[1:-1])
    assert (guarded[1:-1] == 3).all() and np.isnan(guarded[[0, -1]]).all()


def test_the_product_needs_no_compiler():
    rng = np.random.default_rng(0)
    left, right, product = rng.normal(size=(7, 5)), rng.normal(size=(5, 21)), np.empty((7, 21))
    products.multiply.py_func(left, right, product)
    assert_allclose(product, left @ right, atol=1e-12)


def test_the_first_of_the_largest_is_found():
    rng = np.random.default_rng(0)
    for count in (1, 2, 9, 100):
        for values in (rng.integers(4, size=count) / 3, rng.random(count), np.zeros(count)):
            assert first_largest(values) == values.argmax()
