"""A book's cards, against plain sums of its prices."""

import re

import numpy as np
import orjson
import pandas as pd
import pytest
from pipeline_support import panel, sessions
from watching_support import MARKUP, command

import ted_stream as ts

PRICES = panel(sessions("2024-01-08", "2024-01-17")).rename(columns={"B": MARKUP})
TRADE = PRICES.index[400]
HOLDINGS = pd.DataFrame(
    [(None, "C", 500), (TRADE, "Y", 3000), (TRADE, "D", -1000)], columns=["time", "symbol", "quantity"]
)
LAST = PRICES.iloc[-1]
EXPOSURES = np.array([4500 * LAST["Y"], -1500 * LAST["Y"], 0, -1000 * LAST["D"]])


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path, groups = tmp_path_factory.mktemp("book") / "book.html", {"A": "One", MARKUP: "One", "D": "Two"}
    factors = list(PRICES)[:4]
    ts.replay(PRICES, "book", factors=factors, baskets=HOLDINGS, market="A", report=path, groups=groups)
    return path


def test_the_figures_are_those_of_the_book_since_its_trade(report):
    data = orjson.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', report.read_text("utf-8"))[1])
    book = data["targets"][0]["book"]
    assert book["gross"] == pytest.approx(3000 * LAST["Y"] + 1000 * LAST["D"])
    assert (book["long"], book["short"], book["since"]) == (1, 1, TRADE.timestamp())
    money = {factor: beta * book["gross"] for factor, beta, _ in book["exposures"]}
    assert money == pytest.approx({factor: EXPOSURES[factor] for factor in (0, 1, 3)}, rel=0.06)
    profit = PRICES[TRADE:].diff() @ [0, 0, 0, -1000, 3000]
    assert book["volatility"] * book["gross"] == pytest.approx(profit.std(), rel=0.06)
    parts = dict(book["parts"])
    assert parts["Two"] == pytest.approx(EXPOSURES[3] ** 2 / (EXPOSURES @ EXPOSURES), abs=0.03)
    assert sum(parts.values()) + book["specific"] == pytest.approx(1)
    hedge = {factor: -value for factor, _, value, _ in book["hedge"]["lines"]}
    assert hedge == pytest.approx(money, rel=0.06)


def test_the_box_answers_what_a_move_would_do(report):
    from outputs.dashboard.test_browser import expect, opened

    with opened(report.as_uri()) as page:
        expect(page.locator("#book-hedge")).to_contain_text(f"Long {MARKUP}")
        expect(page.locator("#shock-answer")).to_contain_text("Lose")
        page.select_option("#shock-factor", MARKUP)
        page.fill("#shock-size", "-10")
        gain = re.match(r"Gain ([\d.]+)k", page.locator("#shock-answer").inner_text())
        returns = PRICES[TRADE:].pct_change().dropna().to_numpy()[:, :4]
        alone = np.polyfit(returns[:, 1], returns @ EXPOSURES, 1)[0]
        assert 1000 * float(gain[1]) == pytest.approx(-0.1 * alone, rel=0.25)
        assert (page.said, page.locator("img").count()) == ([], 0)


def test_the_terminal_gives_money_and_units(tmp_path, capsys):
    PRICES.to_csv(tmp_path / "prices.csv")
    (tmp_path / "fund.csv").write_text("Ticker;Qty\nY;3000\n")
    flags = "--target", "fund", "--baskets", tmp_path / "fund.csv", "--hedge-with", "A"
    assert command("replay", tmp_path / "prices.csv", *flags) == 0
    printed = capsys.readouterr().out
    assert f"gross value {3000 * LAST['Y']:,.0f}" in printed
    units = float(re.search(r"hedge now: short ([\d,]+) A;", printed)[1].replace(",", ""))
    assert units == pytest.approx(EXPOSURES[0] / LAST["A"], rel=0.06)
