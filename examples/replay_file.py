"""Replay a file of prices, and write the betas and a report.

    python examples/replay_file.py [FILE TARGET]

Without arguments it first makes up a file, in which FUND = 1.2 TECH - 0.4 OIL + noise.
"""

import sys

import numpy as np
import pandas as pd

import ted_stream as ts


def make_up_prices(path: str) -> str:
    times = pd.date_range("2025-01-06", "2025-01-27", freq="5min", tz="UTC", name="time")
    rng = np.random.default_rng(1)
    returns = pd.DataFrame(
        rng.normal(0, 1e-3, (len(times), 5)), times, ["TECH", "OIL", "GOLD", "BANK", "FUND"]
    )
    returns["FUND"] = 1.2 * returns["TECH"] - 0.4 * returns["OIL"] + 0.3 * returns["FUND"]
    (100 * np.exp(returns.cumsum())).to_csv(path)
    return path


path, target = sys.argv[1:] or (make_up_prices("example_prices.csv"), "FUND")

alerts = ts.Alerts(print)
observers = {"alerts": alerts, "dashboard": ts.Dashboard(report="report.html", alerts=alerts)}
betas = ts.replay(path, target, every="5min", period="week", out="betas.csv", observers=observers)

selected = betas[betas["beta"].abs() > 0]
print(selected.pivot(index="period_start", columns="factor", values="beta").round(2))
print("Every beta is in betas.csv, and the charts are in report.html.")
