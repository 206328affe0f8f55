import numpy as np
import pytest
from scipy.optimize import nnls

from ted_stream.estimator.algebra.nonnegative import least_nonnegative


@pytest.mark.parametrize(("rows", "pull"), [(60, 1e-2), (5, 1e-4), (60, 1e-12), (5, 1e-9)])
def test_it_reaches_scipy_s_minimum_with_duplicates_and_few_rows(rows, pull):
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(100, rows, 1)) + rng.random((100, 1, 20)) * rng.normal(size=(100, rows, 20))
    errors[:, :, 7] = errors[:, :, 3]
    loss = errors.transpose(0, 2, 1) @ errors / rows + pull * np.eye(20)
    aims = rng.uniform(0.2, 1, (100, 20))
    for matrix, aim, ours in zip(loss, aims, least_nonnegative(loss, aims), strict=True):
        root = np.linalg.cholesky(matrix)
        theirs = nnls(root.T, np.linalg.solve(root, aim), maxiter=1000)[0]
        assert ours.min() >= 0
        np.testing.assert_allclose(ours, theirs, atol=max(1e-9, 1e-14 / max(pull, 1e-9)) * theirs.max())
