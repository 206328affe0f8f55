"""From a file of positions to a report on the book: its exposures in money, its risk and its hedge.

    python examples/book_report.py [PRICES POSITIONS]

Without arguments it first makes up both files: twelve stocks that follow a market and two sectors.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import ted_stream as ts


def make_up_files() -> tuple[str, str]:
    times = pd.date_range("2025-01-06", "2025-01-13", freq="5min", tz="UTC", name="time")
    rng = np.random.default_rng(1)
    market = rng.normal(0, 5e-4, len(times))
    returns = {"MARKET": market}
    for sector in ("TECH", "OIL"):
        returns[sector] = market + rng.normal(0, 5e-4, len(times))
        returns |= {f"{sector}{n}": returns[sector] + rng.normal(0, 5e-4, len(times)) for n in range(1, 7)}
    (100 * np.exp(pd.DataFrame(returns, times).cumsum())).to_csv("example_prices.csv")
    held = {f"{sector}{n}": size for sector, size in (("TECH", 1000), ("OIL", -400)) for n in range(1, 7)}
    pd.Series(held, name="quantity").rename_axis("symbol").to_csv("positions.csv")
    return "example_prices.csv", "positions.csv"


prices, positions = sys.argv[1:] or make_up_files()

book = Path(positions).stem  # a file without a column of names is one basket, named after it
ts.replay(
    prices, book, baskets=positions, period="week", hedge_size=2, hedge_out="hedge.csv", report="book.html"
)

hedges = pd.read_csv("hedge.csv")
print(hedges[hedges["time"] == hedges["time"].iloc[-1]].round(2).to_string(index=False))
print("The book's exposures, risk and hedge are in book.html.")
