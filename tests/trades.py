"""Trades at random times, with bounce, of symbols whose true betas are known."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2025-03-03 00:00:00.25", tz="UTC")


def trades(gaps, seconds=43_200, seed=0, bounce=0.5):
    """A long table. Factors A and B correlate by 0.6; each other symbol has a beta of 1 on A and an R² of 0.8."""
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((2, seconds))
    parts = []
    for name, gap in gaps.items():
        own = np.random.default_rng([seed, *name.encode()])
        moves = {"A": a, "B": 0.6 * a + 0.8 * b}.get(name, a + 0.5 * own.standard_normal(seconds))
        at = np.flatnonzero(own.random(seconds) < 1 / gap)
        level = 1e-4 * (moves.cumsum()[at] + bounce * own.choice([-1, 1], len(at)))
        time = START + pd.to_timedelta(at, "s")
        parts.append(pd.DataFrame({"time": time, "symbol": name, "price": 100 * np.exp(level)}))
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


def increments(table, every):
    """Previous-tick increments, which no longer tell when anything traded."""
    prices = table.pivot(index="time", columns="symbol", values="price")
    return np.log(prices.resample(every, closed="right", label="right").last().ffill()).diff().dropna()
