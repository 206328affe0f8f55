"""The simulated market, and the runs on it whose states are kept."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from prometheus_client.parser import text_string_to_metric_families
from promises.running import KEPT, command, get

import ted_stream as ts

FACTORS, TARGETS = ["F1", "F2", "F3", "F4", "F5"], ["A", "B"]
PERIOD, PERIODS = 240, 4  # one-minute increments in a period of four hours
STOP = 2 * PERIOD + 98  # the kept runs saw this many: they end within the third period, and within a window
FINISHED_ROWS = 2 * len(TARGETS) * len(FACTORS)

TRUTH = np.zeros((PERIODS, len(TARGETS), len(FACTORS)))
TRUTH[:, 0, :2] = 1.0, -0.5
TRUTH[:, 1, 2] = 0.8, 1.6, 1.6, 1.6  # a shift before the stop
TRUTH[3, 0, 3] = 0.8  # an entry after it

RUN = {"targets": TARGETS, "every": "1min", "period": "4h", "tz": "America/New_York"}
LIMIT = "B:F3=..1.2"
_COMMON = "--target A,B --every 1min --period 4h --tz America/New_York --state state"
_REPLAY = f"replay prices.csv {_COMMON}"
_WATCHED = f"--alerts-out alerts.jsonl --limit {LIMIT} --report report.html"

COMMANDS = {
    "pooled": f"{_REPLAY} {_WATCHED} --out betas.csv",
    "pooled_poet": f"{_REPLAY} --precision poet --memory 32 --out betas.parquet",
    "pooled_preaveraged": f"{_REPLAY} --covariance preaveraged --out betas.jsonl",
    "pooled_crashed": f"{_REPLAY} --out betas.csv",
    "pooled_backfill": f"{_REPLAY} --cluster {{cluster}} --out betas.csv",
    "pooled_config": "replay --config monitor.toml",
    "pooled_live": f"live --feed json --url {{feed}} --factors {','.join(FACTORS)} {_COMMON} "
    f"--limit {LIMIT} --webhook {{webhook}} --record ticks.csv --out betas.csv",
    "paper": f"{_REPLAY} --method paper {_WATCHED} --out betas.csv",
    "paper_poet_preaveraged": f"{_REPLAY} --method paper --precision poet --covariance preaveraged "
    "--out betas.csv",
    "paper_crashed": f"{_REPLAY} --method paper --out betas.csv",
    "paper_backfill": f"{_REPLAY} --method paper --cluster {{cluster}} --out betas.csv",
}


def write_prices(path, increments=None):
    """The kept prices up to that many increments."""
    lines = (KEPT / "prices.csv").read_bytes().splitlines(keepends=True)
    Path(path).write_bytes(b"".join(lines if increments is None else lines[: increments + 2]))


def restore(name, increments=None, folder="."):
    """Unpack what a scenario's run left behind, beside prices up to that many increments."""
    shutil.unpack_archive(KEPT / f"{name}.zip", folder)
    write_prices(Path(folder) / "prices.csv", increments)


def increments():
    """X and Y of the kept prices, with NaN where a symbol was absent."""
    prices = pd.read_csv(KEPT / "prices.csv", index_col=0, parse_dates=True)
    moves = np.log(prices).diff().iloc[1:]
    return moves[FACTORS], moves[TARGETS]


def run(name, **addresses):
    """Run a scenario's command in the working directory."""
    return command(*COMMANDS[name].format(**addresses).split())


def output_file(folder):
    [path] = Path(folder).glob("betas.*")
    return path


def readings(stream):
    """What a stream says of each target, as lists."""
    found = {}
    for target in stream.targets:
        for view, estimate in (("estimate", stream.estimate(target)), ("rolling", stream.rolling(target))):
            for field in ("debiased", "stderr", "increments", *["beta"] * (stream.method == "paper")):
                found[f"{target} {view} {field}"] = getattr(estimate, field).tolist()
        found[f"{target} hedge"] = stream.hedge(target).tolist()
        found[f"{target} hedge_r2"] = [stream.hedge_r2(target), stream.hedge_r2(target, windows=5)]
    return found | {"progress": [stream.rows, stream.pending, stream.period, stream.window]}


def dashboard_readings(method):
    """What the dashboard and the alerts show when the state here is opened and given no new prices."""
    alerts = ts.Alerts(limits=[LIMIT])
    with ts.Dashboard(0, alerts=alerts) as dashboard:
        observers = {"alerts": alerts, "dashboard": dashboard}
        ts.replay("prices.csv", **RUN, method=method, state="state", observers=observers)
        betas = json.loads(get(dashboard.url, "/betas")[2])
        families = text_string_to_metric_families(get(dashboard.url, "/metrics")[2])
    totals = {sample.name: sample.value for family in families for sample in family.samples}
    numbers = {name: [totals[f"ted_stream_{name}_total"]] for name in ("windows", "periods")}
    for target, shown in betas["targets"].items():
        numbers[f"{target} hedge_r2"] = [shown["hedge_r2"]]
        for field in ("debiased", "stderr", "hedge"):
            numbers[f"{target} {field}"] = [shown[field][factor] for factor in FACTORS]
    return {"numbers": numbers, "time": betas["time"], "alerts": [alert.id for alert in alerts.recent]}
