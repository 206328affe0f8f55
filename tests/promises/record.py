"""Writes release_1/: what release 2d1cee6 offers and stores, from simulated prices.

It was run once, and the folder is never made again from later code: a test that fails on it is a broken promise.

    cd RELEASE_CHECKOUT && PYTHONPATH=.:THIS_CHECKOUT/tests python -m promises.record
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from promises import scenarios, surface
from promises.running import KEPT, Follower, read_table, scheduler, serving, webhook
from promises.scenarios import FACTORS, PERIOD, PERIODS, STOP, TARGETS, TRUTH, write_prices

import ted_stream as ts

COMMANDS = ["", "demo", "replay", "live", "serve", "inspect", "evaluate", "study"]
COMMANDS += ["study simulation", "study sensitivity", "study constancy"]

# Options that can be given together. None stands where any other value would misread the prices.
OPTIONS = [
    {"method": "pooled", "solver": "simplex", "threshold": "soft", "false_selection": 0.05, "memory": 16,
     "precision": "poet", "covariance": "preaveraged", "block": 2, "window": 12, "rolling": 5},
    {"method": "paper", "c_lambda": 0.5, "c_tau": 0.5, "c_h": 0.5, "tau_loss": "matrix", "threshold": "soft",
     "truncation": False, "local": "lasso", "precision": "clime", "covariance": "robust"},
    {"method": "paper", "lambda_level": 0.1, "tau_level": 0.2, "h_level": 0.1, "truncation": None},
    {"missing": "mask", "if_prices": "ignore", "auto_close": False, "max_gap": "10min", "stale": "10min",
     "exclude": "F5", "tz": "UTC", "calendar": None, "lateness": "1s", "silence": "30s", "prices": "trades"},
    {"default_tz": "UTC", "vendor": "generic", "layout": "wide", "time_column": "time", "price_scale": 10,
     "conditions": "all", "bar_stamp": "end", "bar_length": "1min", "day_first": False, "ambiguous": "drop",
     "encoding": "utf-8", "delimiter": ",", "decimal": ".", "skip_rows": 0, "bad_rows": "skip",
     "columns": None, "date_column": None, "symbol_column": None, "price_column": None, "bid_column": None,
     "ask_column": None, "symbol_pattern": None, "time_unit": None, "time_format": None, "date": None},
]  # fmt: skip

CONFIG_VALUES = {key: value for group in OPTIONS for key, value in group.items() if value is not None} | {
    "target": ["A", "B"], "targets": "A,B", "factors": ["F1", "F2"], "every": "1min", "period": 240,
    "calendar": "XNYS", "out": "betas.csv", "state": "state", "threads": 1, "cluster": "local", "dashboard": 0,
    "report": "report.html", "groups": "groups.csv", "alerts": ["shift", "limit"], "alerts_out": "alerts.jsonl",
    "webhook": "{feed}", "limit": [scenarios.LIMIT], "limits": scenarios.LIMIT, "false_alarms": 1,
    "min_shift": 0.2, "min_r2": 0.5, "feed": "json", "url": "{feed}", "periods": 2, "record": "ticks.csv",
    "files": ["prices.csv"], "columns": "time,A", "date_column": "date", "symbol_column": "symbol",
    "price_column": 3, "bid_column": "bid", "ask_column": "ask", "symbol_pattern": "[A-Z]+", "time_unit": "ms",
    "time_format": "%Y-%m-%d", "date": "2025-01-06",
}  # fmt: skip

CONFIG = """\
target = ["A", "B"]
exclude = []
every = "1min"
period = "4h"
tz = "America/New_York"
state = "state"
out = "betas.csv"
window = 18
threshold = "hard"
false_selection = 0.01
max-gap = "2min"

[replay]
files = ["prices.*"]
bad-rows = "skip"

[live]
feed = "json"
min-shift = 0.2
"""


def simulate_prices():
    """Correlated factors with known betas, a few minutes without prices, and a factor that goes stale."""
    random, rows = np.random.default_rng(1), PERIOD * PERIODS
    x = 1e-3 * (random.normal(size=(rows, len(FACTORS))) + 0.4 * random.normal(size=(rows, 1)))
    y = np.einsum("ntp,np->nt", TRUTH.repeat(PERIOD, axis=0), x) + 2e-4 * random.normal(size=(rows, 2))
    levels = np.vstack([np.zeros(len(FACTORS + TARGETS)), np.hstack([x, y]).cumsum(axis=0)])
    times = pd.date_range("2025-01-06", periods=rows + 1, freq="1min", tz="America/New_York", name="time")
    prices = pd.DataFrame(100 * np.exp(levels), times, FACTORS + TARGETS).round(4)
    prices.iloc[130:133] = np.nan
    prices.iloc[300:312, 4] = np.nan
    prices.to_csv(KEPT / "prices.csv", lineterminator="\n")


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        yield


def accepted(function, group, feed):
    """The options of a group that the function takes."""
    taken = {}
    for key, value in group.items():
        try:
            surface.call(function, taken | {key: value}, feed)
        except (TypeError, ts.InputError) as error:
            print(f"{function} refuses {key}: {error}"[:110])
        else:
            taken[key] = value
    return taken


def config_tables(name, flags):
    """Every key, once with dashes and once with underscores and the flag's other spelling."""
    keys = {flag[2:] for flag in flags} - {"", "help", "config", "no-truncation", "month-first"}
    keys |= {"files"} if name == "replay" else set()
    values = {key: CONFIG_VALUES[key.replace("-", "_")] for key in sorted(keys)}
    return [
        {key: value for key, value in values.items() if key not in ("targets", "limits")},
        {key.replace("-", "_"): value for key, value in values.items() if key not in ("target", "limit")},
    ]


def record_interface(feed):
    flags = {words: surface.flags(words) for words in COMMANDS}
    config = {name: config_tables(name, flags[name]) for name in ("replay", "live")}
    with scratch():
        found = surface.python_interface() | surface.served(feed) | surface.tables()
        keywords = {
            function: [taken for group in OPTIONS if (taken := accepted(function, group, feed))]
            for function in ("replay", "live", "evaluate", "fit", "Stream")
        }
    return found | {"flags": flags, "config": config, "keywords": keywords}


class Crash(Follower):
    def notify(self, event):
        if isinstance(event, ts.WindowClosed) and event.stop > 2 * PERIOD + 30:
            os._exit(9)


def record_state(name, feed, cluster):
    """Run to the stop and keep the folder, zipped; then carry on in a copy, to know what the release would give."""
    folder, method, expected = KEPT / name, name.split("_")[0], {}
    folder.mkdir()
    with chdir(folder):
        if name.endswith("config"):
            Path("monitor.toml").write_text(CONFIG)
        write_prices("prices.csv", PERIOD + 100 if name.endswith("crashed") else STOP)
        if name.endswith("live"):
            with serving(folder / "prices.csv") as short, webhook(503) as (down, _):
                scenarios.run(name, feed=short, webhook=down)
        else:
            scenarios.run(name, cluster=cluster)
    if name.endswith("crashed"):
        write_prices(folder / "prices.csv", STOP)
        assert subprocess.run([sys.executable, "-m", "promises.record", folder, method]).returncode == 9
    for leftover in ("prices.csv", "report.html"):
        (folder / leftover).unlink(missing_ok=True)
    if not name.endswith("backfill"):
        stream = ts.Stream.load(folder / "state" / "checkpoint.zip")
        assert 0 < stream.pending < stream.window, name
        expected["loaded"] = scenarios.readings(stream)
    shutil.make_archive(folder, "zip", folder)
    shutil.rmtree(folder)
    if name == method:
        with scratch():
            scenarios.restore(name, STOP)
            expected["dashboard"] = scenarios.dashboard_readings(method)
    with scratch(), webhook() as (address, posts):
        scenarios.restore(name)
        scenarios.run(name, feed=feed, cluster=cluster, webhook=address)
        expected["table"] = read_table(scenarios.output_file(".")).iloc[:, 2:].to_dict("list")
        expected["posted"] = [post["id"] for post in posts if pd.Timestamp(post["time"]) <= stop_time()]
    return expected


def stop_time():
    return scenarios.increments()[0].index[STOP - 1]


def record_stream(method):
    X, Y = scenarios.increments()
    stream = ts.Stream(FACTORS, TARGETS, PERIOD, method=method, missing="mask")
    stream.update(X[:STOP], Y[:STOP])
    assert stream.pending
    stream.save(KEPT / f"stream_{method}.zip")
    loaded = scenarios.readings(stream)
    stream.update(X[STOP : 3 * PERIOD], Y[STOP : 3 * PERIOD])
    return {"loaded": loaded, "carried on": scenarios.readings(stream)}


def write_json(name, sections):
    """A line for each entry of each section, so that the file can be read and searched."""
    blocks = []
    for title, section in sections.items():
        entries = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        blocks.append(f" {json.dumps(title)}: {{\n{entries}\n }}")
    (KEPT / name).write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def record():
    KEPT.mkdir()  # refuses to write over what is kept
    simulate_prices()
    with serving(KEPT / "prices.csv") as feed, scheduler() as cluster:
        write_json("interface.json", record_interface(feed))
        states = {name: record_state(name, feed, cluster) for name in scenarios.COMMANDS}
    write_json(
        "expected.json", states | {f"stream_{each}": record_stream(each) for each in ("pooled", "paper")}
    )


def crash(folder, method):
    os.chdir(folder)
    observers = {"alerts": ts.Alerts(), "crash": Crash()}
    ts.replay(
        "prices.csv", **scenarios.RUN, method=method, state="state", out="betas.csv", observers=observers
    )


if __name__ == "__main__":
    crash(*sys.argv[1:]) if sys.argv[1:] else record()
