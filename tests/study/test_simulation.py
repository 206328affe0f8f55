import numpy as np
import pytest

import ted_stream as ts


def test_one_seed_is_one_path_at_every_divisor():
    fine, coarse = ts.simulate(4000, 10, seed=1), ts.simulate(1000, 10, seed=1)
    np.testing.assert_allclose(fine.X.to_numpy().reshape(1000, 4, 10).sum(axis=1), coarse.X, atol=1e-14)
    np.testing.assert_allclose(fine.integrated_beta, coarse.integrated_beta)
    assert not np.allclose(fine.y, ts.simulate(4000, 10, seed=2).y)


def test_moments_are_those_of_the_papers_model():
    runs = [ts.simulate(4000, 8, seed, jumps=False) for seed in range(60)]
    covariance = np.mean([run.X.T @ run.X for run in runs], axis=0)
    mean_variance = 0.3 + 0.2 * (1 - np.exp(-6)) / 6
    np.testing.assert_allclose(covariance[0], mean_variance * 0.7 ** np.arange(8), atol=0.01)
    residuals = [run.y - (run.X * run.beta_path).sum(axis=1) for run in runs]
    assert np.mean([each @ each for each in residuals]) == pytest.approx(0.133**2, rel=0.08)
    wander = np.mean([(run.beta_path.diff() ** 2).sum().iloc[:2] for run in runs])
    assert wander == pytest.approx(0.476**2 + 0.005, rel=0.08)


def test_jumps_have_the_papers_rate_and_size():
    with_jumps, without = (ts.simulate(4000, 100, 3, beta="constant", jumps=each) for each in (True, False))
    jumps = (with_jumps.X - without.X).to_numpy()
    assert np.count_nonzero(jumps) == pytest.approx(1000, rel=0.1)
    assert jumps[jumps != 0].std() == pytest.approx(0.05, rel=0.1)
    assert with_jumps.integrated_beta.tolist() == [4, 2, 1, 0.5] + [0] * 96


@pytest.mark.parametrize(("n", "p"), [(1, 1), (7, 2), (5003, 3)])
def test_any_size_works(n, p):
    sim = ts.simulate(n, p, seed=0)
    assert sim.X.shape == sim.beta_path.shape == (n, p) and len(sim.y) == n
    assert np.count_nonzero(sim.integrated_beta) == 1


@pytest.mark.parametrize("arguments", [{"n": 0}, {"p": 2.5}, {"seed": -1}, {"beta": "fixed"}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ts.InputError, match=next(iter(arguments))):
        ts.simulate(**arguments)
