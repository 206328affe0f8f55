from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pipeline_support import panel, sessions

import ted_stream as ts
from ted_stream.estimator.refit.rows import WindowRows
from ted_stream.estimator.trading.followers import Choice, Followers, History

FACTORS, WINDOW = list("ABCDEFGH"), 20
TRUTH = np.array([1.0, -0.6, 0.4, 0.15, 0, 0, 0, 0])


def rows(count=1200, seed=0):
    rng = np.random.default_rng(seed)
    x = 1e-3 * (rng.normal(size=(count, 8)) + 0.7 * rng.normal(size=(count, 1)))
    return x, x @ TRUTH + rng.normal(0, 3e-4, count)


def new_stream(**options):
    return ts.Stream(FACTORS, ["y"], 400, WINDOW, missing="mask", **options)


@pytest.mark.parametrize("method", ["pooled", "paper"])
@pytest.mark.parametrize(("using", "at_most"), [(None, 2), ("B,C,D,E", 2), (["A", "C"], None), ("A", 5)])
def test_the_hedge_is_the_best_subset_s_least_squares(method, using, at_most):
    (x, y), stream = rows(400), new_stream(method=method)
    stream.update(x, y)
    allowed = [place for place, name in enumerate(FACTORS) if using is None or name in using]
    subsets = map(list, combinations(allowed, min(at_most or 9, len(allowed))))
    lines = min(subsets, key=lambda lines: np.linalg.lstsq(x[:, lines], y)[1])
    hedge = stream.hedge(using=using, at_most=at_most)
    assert np.flatnonzero(hedge).tolist() == lines
    np.testing.assert_allclose(hedge.iloc[lines], np.linalg.lstsq(x[:, lines], y)[0], atol=0.04)


def test_its_scores_are_those_of_the_hedges_held_and_it_seldom_trades():
    (x, y), stream = rows(), new_stream()
    held = [stream.hedge(at_most=3)]
    for first in range(0, len(x), WINDOW):
        stream.update(x[first : first + WINDOW], y[first : first + WINDOW])
        held.append(stream.hedge(at_most=3))
    assert held[0].name == "not ready"
    betas = np.array(held[1:])
    errors = y[WINDOW:] - (x[WINDOW:] * betas[:-1].repeat(WINDOW, axis=0)).sum(axis=1)
    changes = np.abs(np.diff(betas, axis=0)).sum(axis=1)
    assert stream.hedge_r2(at_most=3) == pytest.approx(1 - errors @ errors / (y[WINDOW:] @ y[WINDOW:]))
    assert stream.hedge_r2(windows=2, at_most=3) == pytest.approx(
        1 - sum(errors[-40:] ** 2) / sum(y[-40:] ** 2)
    )
    assert held[-1].attrs == pytest.approx({"r2": stream.hedge_r2(at_most=3), "turnover": changes.mean()})
    assert np.mean(changes[20:] == 0) > 0.6


def test_a_choice_is_saved_and_depends_neither_on_asking_nor_on_other_choices(tmp_path):
    (x, y), plain, busy = rows(600), new_stream(), new_stream()
    for stream in (plain, busy):
        stream.update(x[:110], y[:110])
        stream.hedge(using=["C", "A", "D"], at_most=2)
    plain.update(x[110:], y[110:])
    for first in range(110, 600, 70):
        busy.hedge(using="A,C,D")
        busy.save(tmp_path / "stream")
        busy = ts.Stream.load(tmp_path / "stream")
        busy.update(x[first : first + 70], y[first : first + 70])
    one, other = (stream.hedge(using="A,C,D", at_most=2) for stream in (plain, busy))
    assert one.equals(other) and one.attrs == other.attrs and one.attrs["r2"] > 0.3
    assert plain.hedge().equals(busy.hedge())


def test_useless_lines_stay_out_and_a_halted_one_is_replaced():
    (x, y), stream = rows(440), new_stream()
    stream.update(x[:400], y[:400])
    assert np.flatnonzero(stream.hedge(at_most=8)).tolist() == [0, 1, 2, 3]
    x[400:, 0] = np.nan
    stream.update(x[400:], y[400:])
    assert stream.hedge(at_most=8)["A"] == 0


def test_a_late_or_absent_target_is_not_taken_for_a_still_one():
    (x, y), stream = rows(800), new_stream()
    stream.hedge(at_most=4)
    y[:300] = y[500:700] = np.nan
    stream.update(x, y)
    np.testing.assert_allclose(stream.hedge(at_most=4), TRUTH, atol=0.06)


def test_after_a_large_trade_the_hedge_is_the_new_book_s():
    (x, y), stream = rows(450), new_stream()
    stream.hedge(at_most=1)
    stream.update(x[:410], y[:410])
    stream._forget("y")
    stream.update(x[410:], -2 * x[410:, 6])
    assert stream.hedge(at_most=1)["G"] == pytest.approx(-2, abs=0.02)


@pytest.mark.parametrize(
    ("choice", "words"),
    [({"using": ["Z"]}, "factor 'Z'"), ({"using": []}, "one instrument"), ({"at_most": 0}, "at_most")],
)
def test_a_bad_choice_is_refused(choice, words):
    with pytest.raises(ts.InputError, match=words):
        new_stream().hedge(**choice)


def test_the_table_gives_the_units_that_offset_a_book(tmp_path):
    prices = panel(sessions("2024-01-08", "2024-01-12"))
    book, out = {"BOOK": {"quantity": {"Y": 300, "A": -100}}}, tmp_path / "hedge.csv"
    options = {"baskets": book, "hedge_with": "A,B", "period": "week"}
    ts.replay(prices, "BOOK", hedge_out=out, **options)
    table = pd.read_csv(out, parse_dates=["time"])
    assert list(table) == ["time", "target", "instrument", "beta", "value", "units"]
    last = table[table["time"] == table["time"].max()].set_index("instrument")
    price = prices.loc[table["time"].max()]
    exposure = 300 * price["Y"] * np.array([1.5, -0.5]) - [100 * price["A"], 0]
    np.testing.assert_allclose(last["value"], -exposure, rtol=0.04)
    np.testing.assert_allclose(last["units"] * price[["A", "B"]], last["value"])
    for stop in (170, None):
        ts.replay(
            prices[:stop], "BOOK", hedge_out=tmp_path / "parts.csv", state=tmp_path / "state", **options
        )
    assert (tmp_path / "parts.csv").read_bytes() == out.read_bytes()


@pytest.mark.parametrize(("timed", "zeros", "beta"), [(False, 0, 1), (True, 0, 2), (False, 20, 2)])
def test_thinned_rows_are_believed_only_where_prices_are_plainly_stale(timed, zeros, beta):
    x = np.random.default_rng(0).normal(size=(40, 1))
    whole, x[:zeros] = WindowRows.plain(x / 100, x / 100), 0
    thinned = replace(WindowRows.plain(x[-15:], 2 * x[-15:]), realigned=(True,))
    windows = [SimpleNamespace(index=n, start=40 * n, stop=40 * n + 40) for n in range(2)]
    followers, choice = Followers(["x"], ["y"]), Choice(0, None, 1)
    followers.follow(choice, History(windows[:1], [whole], [0], np.ones((1, 1)), 10, 10))
    followers.advance(x, x, timed, History(windows, [whole, thinned], [0], np.ones((1, 1)), 10, 10))
    assert followers.betas(choice)[0] == pytest.approx(beta, abs=0.01)
