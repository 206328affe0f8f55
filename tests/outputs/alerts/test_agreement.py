"""Alerts on real streams say what `Stream.current` shows."""

import numpy as np
import pytest

import ted_stream as ts

PERIOD, WINDOW, P = 900, 30, 10
NAMES = [f"x{j}" for j in range(P)]


def market(seed=0, rows=3 * PERIOD):
    rng = np.random.default_rng(seed)
    return 0.01 * (rng.normal(size=(rows, P)) + rng.normal(size=(rows, 1))), 0.004 * rng.normal(size=rows)


def watched(x, y, **rules):
    """After each window: its alerts, the open breaches, and `current`."""
    stream = ts.Stream(NAMES, ["y"], PERIOD, market="x9")
    detector = ts.Detector(stream, **rules)
    for start in range(0, len(x), WINDOW):
        alerts = detector.update(stream.update(x[start : start + WINDOW], y[start : start + WINDOW]))
        yield alerts, detector.breaches, stream.current()


def test_a_breach_is_open_whenever_the_beta_shown_is_clearly_beyond_and_never_when_clearly_inside():
    x, noise = market()
    y = (1 + 0.6 * np.sin(np.arange(len(x)) / 200)) * x[:, 0] + noise
    limits, bounds, alerts = ["y:x0=..1.1", "*:@market=..0.5"], {"x0": 1.1, "@market": 0.5}, []
    for raised, breaches, now in watched(x, y, limits=limits):
        shown = {"x0": (now.beta["x0"], now.stderr["x0"]), "@market": now.market_beta()}
        for factor, (beta, stderr) in shown.items():
            if abs(beta - bounds[factor]) > 2 * stderr:
                assert (("y", factor) in breaches) == (beta > bounds[factor])
        assert all((alert.after, alert.stderr) == shown[alert.factor] for alert in raised)
        alerts += raised
    assert {(a.factor, a.resolved) for a in alerts if a.kind == "limit"} == {
        (factor, resolved) for factor in bounds for resolved in (False, True)
    }
    assert any("y: market beta crossed the limit of 0.5" in str(alert) for alert in alerts)

    stream = ts.Stream(NAMES, ["y"], PERIOD, market="x9")
    detector = ts.Detector(stream, limits=limits)
    assert detector.update(stream.update(x, y)) == alerts
    assert detector.bounds == {("y", factor): (-np.inf, high) for factor, high in bounds.items()}


def test_a_star_does_not_bound_the_market_beta():
    x, noise = market(rows=PERIOD)
    *_, (_, breaches, now) = watched(x, x[:, :4].sum(axis=1) + noise, limits="*:*=..1.5")
    assert now.market_beta()[0] > 1.7 and breaches == []


@pytest.mark.parametrize(("factor", "step", "kind"), [(0, 0.6, "shift"), (0, -1, "leave"), (4, 0.6, "enter")])
def test_a_step_is_announced_with_the_beta_shown(factor, step, kind):
    x, noise = market(rows=2 * PERIOD)
    y = x[:, 0] + noise + step * (np.arange(len(x)) >= 1200) * x[:, factor]
    ((alert, now),) = [(a, now) for raised, _, now in watched(x, y) for a in raised if a.kind != "hedge"]
    assert (alert.kind, alert.factor, alert.after) == (kind, NAMES[factor], now.beta.iloc[factor])
    assert alert.before == pytest.approx(float(factor == 0), abs=0.1)


def test_stand_ins_that_give_way_raise_nothing():
    rng = np.random.default_rng(0)
    common = rng.normal(size=(3 * PERIOD, 1))
    x, y = 0.01 * (common + 0.2 * rng.normal(size=(len(common), P))), 0.01 * common[:, 0]
    seen = list(watched(x, y + 0.02 * rng.normal(size=len(y))))
    assert len({tuple(now.beta != 0) for _, _, now in seen[30:]}) > 3
    assert not any(raised for raised, _, _ in seen)


def test_jumps_in_prices_are_no_hedge_alert_and_a_broken_hedge_is():
    x, noise = market()
    y = x[:, 0] + noise
    y[1205:1300:WINDOW] += 0.2
    x[1505:1600:WINDOW, 0] += 0.2
    y[2100:] += 5 * noise[2100:]
    alerts = [alert for raised, _, _ in watched(x, y, min_r2=0.5) for alert in raised]
    assert min(alert.window for alert in alerts if alert.kind == "hedge") in (71, 72)
