"""Contracts that both methods keep."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest

import ted_stream as ts
from ted_stream import threads as thread_pool

P, PERIOD = 12, 150
FACTORS, TARGETS = [f"f{j}" for j in range(P)], ["a", "b", "c"]


@pytest.fixture(params=["pooled", "paper"])
def method(request):
    return request.param


def draw(seed, rows=400, holes=False):
    rng = np.random.default_rng(seed)
    x = 0.002 * (rng.standard_t(6, (rows, P)) + rng.standard_normal((rows, 1)))
    noise = 0.0005 * rng.standard_normal((rows + 1, 3))
    noise[1:, 2] = np.diff(noise[:, 2])  # bounce
    y = x[:, :3] @ np.array([[1.0, 0, 2], [-0.5, 0, 0], [0, 1.5, 0]]) + noise[1:]
    if holes:
        x[:70, 4] = x[200:260, 0] = y[:40, 1] = y[300:330, 2] = np.nan
        x[rng.random(x.shape) < 0.003] = np.nan
    return x, y


def build(method, targets=TARGETS, **options):
    return ts.Stream(FACTORS, targets, PERIOD, method=method, missing="mask", **options)


def results(stream, events, target):
    """Everything that a user can learn of one target, as one array."""
    place = stream.targets.index(target)
    parts = [stream.hedge(target), [stream.hedge_r2(target)], stream.rolling(target).beta]
    for event in events:
        if isinstance(event, ts.WindowClosed):
            parts += [event.beta[place], event.stderr[place], event.increments[place], [event.stop]]
        else:
            parts += [event.estimates[target].beta, event.estimates[target].stderr]
    return np.concatenate(parts)


@pytest.mark.parametrize("seed", range(3))
def test_any_chunking_gives_the_same_bits(method, seed):
    x, y = draw(seed, holes=True)
    whole, pieces = build(method), build(method)
    expected = whole.update(np.asfortranarray(x), y)
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(x), 60))
    events = [e for part in np.split(np.arange(len(x)), cuts) for e in pieces.update(x[part], y[part])]
    for target in TARGETS:
        np.testing.assert_array_equal(results(pieces, events, target), results(whole, expected, target))


@pytest.mark.parametrize("seed", range(2))
def test_later_rows_never_change_an_earlier_window(method, seed):
    (x, y), (other_x, other_y) = draw(seed, PERIOD), draw(seed + 10, PERIOD)
    other_x[:72], other_y[:72] = x[:72], y[:72]
    first, second = ts.fit(x, y[:, 0], method).path, ts.fit(other_x, other_y[:, 0], method).path
    np.testing.assert_array_equal(first[:6], second[:6])
    assert not np.array_equal(first[6:], second[6:])


def test_a_target_does_not_depend_on_the_others_or_on_threads(method):
    x, y = draw(4, holes=True)
    together = build(method)
    events = together.update(x, y)
    thread_pool.set_threads(1)
    try:
        for place, target in enumerate(TARGETS):
            alone = build(method, [target])
            own = alone.update(x, y[:, place])
            np.testing.assert_array_equal(results(alone, own, target), results(together, events, target))
    finally:
        thread_pool.set_threads(None)


@pytest.mark.parametrize("seed", range(3))
def test_rescaling_a_factor_rescales_its_beta_and_nothing_else(method, seed):
    x, y = draw(seed)
    scale = np.ones(P)
    scale[[0, 7]] = 1e3, 1e-4
    plain, scaled = ts.fit(x, y[:, 0], method), ts.fit(x * scale, y[:, 0], method)
    for field in ("beta", "debiased", "stderr"):
        np.testing.assert_allclose(getattr(scaled, field) * scale, getattr(plain, field), atol=1e-7)


@pytest.mark.parametrize("cut", [0, 5, PERIOD, 217])
def test_a_saved_stream_carries_on_as_if_unbroken(method, cut, tmp_path):
    x, y = draw(5, holes=True)
    unbroken = build(method)
    unbroken.update(x[:cut], y[:cut])
    unbroken.save(tmp_path / "stream")
    restored = ts.Stream.load(tmp_path / "stream")
    assert repr(restored.estimate("a")) == repr(unbroken.estimate("a"))
    expected, events = unbroken.update(x[cut:], y[cut:]), restored.update(x[cut:], y[cut:])
    for target in TARGETS:
        np.testing.assert_array_equal(results(restored, events, target), results(unbroken, expected, target))
    assert restored.counts == unbroken.counts


def test_a_damaged_save_is_refused(tmp_path):
    stream, path = build("pooled"), tmp_path / "stream"
    stream.update(*draw(0, 50))
    stream.save(path)
    content = path.read_bytes()
    inside_an_array = content.index(stream.hedge("a").to_numpy().tobytes())
    flipped = content[:inside_an_array] + b"oops" + content[inside_an_array + 4 :]
    for damaged in (content[:-40], flipped, b""):
        path.write_bytes(damaged)
        with pytest.raises(ts.InputError, match="damaged"):
            ts.Stream.load(path)


def test_memory_is_bounded(method):
    stream, sizes = build(method), []
    for seed in range(6):
        stream.update(*draw(seed, PERIOD))
        sizes.append(len(pickle.dumps(stream)))
    assert sizes[-1] < 1.01 * sizes[1]


def test_fit_equals_a_stream_and_changes_no_input(method):
    x, y = draw(6, PERIOD)
    x.flags.writeable = y.flags.writeable = False
    times = pd.date_range("2026-01-05", periods=PERIOD, freq="5min", tz="UTC")
    frame = pd.DataFrame(x, times, FACTORS)
    estimate = ts.fit(frame, pd.Series(y[:, 0], times, name="a"), method)
    closed = build(method).update(frame[FACTORS[::-1]], y)[-1]
    pd.testing.assert_series_equal(estimate.beta, closed.estimates["a"].beta, check_exact=True)
    assert estimate.complete
    assert estimate.path.index[0] == times[11]


def test_leftover_rows_are_counted_and_do_not_shrink_the_integral(method):
    x, y = draw(7, 113)
    estimate = ts.fit(x, y[:, 2], method, window=50)
    assert estimate.counts["rows outside a whole window"] == 13
    assert estimate.increments[0] == 100
    np.testing.assert_allclose(estimate.debiased, estimate.path.mean())


def test_leftover_rows_and_spikes_widen_the_interval():
    x, y = draw(7, 520)
    drifting = y[:, 2] + x[:, 0] * np.linspace(0, 4, 520)
    whole, short = ts.fit(x[:500], drifting[:500], window=50), ts.fit(x, drifting, window=50)
    unseen = 20 / 520 * (whole.path[0].iloc[-1] - whole.debiased[0])
    assert short.stderr[0] ** 2 == pytest.approx(whole.stderr[0] ** 2 + unseen**2)
    spiked = y[:, 2] + x[:, 0] * (np.arange(520) // 50 == 4)
    assert ts.fit(x[:500], spiked[:500], window=50).stderr[0] == pytest.approx(0.1, abs=0.02)


def test_nothing_is_ready_before_the_first_window(method):
    stream = build(method)
    stream.update(*draw(0, 11))
    for estimate in (stream.estimate("a"), stream.rolling("a")):
        assert not estimate.ready
        assert estimate.beta.isna().all() and estimate.conf_int().isna().all(axis=None)
        assert "not ready, 11 increments came and a window needs 12" in estimate.summary()
    assert stream.hedge("a").isna().all() and np.isnan(stream.hedge_r2("a"))


def test_rolling_crosses_period_ends(method):
    stream = build(method, rolling=8)
    windows = [e for e in stream.update(*draw(1, PERIOD + 36)) if isinstance(e, ts.WindowClosed)][-8:]
    rolling = stream.rolling("a")
    assert rolling.complete and {window.period for window in windows} == {0, 1}
    weights = [window.stop - window.start for window in windows]
    np.testing.assert_allclose(rolling.debiased, np.average([w.beta[0] for w in windows], 0, weights))
    assert len(stream.estimate("a").path) == 3
    with pytest.raises(ts.InputError, match="rolling=9"):
        stream.rolling("a", 9)


def test_hedge_r2_is_out_of_sample(method):
    (x, y), stream = draw(2, 120), build(method)
    error = variation = 0.0
    for rows in np.split(np.arange(120), 10):
        if stream.rows:
            error += ((y[rows, 0] - x[rows] @ stream.hedge("a")) ** 2).sum()
            variation += (y[rows, 0] ** 2).sum()
        stream.update(x[rows], y[rows])
    assert stream.hedge_r2("a") == pytest.approx(1 - error / variation)


def test_constant_duplicate_and_collinear_factors_and_a_window_of_zeros(method):
    x, y = draw(3, 900)
    x[:, 5], x[:, 6], x[:, 7], x[:, 8] = 0.0, 0.001, x[:, 3], x[:, 9] + x[:, 10]
    x[:30] = y[:30] = x[300:330] = y[300:330] = x[600:625] = y[600:625] = 0.0
    estimate = ts.fit(x, y[:, 0], method)
    assert np.isfinite(estimate.beta).all() and np.isfinite(estimate.debiased).all()
    assert estimate.beta[5] == 0
    np.testing.assert_allclose(estimate.beta, [1, -0.5] + [0] * 10, atol=0.15)


def test_one_factor(method):
    x, y = draw(8)
    assert ts.fit(x[:, 0], y[:, 2], method).beta.item() == pytest.approx(2, abs=0.1)


def spoil(values, value):
    values = values.copy()
    values[20, 1] = value
    return values


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, y: (spoil(x, np.nan), y), "X has NaN in row 20, column 'f1'"),
        (lambda x, y: (x, spoil(y, np.inf)), "Y has an infinite value.*column 'b'"),
        (lambda x, y: (x[:, :5], y), r"shape \(40, 5\); expected \(rows, 12\)"),
        (lambda x, y: (x[:30], y), "30 rows and Y has 40"),
        (lambda x, y: (x[None], y), "shape"),
        (lambda x, y: (100 * np.exp(x.cumsum(axis=0)), y), "looks like prices"),
        (lambda x, y: (1e-5 * np.exp(x.cumsum(axis=0)), y), "looks like prices"),
        (lambda x, y: (x, 50 + y.cumsum(axis=0)), "of Y looks like prices"),
        (lambda x, y: (np.full(x.shape, "up"), y), "table of numbers"),
        (lambda x, y: (pd.DataFrame(x, columns=["F0", *FACTORS[1:]]), y), "did you mean 'F0'"),
        (lambda x, y: (pd.DataFrame(x, range(1, 41)), pd.DataFrame(y, range(2, 42))), "different indexes"),
    ],
)
def test_bad_input_is_named_and_leaves_the_stream_as_it_was(change, message):
    stream = ts.Stream(FACTORS, TARGETS, PERIOD)
    stream.update(*draw(0, 24))
    before = pickle.dumps(stream.state())
    with pytest.raises(ts.InputError, match=message):
        stream.update(*change(*draw(1, 40)))
    assert pickle.dumps(stream.state()) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: ts.fit(np.ones((10, 2)), np.ones(10), window=20),
            "10 increments came and a window needs 20",
        ),
        (lambda: ts.fit(np.ones((0, 2)), np.ones(0)), "0 increments came and a window needs 4"),
        (lambda: ts.Stream(FACTORS, ["AAPL", "B"], 100).estimate("APPL"), "did you mean 'AAPL'"),
        (lambda: ts.Stream(FACTORS, ["f1"], 100), "both a target and a factor"),
        (lambda: ts.Stream(["a", "a"], ["b"], 100), "more than once"),
        (lambda: ts.Stream(FACTORS, TARGETS, 100, method="poled"), "did you mean 'pooled'"),
        (lambda: ts.Stream(FACTORS, TARGETS, 100, memroy=3), "did you mean 'memory'"),
        (lambda: ts.Stream(FACTORS, TARGETS, 99.5), "whole number"),
    ],
)
def test_bad_settings_are_named(call, message):
    with pytest.raises(ts.InputError, match=message):
        call()


def test_views_keep_names_as_text():
    import matplotlib

    matplotlib.use("agg")
    x, y = draw(0)
    estimate = ts.fit(pd.DataFrame(x, columns=["<b>$\\x$", *FACTORS[1:]]), pd.Series(y[:, 0], name="<i>"))
    page = estimate._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page and "<i>" not in page
    figure = estimate.plot()
    figure.canvas.draw()
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["<b>$\\x$", "f1"]
    assert pickle.loads(pickle.dumps(estimate.summary())).table.equals(estimate.summary().table)


@pytest.mark.parametrize("reload", [False, True])
@pytest.mark.parametrize(
    ("built", "resized", "expected"), [(None, None, 30), (7, None, 7), (None, 8, 8), (7, 8, 8)]
)
def test_resize_keeps_a_window_that_was_given(built, resized, expected, reload):
    stream = ts.Stream(["a"], ["y"], 100, built)
    stream.resize(400, resized)
    if reload:
        stream = ts.Stream.from_state(stream.state())
    stream.resize(900)
    assert (stream.period, stream.window) == (900, expected)


def test_a_stream_lets_go_of_a_period_s_windows():
    x, y = draw(7, 350)
    stream = ts.Stream(range(x.shape[1]), ["y"], period=100)
    stream.update(x[:100], y[:100, 0])
    first = weakref.ref(stream._windower.windows[0])
    stream.update(x[100:150], y[100:150, 0])
    gc.collect()
    assert first() is None
