"""`Stream.current` against known betas."""

import gc
import pickle
import weakref
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ted_stream as ts
from ted_stream.estimator.current.blocks import History
from ted_stream.estimator.current.exposures import exposures
from ted_stream.estimator.refit.rows import WindowRows

PERIOD, WINDOW, P = 900, 30, 12
PAPER = {"method": "paper", "c_lambda": 0.5, "c_tau": 0.5}


def market(rows, seed=0, noise=0.3):
    """Correlated factors, and a target with betas of 1 and -0.5 on the first two."""
    rng = np.random.default_rng(seed)
    x = 0.01 * (rng.normal(size=(rows, P)) + rng.normal(size=(rows, 1)))
    return x, x[:, 0] - 0.5 * x[:, 1] + 0.01 * noise * rng.normal(size=rows)


def fed(x, y, **options):
    stream = ts.Stream(range(x.shape[1]), ["y"], PERIOD, **options)
    stream.update(x, y)
    return stream


@pytest.mark.parametrize("options", [{}, PAPER])
@pytest.mark.parametrize(("factor", "after"), [(0, 1.5), (5, 0.5)])
def test_a_step_is_followed_within_two_windows(options, factor, after):
    x, y = market(PERIOD)
    y[-2 * WINDOW :] += 0.5 * x[-2 * WINDOW :, factor]
    stream = fed(x, y, **options)
    now = stream.current()
    assert now.beta[factor] == pytest.approx(after, abs=0.12) and now.significant[factor]
    assert now.beta[1] == pytest.approx(-0.5, abs=0.06)
    assert abs(stream.rolling().debiased[factor] - after) > 0.4


def test_constant_betas_get_the_whole_span():
    errors = []
    for seed in range(8):
        x, y = market(PERIOD, seed)
        fits = fed(x, y).current().beta[:2], np.linalg.lstsq(x[:, :2], y)[0]
        errors.append(np.array(fits) - [1, -0.5])
    ours, least_squares = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert ours < 1.5 * least_squares


def test_bands_hold_wandering_betas():
    x, y = market(3 * PERIOD)
    rng = np.random.default_rng(1)
    paths = np.cumsum(rng.normal(size=(len(x), 6)), axis=0) * 0.5 / PERIOD**0.5 + 2
    targets = y[:, None] + paths * x[:, 2:8]
    stream, held = ts.Stream(range(P), list("abcdef"), PERIOD), []
    stream.update(x[:PERIOD], targets[:PERIOD])
    for stop in range(PERIOD + WINDOW, len(x) + 1, WINDOW):
        stream.update(x[stop - WINDOW : stop], targets[stop - WINDOW : stop])
        for place, target in enumerate(stream.targets):
            lower, upper = stream.current(target).conf_int().loc[2 + place]
            held.append(lower < paths[stop - 1, place] < upper)
    assert 0.9 <= np.mean(held) <= 0.98


def test_the_market_beta_is_the_plain_one_of_now():
    x, y = market(PERIOD)
    y[-8 * WINDOW :] += x[-8 * WINDOW :, 0]
    now = fed(x, y, market=0).current()
    assert now.market_beta() == (now.simple_beta[0], now.simple_stderr[0])
    assert now.market_beta()[0] == pytest.approx(1.75, abs=0.1)
    assert now.simple_beta[7] == pytest.approx(0.75, abs=3 * now.simple_stderr[7])


def test_a_factor_too_weak_to_hold_has_a_band_that_holds_it():
    x, y = market(PERIOD, noise=3)
    now = fed(x, y + 0.15 * x[:, 4]).current()
    assert now.beta[4] == 0 and 0.15 < now.conf_int()["upper"][4] < 1


def returning(seed, earlier):
    """A sixth factor has the beta `earlier` for a period, none for two, and 0.2 in the last five windows."""
    x, y = market(3 * PERIOD, seed, noise=1)
    y[:PERIOD] += earlier * x[:PERIOD, 5]
    y[-5 * WINDOW :] += 0.2 * x[-5 * WINDOW :, 5]
    return x, y


def test_a_factor_that_the_target_has_had_comes_back_on_less_evidence():
    familiar, stranger = ([fed(*returning(seed, beta)).current() for seed in range(12)] for beta in (1, 0))
    held = [sum(now.beta[5] != 0 for now in each) for each in (familiar, stranger)]
    assert held[0] >= 9 and held[1] <= 5
    assert [now.significant[5] for now in familiar].count(True) <= held[1] + 1


def test_familiar_factors_outlast_a_restart_and_a_state_of_format_2_has_none():
    x, y = returning(0, 1)
    stream = fed(x, y)
    state = stream.state()
    assert stream.current().beta[5] != 0
    assert_array_equal(ts.Stream.from_state(state).current().beta, stream.current().beta)
    del state["method"]["tenure"]
    older = ts.Stream.from_state(state | {"format": 2})
    assert older.current().beta[5] == 0
    assert_array_equal(older.rolling().beta, stream.rolling().beta)


@pytest.mark.parametrize("power", [0, 1, 2])
def test_rows_are_weighed_as_the_targets_noise_follows_the_factors_volatility(power):
    errors = []
    for seed in range(20):
        x, y = market(PERIOD, seed, noise=1)
        signal = x[:, 0] - 0.5 * x[:, 1]
        level = np.exp(np.random.default_rng([seed, 1]).normal(0, 0.7, PERIOD))
        root = level ** (1 - power)  # the rows are levelled already
        y = signal + (y - signal) / root
        best = np.linalg.lstsq(x[:, :2] * root[:, None], y * root)[0]
        errors.append([filtered(x, y, level).beta[:2] - [1, -0.5], best - [1, -0.5]])
    ours, weighted_least_squares = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert ours < 1.5 * weighted_least_squares


def test_exact_and_idle_targets_and_twins():
    x, _ = market(PERIOD)
    x[:, 3], x[:, 4] = x[:, 2], 0
    stream = ts.Stream(range(P), ["exact", "idle"], PERIOD)
    stream.update(x, np.column_stack([3 * x[:, 0] + x[:, 2], 0 * x[:, 0]]))
    beta = stream.current("exact").beta
    assert_allclose([beta[0], beta[2] + beta[3], beta.abs().sum()], [3, 1, 4], atol=1e-3)
    assert (stream.current("idle").beta == 0).all()


def test_order_units_other_targets_and_a_restart_change_nothing(tmp_path):
    x, y = market(PERIOD + 100)
    y[-150:] += 0.5 * x[-150:, 5]
    now = fed(x, y).current()
    stream = ts.Stream(range(P)[::-1], ["other", "y"], PERIOD)
    both = np.column_stack([x[:, 3] + y, 10 * y])
    stream.update(x[:950, ::-1], both[:950])
    stream.save(tmp_path / "saved")
    stream = ts.Stream.load(tmp_path / "saved")
    stream.update(x[950:, ::-1], both[950:])
    for name in ("beta", "stderr", "simple_beta"):
        assert_allclose(getattr(stream.current("y"), name)[::-1], 10 * getattr(now, name), atol=1e-8)


def test_it_can_be_read_after_the_stream_has_moved_on():
    x, y = market(PERIOD)
    stream = fed(x[:600], y[:600])
    then = stream.current()
    stream.update(x[600:], 2 * y[600:])
    assert_array_equal(then.beta, fed(x[:600], y[:600]).current().beta)


def test_old_windows_are_let_go_and_events_pickle_small():
    x, y = market(3 * PERIOD)
    stream = ts.Stream(range(P), ["y"], PERIOD)
    assert len(pickle.dumps(stream.update(x[:600], y[:600])[-1])) < 3000
    first = weakref.ref(stream._windower.kept[0])
    stream.update(x[600:], y[600:])
    gc.collect()
    assert first() is None


def test_forgotten_rows_do_not_count_even_after_a_restart():
    x, y = market(PERIOD)
    stream = fed(x[:850], y[:850])
    stream._forget("y")
    assert not stream.current().ready and stream.current().beta.isna().all()
    stream = ts.Stream.from_state(stream.state())
    stream.update(x[850:], y[850:] + 0.2 * x[850:, 0])
    now = stream.current()
    assert now.beta[0] == pytest.approx(1.2, abs=0.1) and now.stderr[0] > 0.02


def test_after_forgetting_only_the_new_rows_make_a_factor_significant():
    x, y = market(PERIOD)
    stream = fed(x[:750], y[:750])
    stream._forget("y")
    stream.update(x[750:], y[750:] - x[750:, 0] + 0.3 * x[750:, 6])
    assert np.flatnonzero(stream.current().significant).tolist() == [1, 6]


def filtered(x, y, level=None):
    """The first two factors' betas and errors, from rows that no method has cleaned."""
    windows = [
        WindowRows.plain(x[at : at + WINDOW], y[at : at + WINDOW, None]) for at in range(0, len(x), WINDOW)
    ]
    if level is not None:
        scales = level.reshape(-1, WINDOW)
        windows = [replace(each, scale=scale) for each, scale in zip(windows, scales, strict=True)]
    held = np.arange(P) < 2
    return exposures(History.of(windows, 0), held, held, ~held)


def test_a_jump_left_in_the_rows_does_not_hide_a_step():
    x, y = market(PERIOD)
    y[-WINDOW:] += 0.5 * x[-WINDOW:, 0]
    y[-20] += 1.0
    assert filtered(x, y).beta[0] == pytest.approx(1.5, abs=0.15)


def test_a_burst_of_the_targets_own_news_is_seldom_taken_for_a_step():
    errors = []
    for seed in range(40):
        x, y = market(PERIOD, seed, noise=1)
        y[-7:] += 0.04 * np.random.default_rng([seed, 1]).normal(size=7)
        errors.append(filtered(x, y).beta[:2] - [1, -0.5])
    assert np.sqrt(np.mean(np.square(errors))) < 0.1


def test_scatter_that_does_not_last_is_not_followed():
    errors = []
    for seed in range(20):
        x, y = market(PERIOD, seed)
        scatter = (
            np.random.default_rng([seed, 1]).normal(0, 0.2, (PERIOD // WINDOW, 2)).repeat(WINDOW, axis=0)
        )
        errors.append(filtered(x, y + (scatter * x[:, :2]).sum(axis=1)).beta[:2] - [1, -0.5])
    assert np.sqrt(np.mean(np.square(errors))) < 0.13  # following it would give 0.2
