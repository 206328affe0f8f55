"""Known betas planted on real factors: forty small ones, or three large ones.

Each target is a weighted sum of randomly chosen members of a panel, plus noise that follows the market's
volatility and leaves an R² of 0.4. Every period of every target counts, the first one too.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import ted_stream as ts
from benchmarks.harness import print_table
from benchmarks.panels import CRYPTO, INDIA, US, Panel
from ted_stream.arrays import Floats

TARGETS, R2 = 14, 0.4


def plant(x: pd.DataFrame, members: int, targets: int, seed: int) -> tuple[Floats, Floats]:
    """The true betas (targets, p) and the targets' increments (n, targets)."""
    rng, values = np.random.default_rng([seed, members]), x.fillna(0).to_numpy()
    liquid = np.flatnonzero((x.notna().mean() > 0.99) & ((x != 0).mean() > 0.5))
    truth = np.zeros((targets, x.shape[1]))
    for row in truth:
        row[rng.choice(liquid, members, replace=False)] = rng.uniform(0.5, 1.5, members) / members
    signal = values @ truth.T
    level = np.abs(values[:, liquid] / values[:, liquid].std(axis=0)).mean(axis=1, keepdims=True)
    noise = level * rng.standard_normal(signal.shape)
    return truth, signal + noise * np.sqrt((1 / R2 - 1) * signal.var(axis=0) / noise.var(axis=0))


def periods(x: pd.DataFrame, y: Floats, period: int) -> Iterator[tuple[Floats, list[ts.Estimate]]]:
    """Each whole period's factor increments and estimates."""
    stream = ts.Stream(x.columns, [f"y{t}" for t in range(y.shape[1])], period, missing="mask")
    for event in stream.update(x.to_numpy(), y):
        if isinstance(event, ts.PeriodClosed):
            yield x[event.start : event.stop].fillna(0).to_numpy(), list(event.estimates.values())


def measure(
    x: pd.DataFrame, period: int, members: int, targets: int = TARGETS, seed: int = 0
) -> pd.DataFrame:
    """A row for each period and target."""
    truths, y = plant(x, members, targets, seed)
    volatile = (x.std() > x.std().median() / 5).to_numpy()  # a beta on a stablecoin has an error near 1
    rows = []
    for values, estimates in periods(x, y, period):
        for truth, estimate in zip(truths, estimates, strict=True):
            beta, significant = estimate.beta.fillna(0).to_numpy(), estimate.significant.to_numpy()
            lower, upper = estimate.total(estimate.debiased.dropna().index).conf_int()
            covered = (estimate.conf_int()["lower"] <= truth) & (truth <= estimate.conf_int()["upper"])
            rows.append(
                {
                    "signal lost": np.var(values @ (beta - truth)) / np.var(values @ truth),
                    "sum of debiased / truth": estimate.debiased.sum() / truth.sum(),
                    "without pegged factors": estimate.debiased[volatile].sum() / truth[volatile].sum(),
                    "true betas covered": covered[truth != 0].mean(),
                    "zeros covered": covered[(truth == 0) & estimate.debiased.notna()].mean(),
                    "any false significant": significant[truth == 0].any(),
                    "stand-ins": np.count_nonzero(beta[~significant]),
                    "of them not planted": np.count_nonzero(beta[~significant & (truth == 0)]),
                    "total covered": lower <= truth.sum() <= upper,
                }
            )
    return pd.DataFrame(rows)


def factors(panel: Panel) -> pd.DataFrame | None:
    increments = panel.increments()
    return None if increments is None else increments.drop(columns=list(panel.derived))


def main() -> None:
    for members in (40, 3):
        results = {}
        for panel in (US, INDIA, CRYPTO):
            if (x := factors(panel)) is not None:
                table = measure(x, panel.period, members)
                miss = (table["sum of debiased / truth"] - 1).abs()
                results[panel.name] = {
                    "periods": len(table),
                    **table.mean(),
                    "its median miss": miss.median(),
                }
        if results:
            header = ["panel", *next(iter(results.values()))]
            print_table(
                f"{members} planted", header, [[name, *row.values()] for name, row in results.items()]
            )


if __name__ == "__main__":
    main()
