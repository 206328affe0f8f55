"""The tests of change, on made-up windows whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import ted_stream as ts
from ted_stream.storage.archive import read_state, write_state

ROWS, STDERR = 40, 0.03


def detector(factors=20, targets=1, **rules):
    stream = ts.Stream([f"x{j}" for j in range(factors)], [f"y{t}" for t in range(targets)], ROWS**2)
    return ts.Detector(stream, **rules)


def windows(path, factors=20, targets=1, *, seed=0, noise=STDERR, left=None):
    """The first factor's beta follows `path`, and the others are 0. `left` is what the hedge leaves."""
    rng, shape = np.random.default_rng(seed), (targets, factors)
    for index, level in enumerate(path):
        beta = rng.normal(0, noise, shape)
        beta[:, 0] += level
        stderr = STDERR * np.sqrt(rng.chisquare(ROWS / 3, shape) / (ROWS / 3))
        error = (0.1 if left is None else left[index]) * rng.lognormal(0, 0.2, targets)
        span = index * ROWS, (index + 1) * ROWS
        yield ts.WindowClosed(
            index, 0, *span, None, beta, stderr, np.full(shape, ROWS), error, np.ones(targets), {}
        )


def steps(*levels, each=40):
    return np.repeat(levels, each).astype(float)


@pytest.mark.parametrize(
    ("before", "after", "kind", "words"),
    [
        (1, 1.5, "shift", "rose"),
        (1, 0.5, "shift", "fell"),
        (0.5, -0.5, "shift", "fell"),
        (0, 0.5, "enter", "entered"),
        (-0.5, 0, "leave", "left"),
    ],
)
def test_a_change_is_announced_once_with_what_when_from_and_to(before, after, kind, words):
    (alert,) = detector().update(windows(steps(before, after, after)))
    assert (alert.kind, alert.target, alert.factor) == (kind, "y0", "x0")
    assert alert.window in (40, 41)
    assert alert.before == pytest.approx(before, abs=0.06)
    assert alert.after == pytest.approx(after, abs=0.25)
    assert words in str(alert)


def test_a_shift_inside_a_window_is_one_alert():
    assert len(detector().update(windows([*steps(1), 1.5, *steps(2)]))) == 1


def test_a_move_that_is_undone_is_announced_both_ways():
    up, down = detector().update(windows([*steps(1), 2, *steps(1)]))
    assert (round(up.after), round(down.after)) == (2, 1)


def test_a_factor_that_soon_comes_back_is_announced_once():
    alerts = detector().update(windows([*steps(1, each=60), 0, 0, 0, *steps(1, each=20)]))
    assert [alert.kind for alert in alerts] == ["leave", "enter"]


def test_a_factor_that_creeps_in_and_out_is_noticed():
    path = np.interp(np.arange(900), [0, 60, 360, 500, 800], [0, 0, 0.4, 0.4, 0])
    assert [alert.kind for alert in detector().update(windows(path))] == ["enter", "leave"]


@pytest.mark.parametrize("factors", [2, 150])
def test_false_alarms_stay_within_the_setting_whatever_the_number_of_factors(factors):
    def rate(setting):
        found = detector(factors, 20, false_alarms=setting, min_shift=0)
        return len(found.update(windows(np.ones(4 * ROWS), factors, 20))) / (4 * 20)

    assert rate(0.05) <= 0.05
    assert 0 < rate(2) <= 2


def test_a_beta_that_scatters_more_than_its_stderr_says_does_not_flood():
    alerts = detector(20, 20).update(windows(np.ones(5 * ROWS), 20, 20, noise=4 * STDERR))
    assert len(alerts) / (5 * 20) < 0.3


def test_min_shift_silences_a_small_change():
    assert not detector(min_shift=0.7).update(windows(steps(2, 2.4)))


def test_windows_without_an_estimate_are_passed_over():
    given = list(windows(np.ones(80)))
    for window in given[30:50]:
        window.beta[0, :2], window.stderr[0, :2], window.increments[0, :2] = (0, np.nan), (np.inf, np.nan), 0
    assert detector(limits="y0:x0=0.5..").update(given) == []


def test_a_limit_is_announced_once_and_then_resolved():
    found = detector(limits=["*:*=-3..3", "y0:x0=0.5..1.2"], min_shift=9)
    given = list(windows(steps(1, 1.5, 1.2, 1, 0.2)))
    alerts = found.update(given[:80])
    assert found.breaches == [("y0", "x0")]
    alerts += found.update(given)
    assert [(a.kind, a.limit, a.resolved) for a in alerts] == [
        ("limit", 1.2, False),
        ("limit", 1.2, True),
        ("limit", 0.5, False),
    ]
    assert alerts[0].before <= 1.2 < alerts[0].after


def test_a_beta_that_starts_beyond_its_limit_is_announced():
    (alert,) = detector(limits="y0:x0=..0.5").update(windows(steps(1)))
    assert (alert.before, alert.window) == (None, 3)


def test_a_limit_may_name_symbols_that_hold_colons():
    stream = ts.Stream(["NYSE:A", "B"], ["FX:EUR=X"], ROWS**2)
    (alert,) = ts.Detector(stream, limits="FX:EUR=X:NYSE:A=-1..0.5").update(windows(steps(1), 2))
    assert (alert.target, alert.factor) == ("FX:EUR=X", "NYSE:A")


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        *(
            ({"limits": text}, "is written")
            for text in ("y0:x0", "x0=1..2", "y0:x0=..", "y0:x0=nan..", "y0:x0=1...2")
        ),
        ({"limits": "y0:x0=2..1"}, "lower bound"),
        ({"limits": "y0:X1=1..2"}, "did you mean 'x1'"),
        ({"limits": "q:x0=1..2"}, "unknown target"),
        ({"false_alarms": 0}, "false-alarms"),
        ({"min_shift": float("nan")}, "min-shift"),
        ({"min_r2": 80}, "min-r2"),
    ],
)
def test_bad_rules_are_refused(rules, words):
    with pytest.raises(ts.InputError, match=words):
        detector(**rules)


def test_a_hedge_that_fails_is_announced_and_one_bad_window_is_not():
    left = [*steps(0.1, each=20), 0.9, *steps(0.1, 0.6, 0.1, each=20)]
    fell, recovered = detector().update(windows(np.ones(len(left)), left=left))
    assert (fell.kind, fell.window, fell.resolved, recovered.resolved) == ("hedge", 42, False, True)
    assert (fell.before, fell.after) == pytest.approx((0.9, 0.4), abs=0.15)


def test_a_floor_catches_a_hedge_that_decays_slowly():
    left = np.geomspace(0.1, 0.8, 200)
    assert not detector().update(windows(np.ones(200), left=left))
    assert {(a.kind, a.limit) for a in detector(min_r2=0.5).update(windows(np.ones(200), left=left))} == {
        ("hedge", 0.5)
    }


@pytest.mark.parametrize("cut", [0, 3, 41, 42, 100])
def test_a_restored_detector_goes_on_as_if_unbroken(cut, tmp_path):
    rules = {"limits": "y0:x0=..1.2", "min_r2": 0.7}
    given = list(windows(steps(1, 2, 0), left=steps(0.1, 0.6, 0.1)))
    first, second = detector(**rules), detector(**rules)
    alerts = first.update(given[:cut])
    write_state(tmp_path / "state", first.state())
    second.restore(read_state(tmp_path / "state"))
    assert alerts + second.update(given) == detector(**rules).update(given)


def alerts_after_a_drop_in_x1(method):
    sample = ts.simulate(2500, 20, seed=1, beta="constant", jumps=False)
    y = sample.y - (np.arange(2500) >= 1500) * sample.X["x1"]
    stream = ts.Stream(sample.X.columns, ["y"], 2500, **method)
    return ts.Detector(stream).update(stream.update(sample.X, y))


PAPER = {"method": "paper", "c_tau": 2}


@pytest.mark.parametrize("method", [{}, PAPER])
def test_a_jump_on_a_bare_stream_is_flagged(method):
    alerts = alerts_after_a_drop_in_x1(method)
    assert [(a.kind, 30 <= a.window < 33) for a in alerts if a.factor == "x1"] == [("shift", True)]


@pytest.mark.parametrize("method", [{}, PAPER])
def test_a_jump_on_a_bare_stream_raises_no_other_alert(method):
    assert len(alerts_after_a_drop_in_x1(method)) == 1


def test_a_spliced_fund_is_flagged_within_a_trading_day(market_data):
    prices = pd.read_parquet(market_data / "panels" / "us_2025.parquet")
    prices = (prices.set_index("time") if "time" in prices else prices).loc[:"2025-07-31"].ffill()
    splice = pd.Timestamp("2025-07-15 09:30", tz="America/New_York")
    since = prices["QQQ"][:splice].iloc[-1] / prices["QQQ"]
    prices["SPLICED"] = prices["TQQQ"] * since.where(prices.index > splice, 1.0)
    found = []
    factors = ["QQQ", "SPY", "XLK", "SMH", "AAPL", "MSFT", "NVDA", "AMZN", "XLF", "XLE"]
    ts.replay(
        prices, "SPLICED", factors=factors, observers={"alerts": ts.Alerts(found.append, kinds="shift")}
    )
    assert [(alert.factor, alert.time.date()) for alert in found] == [("QQQ", splice.date())]
