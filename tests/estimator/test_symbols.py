import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ted_stream as ts

METHODS = ["pooled", "paper"]
RNG = np.random.default_rng(5)
X = pd.DataFrame(RNG.normal(0, 1e-3, (800, 8)) + RNG.normal(0, 1e-3, (800, 1)), columns=list("abcdefgh"))
Y = pd.DataFrame(RNG.normal(0, 5e-4, (800, 3)), columns=list("xyz"))
Y += np.column_stack([1.5 * X["a"] - X["c"], 0.8 * X["b"], X["h"]])
CUT = 290  # inside a window


def fed(factors, targets, method, stop=CUT):
    stream = ts.Stream(list(factors), list(targets), 400, method=method)
    return carried_on(stream, 0, stop)


def carried_on(stream, start=CUT, stop=800):
    stream.update(X[list(stream.factors)][start:stop], Y[list(stream.targets)][start:stop])
    return stream


def readings(stream, target):
    estimates = stream.estimate(target), stream.rolling(target)
    columns = [getattr(each, name) for each in estimates for name in ("beta", "debiased", "stderr")]
    return np.array([*columns, stream.hedge(target), stream.current(target).beta])


@pytest.mark.parametrize("method", METHODS)
def test_adding_or_dropping_a_target_moves_no_other(method):
    changed, plain = fed("abcdefgh", "xy", method), fed("abcdefgh", "y", method)
    changed.add(targets="z")
    changed.drop("x")
    assert_array_equal(readings(changed, "y"), readings(plain, "y"))
    assert not changed.estimate("z").ready and changed.hedge("z").name == "not ready"
    assert_array_equal(readings(carried_on(changed), "y"), readings(carried_on(plain), "y"))
    assert changed.estimate("z").beta["h"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_a_newcomer_is_a_symbol_that_was_absent_until_it_came(method):
    added = fed("abcdefg", "xy", method)
    added.add(factors=["h"], targets=["z"])
    assert np.isnan(added.estimate("x").debiased["h"]) and added.estimate("x").increments["h"] == 0
    masked = ts.Stream(X.columns, Y.columns, 400, method=method, missing="mask")
    masked.update(X[:CUT].assign(h=np.nan), Y[:CUT].assign(z=np.nan))
    for stream in (added, masked):
        carried_on(stream, stop=400)
    for target in "xz":
        ours, theirs = added.estimate(target), masked.estimate(target)
        assert_array_equal(ours.increments, theirs.increments)
        assert_allclose((ours.debiased - theirs.debiased) / theirs.stderr, 0, atol=0.2)
        assert_allclose(added.hedge(target), masked.hedge(target), atol=0.02)


def test_a_new_factor_that_mattered_all_along_gets_its_whole_beta_at_once():
    stream = fed("abcdefg", "z", "pooled")
    stream.add("h")
    estimate = carried_on(stream, stop=400).estimate()
    assert estimate.beta.to_dict() == pytest.approx(dict.fromkeys("abcdefg", 0) | {"h": 1}, abs=0.08)
    assert estimate.simple_beta["a"] == pytest.approx(
        X["a"][:400] @ Y["z"][:400] / (X["a"][:400] ** 2).sum(), abs=0.03
    )


def test_a_dropped_factor_hands_its_hedge_to_the_others_and_takes_nothing_else():
    stream = fed("abcdefgh", "xy", "pooled")
    before = stream.estimate("x").debiased
    stream.drop(["b"])
    assert_array_equal(stream.estimate("x").debiased, before.drop("b"))
    rest = X[list(stream.factors)]
    assert_allclose(stream.hedge("y"), np.linalg.lstsq(rest[:CUT], Y["y"][:CUT])[0], atol=0.08)
    assert carried_on(stream).estimate("x").beta[["a", "c"]].tolist() == pytest.approx([1.5, -1], abs=0.08)


def test_the_market_may_be_dropped():
    for market in ("d", None):
        stream = carried_on(ts.Stream(X.columns, ["x"], 400, market=market), 0, CUT)
        gone = stream.estimate().market
        stream.drop(gone)
        assert stream.estimate().market in set(X.columns) - {gone}


def test_a_detector_follows_its_stream():
    stream = ts.Stream(list("abcdefg"), ["x", "y"], 400)
    detector = ts.Detector(stream, limits=["x:a=..1", "y:b=..0.3", "*:c=-0.5..", "*:d=..9"])
    detector.update(stream.update(X[list(stream.factors)][:CUT], Y[["x", "y"]][:CUT]))
    assert detector.breaches == [("x", "a"), ("x", "c"), ("y", "b")]
    stream.add("h", "z")
    stream.drop(["y", "a", "d"])
    assert detector.breaches == [("x", "c")]
    alerts = detector.update(stream.update(X[list(stream.factors)][CUT:], Y[["x", "z"]][CUT:]))
    assert not [each for each in alerts if each.kind == "limit" and not each.resolved and each.target == "z"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda stream: stream.add(factors="a"), "'a' is a factor already"),
        (lambda stream: stream.add(factors=["q", "x"]), "'x' is a target already"),
        (lambda stream: stream.add(factors="q", targets="q"), "both a target and a factor"),
        (lambda stream: stream.add(targets=["q", "q"]), "more than once"),
        (lambda stream: stream.drop(["a", "B"]), "did you mean 'b'"),
        (lambda stream: stream.drop(["a", "b"]), "no factor"),
        (lambda stream: stream.drop("x"), "no target"),
    ],
)
def test_a_refused_change_changes_nothing(change, words):
    stream = fed("ab", "x", "pooled", 50)
    with pytest.raises(ts.InputError, match=words):
        change(stream)
    assert (stream.factors, stream.targets, stream.rows) == (("a", "b"), ("x",), 50)
