import numpy as np
import pytest

import ted_stream as ts
from ted_stream.study.constancy import constancy_test


def period(seed, step=0.0, n=300):
    """Heavy tails, and volatility that triples through the period. The second beta changes half way."""
    rng = np.random.default_rng(seed)
    volatility = np.linspace(1, 3, n)
    x = rng.standard_t(5, size=(n, 2)) * volatility[:, None] @ [[1, 0.5], [0, 1]]
    second = 0.5 + step * (np.arange(n) > n / 2)
    return x, x[:, 0] + second * x[:, 1] + volatility * rng.standard_t(4, size=n)


def test_size_and_power():
    under_null = np.array([constancy_test(*period(seed)).pvalue for seed in range(120)])
    assert np.mean(under_null <= 0.05) <= 0.1
    assert 0.4 < under_null.mean() < 0.6
    assert np.mean([constancy_test(*period(seed, step=0.7)).pvalue <= 0.05 for seed in range(20)]) >= 0.8


def test_small_jumps_of_a_factor_are_not_taken_for_moving_betas():
    simulations = (ts.simulate(1000, 2, seed, beta="constant") for seed in range(40))
    assert sum(constancy_test(each.X, each.y).pvalue <= 0.05 for each in simulations) <= 5


def test_a_short_spell_of_another_beta_is_not_trimmed_away():
    x = np.random.default_rng(0).normal(size=(1000, 2))
    y = x[:, 0] * np.where(np.arange(1000) // 100 == 4, 2, 1) + 0.01 * x[:, 1]
    assert constancy_test(x[:, 0], y).pvalue == 0.001


def test_it_names_the_factor_that_moved_whatever_the_units():
    x, y = period(1, step=1.0, n=1000)
    result = constancy_test(x, y)
    assert result.factor_pvalues[1] == 0.001 and result.factor_pvalues[0] > 0.01
    assert constancy_test(x * [1e-3, 1e3], y).factor_pvalues.tolist() == result.factor_pvalues.tolist()


def test_an_exact_fit_is_constant():
    x, _ = period(2)
    assert constancy_test(x, x @ [1, 2]).pvalue == 1


def test_unusable_input_is_refused():
    x, y = period(3)
    for arguments, message in [
        ((x[:30], y[:30]), "too few rows"),
        ((x[:, [0, 0]], y), "combination"),
        ((x, y[1:]), "shape"),
    ]:
        with pytest.raises(ts.InputError, match=message):
            constancy_test(*arguments)
