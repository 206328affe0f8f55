"""The filter's kernels against one Gaussian regression on every block's betas at once."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from ted_stream.estimator.current import mixture

BLOCKS, M = 7, 3


def posterior(gram, cross, moves):
    """The log likelihood, and the last betas' mean and mean square."""
    walk = np.kron(np.tri(BLOCKS), np.eye(M))
    prior = walk * moves.ravel() @ walk.T
    growth = np.eye(BLOCKS * M) + prior @ block_diag(*gram)
    covariance = np.linalg.solve(growth, prior)
    mean = covariance @ cross.ravel()
    likelihood = (mean @ cross.ravel() - np.linalg.slogdet(growth)[1]) / 2
    return likelihood, mean[-M:], np.diag(covariance)[-M:] + mean[-M:] ** 2


def test_the_average_over_steps_is_that_of_refitting_with_each():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(BLOCKS, 6, M)) + rng.normal(size=(BLOCKS, 6, 1))
    x[2] = 0  # a block without rows
    y = x[:, :, 0] * (np.arange(BLOCKS) > 4)[:, None] + rng.normal(size=(BLOCKS, 6))
    gram, cross = np.einsum("bki,bkj->bij", x, x), np.einsum("bki,bk->bi", x, y)
    moves, odds = rng.uniform(0, 0.02, (BLOCKS, M)), rng.uniform(0, 0.2, (BLOCKS, M))
    steps = mixture.STEP_VARIANCE * np.eye(BLOCKS * M).reshape(-1, BLOCKS, M)
    fits = [posterior(gram, cross, moves + step) for step in [0, *steps]]
    weights = np.exp([fit[0] for fit in fits]) * [1, *odds.ravel()]

    by_beta, by_step = np.zeros((4, M)), np.zeros((2, BLOCKS, M))
    likelihood = mixture._with_one_step(gram, cross, 1.0, moves, 0 * moves, odds, by_beta, by_step)
    mean, square, chance = by_beta[0], by_beta[1], by_step[0]
    assert_allclose(likelihood, np.log(weights.sum()))
    assert_allclose(chance.ravel(), weights[1:] / weights.sum())
    assert_allclose(mean, np.average([fit[1] for fit in fits], axis=0, weights=weights))
    assert_allclose(square, np.average([fit[2] for fit in fits], axis=0, weights=weights))
