"""Describing the public interface of whichever version is imported. Each function gives JSON values."""

import asyncio
import dataclasses
import inspect
import json
import re
from importlib import import_module
from types import FunctionType

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from prometheus_client.parser import text_string_to_metric_families
from promises.running import KEPT, Follower, command, get, read_lines, read_table, webhook
from promises.scenarios import FACTORS, LIMIT, RUN, increments, write_prices
from river.base import Regressor

import ted_stream as ts

# Modules are internal, except for these, to which the release's docs or its installed script point.
IMPORTS = (
    "ted_stream.cli.main",
    "ted_stream.monitor.events.Observer",
    "ted_stream.monitor.events.PeriodReport",
    "ted_stream.study.evaluation.sensitivity",
)
_ONLY = {
    "monitor": {"stream", "settings", "recovering", "counts"},
    "monitor.settings": {"factors", "targets", "symbols", "sampling", "method", "window", "options"},
    "monitor.settings.sampling": {"every", "period", "zone", "calendar", "max_gap", "stale"},
}
_PROTOCOLS = {"__enter__", "__exit__", "__iter__", "__len__", "__getitem__", "_repr_html_"}
_FLAG = re.compile(r"(?<![\w-])--?[a-z][a-z0-9-]*")


def parameters(function):
    """[name, kind] for each parameter, and then its default if it has one."""
    found = []
    for each in inspect.signature(function).parameters.values():
        default = [] if each.default is each.empty else [_plain(each.default)]
        found.append([each.name, each.kind.name, *default])
    return found


def _plain(value):
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, str | int | float | None):
        return value
    return "<function>" if callable(value) else repr(value)


def python_interface():
    """Signatures, attributes and fields of what is exported, returned, or handed to an observer."""
    exported = {name: getattr(ts, name) for name in ts.__all__}
    for path in IMPORTS:
        module, name = path.rsplit(".", 1)
        exported[path] = getattr(import_module(module), name, None)
    signatures = {
        name: parameters(each)
        for name, each in exported.items()
        if callable(each) and name not in ("InputError", "Estimate", IMPORTS[2])  # users never build these
    }
    attributes, fields = {}, {}
    for label, thing in (_instances() | {"Observer": exported[IMPORTS[1]]()}).items():
        names = {name for name in dir(thing) if not name.startswith("_") or name in _PROTOCOLS}
        for base in (str, Regressor):  # what is inherited from others follows their releases, not ours
            if isinstance(thing, base):
                names -= set(dir(base)) - set(vars(type(thing)))
        attributes[label] = sorted(names & _ONLY.get(label, names))
        for name in attributes[label]:
            member = inspect.getattr_static(type(thing), name, None)
            if not name.startswith("_") and isinstance(member, FunctionType | classmethod | staticmethod):
                signatures[f"{label}.{name}"] = parameters(getattr(thing, name))
        if dataclasses.is_dataclass(thing) and label not in _ONLY:
            fields[label] = [each.name for each in dataclasses.fields(thing) if each.name in names]
    names = {"exported": sorted(name for name, each in exported.items() if each is not None)}
    return {"names": names, "signatures": signatures, "attributes": attributes, "fields": fields}


def _instances():
    sim = ts.simulate(n=100, p=3, seed=1)
    stream = ts.Stream(sim.X.columns, ["y"], 100)
    detector = ts.Detector(stream)
    closed = stream.update(sim.X, sim.y)[-1]
    follower, alerts = Follower(), ts.Alerts(limits=[LIMIT])
    ts.replay(KEPT / "prices.csv", **RUN, observers={"alerts": alerts, "follower": follower})
    things = [stream, detector, closed, alerts, alerts.recent[0], ts.Dashboard(), ts.Health()]
    things += [ts.TEDRegressor(period=100), stream.estimate(), *follower.events]
    return {type(thing).__name__: thing for thing in things} | {
        "simulate()": sim,
        "summary()": stream.estimate().summary(),
        "dantzig()": ts.dantzig(np.eye(2), np.ones(2), 0.1),
        "clime()": ts.clime(np.eye(2), 0.1),
        "constancy_test()": ts.constancy_test(sim.X, sim.y),
        "monitor": follower.monitor,
        "monitor.settings": follower.monitor.settings,
        "monitor.settings.sampling": follower.monitor.settings.sampling,
    }


def flags(words):
    """Every spelling that starts an entry of a command's help, under whatever heading."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", command(*words.split(), "--help"))
    entries = re.findall(r"^[ │*]{1,6}(-\S.*?)(?:  +[^- ].*)?$", text, re.MULTILINE)
    return sorted({flag for entry in entries for flag in _FLAG.findall(entry)})


def served(feed):
    """Routes, JSON keys, metrics and the returned table of a live run. It writes in the working directory."""
    health = ts.Health()
    with webhook() as (address, posts):
        alerts = ts.Alerts(limits=[LIMIT], file="alerts.jsonl", webhook=address)
        with ts.Dashboard(0, alerts=alerts, health=health.snapshot) as dashboard:
            observers = {"alerts": alerts, "dashboard": dashboard}
            frame = asyncio.run(
                ts.live("json", **RUN, factors=FACTORS, url=feed, observers=observers, health=health)
            )
            routes = "/", "/betas", "/betas?target=A&target=B", "/betas?target=Z", "/healthz", "/metrics"
            answers = {route: get(dashboard.url, route) for route in routes}
    betas = json.loads(answers["/betas"][2])
    keys = {
        "/betas": betas,
        "/betas target": betas["targets"]["A"],
        "/healthz": json.loads(answers["/healthz"][2]),
        "alert line": read_lines("alerts.jsonl")[0],
        "webhook body": posts[0],
        "Health.snapshot()": health.snapshot(),
        "attrs": frame.attrs,
    }
    return {
        "routes": {route: [status, kind] for route, (status, kind, _) in answers.items()},
        "keys": {name: sorted(each) for name, each in keys.items()},
        "metrics": _metrics(answers["/metrics"][2]),
        "live columns": {"ts.live": _columns(frame)},
    }


def _metrics(text):
    found = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples if family.name.startswith("ted_stream_") else ():
            entry = found.setdefault(sample.name, {f"type {family.type}"})
            entry.add(f"labels {','.join(sorted(sample.labels))}")
            if family.name in ("ted_stream_feed_events", "ted_stream_webhook_posts", "ted_stream_sampling"):
                entry.update(f"{label}={value}" for label, value in sample.labels.items())
    return {name: sorted(entry) for name, entry in found.items()}


def tables():
    """The columns of files and returned frames. It writes in the working directory."""
    write_prices("prices.csv", 500)
    betas = {"ts.replay": _columns(ts.replay("prices.csv", **RUN))}
    for name in ("betas.csv", "betas.jsonl", "betas.parquet"):
        command(*f"replay prices.csv --target A --every 1min --period 4h --out {name}".split())
        betas[name] = _columns(read_table(name))
    betas["parquet schema"] = [f"{each.name} {each.type}" for each in pq.read_schema("betas.parquet")]
    X, Y = increments()
    estimate = ts.fit(X[:100], Y["A"][:100])
    others = {
        "ts.evaluate": ts.evaluate("prices.csv", **RUN, methods="pooled,ols", out="scores.csv"),
        "scores.csv": read_table("scores.csv"),
        "conf_int()": estimate.conf_int(),
        "summary().table": estimate.summary().table,
    }
    return {"beta columns": betas, "other columns": {name: list(each) for name, each in others.items()}}


def _columns(frame):
    """Names and kinds. Text and times count as one kind, since pandas' versions read them differently."""
    kinds = [each.kind if pd.api.types.is_numeric_dtype(each) else "O" for each in frame.dtypes]
    return [f"{name} {kind}" for name, kind in zip(frame, kinds, strict=True)]


def call(function, options, feed):
    """Call a function that takes **options on a few prices. Returns how many rows or betas it gave."""
    write_prices("prices.csv", 90)
    small = {"targets": "A", "every": "1min", "period": 40}
    X, Y = (each[:90] for each in increments())
    if function == "replay":
        return len(ts.replay("prices.csv", **small, **options))
    if function == "live":
        return len(asyncio.run(ts.live("json", **small, factors=FACTORS, url=feed, periods=1, **options)))
    if function == "evaluate":
        options = dict(options)
        return len(ts.evaluate("prices.csv", **small, methods=options.pop("method", "pooled"), **options))
    if function == "fit":
        return ts.fit(X, Y["A"], **options).debiased.count()
    stream = ts.Stream(FACTORS, ["A"], 90, **options)
    stream.update(X, Y[["A"]])
    return stream.estimate().debiased.count()


def run_with_config(table, settings, feed):
    """Have a table of the config file checked, by running the other command. Returns that one's output."""
    write_prices("prices.csv", 90)
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    with open("all.toml", "w", encoding="utf-8") as file:
        file.write("\n".join([f"[{table}]", *lines]).replace("{feed}", feed))
    other = "replay prices.csv" if table == "live" else f"live --feed json --url {feed} --periods 1"
    flags = "--config all.toml --target A --factors F1,F2 --every 1min --period 40 --out checked.csv"
    command(*other.split(), *flags.split())
    return read_table("checked.csv")
