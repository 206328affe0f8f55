import numpy as np
import pandas as pd
import pytest
from pipeline_support import Recorder, sessions

import ted_stream as ts
from ted_stream.market.baskets.sums import basket_returns
from ted_stream.pipeline.replay import open_prices, sampled_periods
from ted_stream.sources.files import ReadOptions

STOCKS = [f"S{number}" for number in range(12)]


@pytest.fixture
def prices():
    times, rng = sessions("2024-01-08", "2024-01-12"), np.random.default_rng(0)
    moves = rng.normal(0, 1e-3, (len(times), 1)) + rng.normal(0, 1e-3, (len(times), 13)) * ([0] + [1] * 12)
    return pd.DataFrame(rng.uniform(50, 200, 13) * np.exp(moves.cumsum(0)), times, ["M", *STOCKS])


def sampled(prices, baskets, **choices):
    with open_prices(prices, ReadOptions(), {"targets": "BOOK", "baskets": baskets} | choices) as opened:
        (period,) = sampled_periods(*opened)
    return period.X, np.expm1(period.Y["BOOK"])


@pytest.mark.parametrize("weights", [{"S0": 0.6, "S1": 0.4}, {"S0": 1, "S1": -1}, {"S0": -2, "M": 0.5}])
def test_weights_add_simple_returns(prices, weights):
    X, book = sampled(prices, {"BOOK": weights})
    expected = prices.pct_change()[list(weights)] @ pd.Series(weights)
    np.testing.assert_allclose(book, expected[book.index], atol=1e-14)
    assert set(X) == set(prices) - set(weights)


def test_quantities_give_profit_over_gross_value(prices):
    held = pd.Series({"S0": 100, "S1": -250, "S2": 30})
    X, book = sampled(prices, {"BOOK": {"quantity": held}}, factors="M,S0")
    expected = (prices[held.index].diff() @ held) / (prices[held.index].shift() @ held.abs())
    np.testing.assert_allclose(book, expected[book.index], atol=1e-14)
    assert list(X) == ["M", "S0"]


def test_a_small_absent_member_is_stood_in_for_and_a_large_one_masks(prices):
    prices.iloc[10, 1] = prices.iloc[20, 2] = np.nan
    baskets = {"BOOK": {"S0": 0.05, "S1": 0.5, "S2": 0.45}}
    book, returns = sampled(prices, baskets)[1], prices.pct_change(fill_method=None)
    assert book.index[book.isna()].equals(prices.index[[20, 21]])
    assert book[prices.index[10]] == pytest.approx(returns[["S1", "S2"]].iloc[10] @ [0.5, 0.45] / 0.95)
    counts = ts.replay(prices, "BOOK", baskets=baskets).attrs["counts"]
    assert [count for kind, count in counts.items() if kind.startswith("basket")] == [2, 2]


@pytest.mark.parametrize(("quantity", "masked"), [(5, 0), (500, 30)])
def test_a_member_without_any_price_yet_is_judged_by_its_quantity(prices, quantity, masked):
    prices.iloc[:30, 1] = np.nan
    book = sampled(prices, {"BOOK": {"quantity": {"S0": quantity, "S1": 100, "S2": 100}}})[1]
    assert book.isna().sum() == masked


def test_dated_holdings_apply_from_their_time_in_the_zone_of_the_prices(prices):
    rows = [("2024-01-09", "S0", 1.0), ("2024-01-10 12:00", "S1", 0.5), ("2024-01-10 12:00", "S2", 0.5)]
    baskets = pd.DataFrame(rows, columns=["time", "symbol", "weight"]).assign(name="BOOK")
    book, returns = sampled(prices, baskets)[1], prices.pct_change()
    assert book[:"2024-01-08"].isna().all()
    for part, held in (
        (book["2024-01-09":"2024-01-10 12:00"], ["S0"]),
        (book["2024-01-10 12:05":], ["S1", "S2"]),
    ):
        np.testing.assert_allclose(part, returns.loc[part.index, held].mean(axis=1), atol=1e-14)


def test_a_member_s_jump_and_nights_reach_the_book_at_the_weights_before_them(prices):
    prices.iloc[100:, 1] *= 1.3
    held, recorder = pd.Series({"S0": 100, "S1": 100}), Recorder()
    ts.replay(prices, "BOOK", factors="M", baskets={"BOOK": {"quantity": held}}, observers={"r": recorder})
    value = prices[held.index] @ held
    squares, report = np.log(value).diff().to_numpy()[1:] ** 2, recorder.events[-1]
    assert report.jump_share[0] == pytest.approx(squares[99] / squares.sum(), rel=1e-5)
    assert report.overnight_share[0] == pytest.approx(squares[78::79].sum() / squares.sum(), rel=1e-5)
    assert report.gross_value[0] == pytest.approx(value.iloc[-1])


def test_a_basket_is_a_factor_too(prices):
    baskets = {"SPREAD": {"S1": 1, "S2": -1}, "BOOK": {"S1": 2, "S2": -2, "M": 1}}
    betas = ts.replay(prices, "BOOK", factors="M,SPREAD", baskets=baskets).set_index("factor")["beta"]
    assert betas.to_dict() == pytest.approx({"M": 1, "SPREAD": 2}, abs=0.01)


@pytest.mark.parametrize(
    ("baskets", "words"),
    [
        ({"BOOK": {"S0": 1, "ZZZ": 1, "YYY": 1}}, "unknown symbol 'ZZZ'.*YYY"),
        ({"BOOK": {"S0": 1}, "S3": {"S1": 1}}, "S3 is both a basket"),
        ({"BOOK": {"A": 1}, "A": {"S1": 1}}, "A is a basket"),
        ({"BOOK": dict.fromkeys(["M", *STOCKS], 1)}, "name the factors"),
        ({"S0": 1.0}, "baskets must be"),
    ],
)
def test_faults_are_named(prices, baskets, words):
    with pytest.raises(ts.InputError, match=words):
        ts.replay(prices, "BOOK", baskets=baskets)


def test_a_basket_does_not_depend_on_how_many_rows_come_at_once():
    rng = np.random.default_rng(0)
    returns, prices = rng.normal(0, 0.01, (50, 23)), rng.uniform(10, 100, (50, 23))
    returns[rng.random(returns.shape) < 0.02] = np.nan
    sizes = rng.uniform(0, 1, 46)
    table = np.array([0, 13, 23, 37, 46]), np.tile(np.arange(23), 2), sizes, np.array([False, True])
    whole = basket_returns(returns, prices, *table)[0]
    singly = [basket_returns(returns[[row]], prices[[row]], *table)[0] for row in range(50)]
    np.testing.assert_array_equal(whole, np.hstack(singly))
    expected = np.expm1(returns) @ (sizes[:23] * np.repeat([1, -1], [13, 10]))
    np.testing.assert_allclose(whole[0][~np.isnan(expected)], expected[~np.isnan(expected)], atol=1e-16)
