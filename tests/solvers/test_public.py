import numpy as np
import pandas as pd
import pytest

import ted_stream as ts

both_solvers = pytest.mark.parametrize("solver", ["simplex", "highs"])


@both_solvers
def test_an_identity_gram_soft_thresholds(solver):
    solution = ts.dantzig(np.eye(4), [3, -2, 0.5, 0], 1, solver=solver)
    np.testing.assert_allclose(solution.coef, [2, -1, 0, 0], atol=1e-12)
    assert (solution.reached, solution.status, solution.solved, solution.fallbacks) == (1, "solved", True, 0)
    assert 0 <= solution.error < 1e-12


@both_solvers
def test_one_factor(solver):
    assert ts.dantzig([[4]], [-3], 1, solver=solver).coef == pytest.approx([-0.5])
    assert ts.clime([[4]], 0, solver=solver).coef == pytest.approx(0.25)


@both_solvers
def test_zeros(solver):
    assert ts.dantzig(np.zeros((3, 3)), np.zeros(3), 0, solver=solver).solved
    solution = ts.clime(np.zeros((3, 3)), 0.2, solver=solver)
    assert not solution.coef.any()
    assert solution.reached == pytest.approx([1, 1, 1])
    assert set(solution.status) == {"infeasible"}


@both_solvers
def test_infeasible_columns_are_reported_and_shown(solver):
    gram = np.array([[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 2]])
    solution = ts.clime(gram, 0.1, solver=solver)
    assert solution.reached == pytest.approx([0.5, 0.5, 1, 0.1])
    assert np.abs(solution.coef).sum(axis=0) == pytest.approx([0.5, 0.5, 0, 0.45])
    assert not solution.solved
    assert "3 infeasible, 1 solved" in repr(solution)
    assert ts.clime(gram[:2, :2], 0.5, solver=solver).solved


def test_column_j_solves_for_unit_vector_j_and_is_not_symmetrised():
    gram = np.cov(np.random.default_rng(0).normal(size=(8, 20)))
    coef = ts.clime(gram, 0.15).coef
    assert not np.allclose(coef, coef.T)
    for j, unit in enumerate(np.eye(8)):
        np.testing.assert_array_equal(coef[:, j], ts.dantzig(gram, unit, 0.15).coef)


def test_a_gram_need_not_be_positive_definite():
    assert ts.dantzig([[1, 2], [2, 1]], [3, 3], 0).coef == pytest.approx([1, 1])
    assert ts.dantzig([[0, 2], [2, 0]], [3, 1], 0.5).coef == pytest.approx([0.25, 1.25])


@both_solvers
def test_inputs_are_left_alone(solver):
    gram, cross = np.array([[2.0, 1.0], [1.0 + 1e-12, 2.0]]), np.array([1.0, -1.0])
    before = gram.copy(), cross.copy()
    assert ts.dantzig(gram, cross, 0.1, solver=solver).solved
    assert ts.clime(gram, 0.1, solver=solver).solved
    for array, copy in zip((gram, cross), before, strict=True):
        assert array.flags.writeable
        np.testing.assert_array_equal(array, copy)


def test_pandas_labels_must_be_in_one_order():
    gram, cross = pd.DataFrame(np.eye(2), ["a", "b"], ["a", "b"]), pd.Series({"a": 1.0, "b": 3.0})
    assert ts.dantzig(gram, cross, 1).coef == pytest.approx([0, 2])
    with pytest.raises(ts.InputError, match="another order"):
        ts.dantzig(gram, cross[["b", "a"]], 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gram": np.ones((3, 2))}, r"square.*\(3, 2\)"),
        ({"gram": np.empty((0, 0))}, "square"),
        ({"gram": [[1, 0], [0]]}, "real numbers"),
        ({"gram": np.eye(2) * 1j}, "complex"),
        ({"gram": [[1, 0.5], [0, 1]]}, r"symmetric: \[0, 1\]"),
        ({"gram": [[1, np.nan], [np.nan, 1]]}, r"gram has a NaN.*\[0, 1\]"),
        ({"cross": [1, np.inf]}, r"cross has a NaN or infinite entry at \[1\]"),
        ({"cross": np.ma.array([1, 2], mask=[True, False])}, "NaN"),
        ({"cross": [1, 2, 3]}, r"shape \(2,\)"),
        ({"cross": ["a", "b"]}, "real numbers"),
        ({"level": -0.1}, "at least 0"),
        ({"level": np.nan}, "finite"),
        ({"level": [0.2, 0.1]}, "one finite number"),
        ({"solver": "simplx"}, "did you mean 'simplex'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ts.InputError, match=message):
        ts.dantzig(**{"gram": np.eye(2), "cross": [1, 2], "level": 0.1, **change})
