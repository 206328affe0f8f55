"""The test statistic of a run of made-up windows."""

import numpy as np
import pytest

import ted_stream as ts
from ted_stream.estimator.results.integral import integrate

ROWS = 40


def integral_of(path, stderr):
    rows, nothing = np.full((1, path.shape[1]), float(ROWS)), np.zeros(1)
    windows = [
        ts.WindowClosed(0, 0, 0, ROWS, None, beta[None], error[None], rows, nothing, nothing, {})
        for beta, error in zip(path, np.broadcast_to(stderr, path.shape), strict=True)
    ]
    return integrate(windows, 0, path.shape[1])


def test_with_even_noise_the_evidence_is_the_plain_t_statistic():
    path = np.random.default_rng(0).normal(1, 0.5, (30, 20))
    np.testing.assert_allclose(integral_of(path, 1.0).evidence, path.mean(axis=0) * np.sqrt(30))


def test_with_uneven_noise_unrelated_factors_stay_standard_normal():
    rng = np.random.default_rng(0)
    stderr = rng.lognormal(0, 1, (30, 1))
    evidence = integral_of(stderr * rng.standard_normal((30, 20_000)), stderr).evidence
    assert evidence.std() == pytest.approx(1, abs=0.02)
    assert (abs(evidence) > 2.576).mean() == pytest.approx(0.01, abs=0.003)


@pytest.mark.parametrize(("beta", "stderr"), [(1.0, 50.0), (50.0, 1.0)], ids=["noisy", "failed"])
def test_one_bad_window_widens_the_interval_but_hides_no_factor(beta, stderr):
    path, errors = np.ones((30, 3)), np.ones((30, 1))
    path[10], errors[10] = beta, stderr
    integral = integral_of(path, errors)
    assert (integral.stderr > 1.5).all()
    assert integral.evidence == pytest.approx([np.sqrt(29)] * 3, rel=0.01)
