"""Baskets and tradable hedges: known answers on the real panels, and the cost of mixing many baskets."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import ted_stream as ts
from benchmarks.harness import find_data, print_table, race
from benchmarks.hedge import split
from benchmarks.panels import CRYPTO, INDIA, LEVERAGED, US, Panel
from ted_stream.arrays import Floats
from ted_stream.estimator.trading.risk import risk_now
from ted_stream.market.baskets.mixer import Mixer
from ted_stream.market.increments import TickAges
from ted_stream.market.sampler import Sampler
from ted_stream.pipeline.replay import open_prices, sample
from ted_stream.sources.files import ReadOptions

LINES, BOOKS, MEMBERS = 3, 10, 20
FUNDS = ["SPY", "QQQ", "SMH", "XBI", "GDX", "KWEB"]


def leveraged(path: Path) -> None:
    baskets = {
        "GROWTH": {"QQQ": 1, "SPY": -1},
        "0.6 TQQQ - 0.4 SQQQ": {"TQQQ": 0.6, "SQQQ": -0.4},
        "0.5 TQQQ + 0.5 SQQQ": {"TQQQ": 0.5, "SQQQ": 0.5},
    }
    betas = ts.replay(path, list(baskets)[1:], factors="SPY,GROWTH", baskets=baskets)
    spans = betas.groupby(["target", "factor"])["beta"].agg(["min", "max"]).reset_index()
    print_table("Monthly betas of known baskets", list(spans), spans.to_numpy().tolist())


class _Weeks(ts.Observer):
    """Each week's simple betas on SPY, and each book's volatility as the page gives it at the week's end."""

    def __init__(self, books: list[str]) -> None:
        self.books, self.weeks = books, []

    def attach(self, monitor: ts.Monitor) -> None:
        self.stream = monitor.stream

    def notify(self, event: object) -> None:
        if isinstance(event, ts.PeriodReport) and event.complete:
            betas = pd.Series(event.simple_beta[:, event.factors.index("SPY")], event.targets)
            predicted = [risk_now(self.stream.current(book)).volatility for book in self.books]
            self.weeks.append((event.start, event.end, betas, predicted))


def random_books(path: Path) -> None:
    returns, rng = US.increments(), np.random.default_rng(0)
    funds = [*FUNDS, *(name for name in returns if name.startswith("XL"))]
    whole = returns.columns[returns.notna().mean() > 0.99]
    stocks = [name for name in whole if name not in (*LEVERAGED, *funds)]
    books = {}
    for number in range(2 * BOOKS):
        weights = rng.dirichlet(np.ones(MEMBERS)) * (np.resize([1, -1], MEMBERS) if number >= BOOKS else 1)
        books[f"book {number}"] = pd.Series(weights, rng.choice(stocks, MEMBERS, replace=False))
    seen = _Weeks(list(books))
    ts.replay(path, [*books, *stocks], factors=funds, baskets=books, period="week", observers={"weeks": seen})
    gaps, ratios = [], []
    for (*_, betas, predicted), (start, end, *_) in zip(seen.weeks, seen.weeks[1:], strict=False):
        ahead = np.expm1(returns[start:end].fillna(0))
        gaps.append([betas[name] - betas[held.index] @ held for name, held in books.items()])
        ratios.append(
            np.divide(predicted, [np.sqrt(((ahead[w.index] @ w) ** 2).mean()) for w in books.values()])
        )
    table = []
    for kind, part in (("long only", slice(BOOKS)), ("long-short", slice(BOOKS, None))):
        gap, ratio = np.abs(np.array(gaps)[:, part]), np.array(ratios)[:, part]
        table.append(
            [kind, np.median(gap), np.quantile(gap, 0.95), np.median(ratio), np.median(abs(ratio - 1))]
        )
    header = [
        "books",
        "beta less members', median",
        "95th centile",
        "predicted / next week's volatility",
        "median miss",
    ]
    print_table(f"Random books of {MEMBERS} symbols, week by week", header, table)


def forward_selection(x: Floats, y: Floats) -> Floats:
    """(targets, factors), with `LINES` factors for each target."""
    gram, betas = x.T @ x, np.zeros((y.shape[1], x.shape[1]))
    for beta, cross in zip(betas, y.T @ x, strict=True):
        lines: list[int] = []
        for _ in range(LINES):
            explained = np.linalg.solve(gram[np.ix_(lines, lines)], gram[lines])
            left = np.diagonal(gram) - (gram[lines] * explained).sum(axis=0)
            left = np.where(left > 1e-9 * np.diagonal(gram), left, np.inf)
            lines.append(int(np.argmax((cross - cross[lines] @ explained) ** 2 / left)))
        beta[lines] = np.linalg.solve(gram[np.ix_(lines, lines)], cross[lines])
    return betas


def hedges(panels: tuple[Panel, ...] = (US, INDIA, CRYPTO)) -> None:
    table = []
    for panel in panels:
        x, y = split(panel)
        targets, known = [f"y{t}" for t in range(y.shape[1])], np.nan_to_num(x)
        stream = ts.Stream(range(x.shape[1]), targets, panel.period, missing="mask")
        held, errors, squares = [], [], []
        for first in range(0, len(x), stream.window):
            ours = np.array([stream.hedge(target, at_most=LINES) for target in targets])
            past, ahead = slice(first - panel.period, first), slice(first, first + stream.window)
            if past.start >= 0:
                held.append([ours, forward_selection(known[past], y[past])])
                errors.append([((y[ahead] - known[ahead] @ each.T) ** 2).sum(axis=0) for each in held[-1]])
                squares.append([(y[ahead] ** 2).sum(axis=0)])
            stream.update(x[ahead], y[ahead])
        by_window = np.nanmean(1 - np.array(errors) / np.where(squares, squares, np.nan), axis=(0, 2))
        overall = (1 - np.sum(errors, axis=0) / np.sum(squares, axis=0)).mean(axis=1)
        turnover = np.abs(np.diff(held, axis=0)).sum(axis=3).mean(axis=(0, 2))
        pairs = (f"{ours:.4f} / {theirs:.4f}" for ours, theirs in (by_window, overall, turnover))
        table.append([panel.name, *pairs, turnover[0] / turnover[1]])
    header = ["panel", "mean R² of a window", "R² of all windows", "turnover", "ratio"]
    print_table(f"at_most={LINES} / forward selection on the trailing period", header, table)


def cost(members: int, symbols: int = 3000, baskets: int = 272, rows: int = 780) -> None:
    """Each basket is long half of its members and short the others. One bar in 500 is missing."""
    rng, names = np.random.default_rng(0), [f"S{number}" for number in range(symbols)]
    times = pd.date_range("2025-01-06", periods=rows, freq="1min", tz="UTC", name="time")
    prices = pd.DataFrame(100 * np.exp(rng.normal(0, 1e-3, (rows, symbols)).cumsum(0)), times, names).round(2)
    bars = prices.stack().rename_axis(["time", "symbol"]).rename("price").reset_index()
    bars = bars[rng.random(len(bars)) > 0.002]
    sides = np.resize([1.0, -1.0], members) / (members / 2)
    held = {f"B{n}": pd.Series(sides, rng.choice(names, len(sides), replace=False)) for n in range(baskets)}
    choices, table = {"targets": "S0", "every": "1min", "period": "day"}, []
    with open_prices(prices, ReadOptions(), choices | {"baskets": held, "factors": list(held)}) as (
        source,
        mixed,
    ):
        sampler, differencer = Sampler(mixed.sampling, len(mixed.symbols)), mixed.timeline().differencer
        batches = [each for ticks in source.batches(mixed.symbols) for each in sampler.push(ticks)]
    pieces = []
    for samples in batches:
        intervals = differencer.update(samples)[0]
        ages = np.zeros((intervals.keep.sum(), len(mixed.symbols)))
        pieces.append((intervals, samples.price, [], TickAges(ages, ages, ages[:, 0] > 0)))
    mixer = Mixer(mixed.baskets, mixed.symbols, mixed.factors, mixed.targets)

    def read(path: Path) -> None:
        with open_prices(path, ReadOptions(), choices) as (source, settings):
            list(sample(source, settings, settings.timeline()))

    with tempfile.TemporaryDirectory() as folder:
        bars.to_csv(Path(folder, "bars.csv"), index=False)
        bars.to_parquet(Path(folder, "bars.parquet"))
        peers = {path.name: lambda path=path: read(path) for path in sorted(Path(folder).iterdir())}
        peers["mixing"] = lambda: [mixer.mix(*piece) for piece in pieces]
        seconds = race(peers, rounds=3, clock=time.process_time)
    table = [[name, seconds[name], seconds["mixing"] / seconds[name] * 100] for name in list(peers)[:-1]]
    header = ["one-minute bars", "CPU s to read and sample", "mixing, % of that"]
    print_table(f"{baskets} baskets of {len(sides)} members over {symbols:,} symbols", header, table)


def main() -> None:
    cost(100)
    cost(600)
    if (path := find_data("panels/us_2025.parquet")) is not None:
        leveraged(path)
        random_books(path)
        hedges()


if __name__ == "__main__":
    main()
