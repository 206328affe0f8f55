"""How well a period's `beta` explains the next period of single stocks and coins, beside sparse rivals.

Targets are evenly spaced through each panel's liquid stocks or coins, and all other symbols are factors. Periods
are calendar months, or weeks for crypto. Every method is fitted on one period and scored on the next one's raw
increments. The market is SPY, BTCUSDT, or for India the factors' mean; the beta that a fit implies on it is
compared with a plain regression on the same period.
"""

import warnings
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

import ted_stream as ts
from benchmarks.harness import print_table
from benchmarks.panels import CRYPTO, INDIA, US, Panel
from ted_stream.arrays import Floats

TARGETS = 14
FUNDS = r"SPY|QQQ|SMH|GDX|KWEB|XBI|XL[A-Z]{1,2}|BTCUSDT"
MARKETS = {US: "SPY", CRYPTO: "BTCUSDT"}

Rival = Callable[[Floats, Floats], Floats]


def lasso_cv(x: Floats, y: Floats) -> Floats:
    from sklearn.linear_model import LassoCV

    return LassoCV(cv=5, alphas=30, eps=1e-2, tol=1e-3, fit_intercept=False).fit(x, y).coef_


def best_subset(x: Floats, y: Floats) -> Floats:
    from abess import LinearRegression

    return LinearRegression(support_size=range(31), fit_intercept=False).fit(x, y).coef_


def forward_selection(x: Floats, y: Floats) -> Floats:
    """Adds factors while the extended BIC falls."""
    (n, p), held, rest, residual = x.shape, [], x.copy(), y.copy()
    while True:
        gains = (residual @ rest) ** 2 / np.maximum((rest**2).sum(axis=0), 1e-6 * n)
        best = int(gains.argmax())
        if -n * np.log1p(-gains[best] / (residual @ residual)) < np.log(n) + np.log(p):
            break
        unit = rest[:, best] / np.linalg.norm(rest[:, best])
        held, rest, residual = (
            [*held, best],
            rest - np.outer(unit, unit @ rest),
            residual - unit * (unit @ residual),
        )
    coef = np.zeros(p)
    coef[held] = np.linalg.lstsq(x[:, held], y)[0]
    return coef


RIVALS: dict[str, Rival] = {"LassoCV": lasso_cv, "abess": best_subset, "forward selection": forward_selection}


def fits(
    x: pd.DataFrame, y: pd.DataFrame, stream: ts.Stream, rivals: dict[str, Rival]
) -> Iterator[tuple[str, str, Floats]]:
    stream.update(x, y)
    stream.end_period()
    values = x.fillna(0).to_numpy()
    scale = np.where(values.any(axis=0), values.std(axis=0), np.inf)
    for target in y:
        yield "hedge", target, stream.hedge(target).fillna(0).to_numpy()
        yield "beta", target, stream.estimate(target).beta.fillna(0).to_numpy()
        size = y[target].std()
        for name, rival in rivals.items():
            coef, moving = np.zeros(len(scale)), np.isfinite(scale)
            coef[moving] = rival((values / scale)[:, moving], y[target].fillna(0).to_numpy() / size)
            yield name, target, coef * size / scale


def measure(
    panel: Panel, increments: pd.DataFrame, rivals: dict[str, Rival], count: int = TARGETS, offset: int = 0
) -> pd.DataFrame:
    increments = increments.drop(columns=list(panel.derived))
    liquid = (increments.notna().mean() > 0.99) & ((increments != 0).mean() > 0.5)
    singles = increments.columns[liquid & ~increments.columns.str.fullmatch(FUNDS)]
    targets = singles[offset :: len(singles) // count][:count]
    factors = increments.columns.drop(targets)
    keys = (
        np.arange(len(increments)) // panel.period if panel is CRYPTO else increments.index.strftime("%Y-%m")
    )
    periods = [rows for _, rows in increments.groupby(keys)]
    stream, rows = ts.Stream(factors, targets, panel.period, missing="mask", auto_close=False), []
    for now, later in pairwise(periods):
        x, ahead = now[factors].fillna(0), later.fillna(0)
        market = x[MARKETS[panel]] if panel in MARKETS else x.mean(axis=1)
        for method, target, beta in fits(now[factors], now[targets], stream, rivals):
            error = ahead[target] - ahead[factors].to_numpy() @ beta
            rows.append(
                {
                    "method": method,
                    "r2": 1 - (error**2).sum() / (ahead[target] ** 2).sum(),
                    "lines": np.count_nonzero(beta),
                    "miss": abs(market @ (x.to_numpy() @ beta) / (market @ now[target].fillna(0)) - 1),
                }
            )
    table = (
        pd.DataFrame(rows)
        .groupby("method", sort=False)
        .agg({"r2": "mean", "lines": "mean", "miss": "median"})
    )
    return table.assign(share=table["r2"] / table["r2"]["hedge"])


def main() -> None:
    warnings.simplefilter("ignore")
    rows = []
    for panel in (US, INDIA, CRYPTO):
        if (increments := panel.increments()) is not None:
            rows += [[panel.name, *row] for row in measure(panel, increments, RIVALS).itertuples()]
    header = ["panel", "method", "next-period R²", "lines", "median miss of the market beta", "R² / hedge's"]
    print_table("Single stocks and coins", header, rows)


if __name__ == "__main__":
    main()
