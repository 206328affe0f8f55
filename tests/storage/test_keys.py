import re
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.lib.recfunctions import drop_fields
from pipeline_support import panel

import ted_stream as ts
from ted_stream.market.sampler import Sampler
from ted_stream.market.timeline import Timeline
from ted_stream.pipeline.monitor import Monitor
from ted_stream.pipeline.settings import Settings
from ted_stream.storage.archive import read_state


def followers():
    return {"alerts": ts.Alerts(limits="Y:A=..1"), "dashboard": ts.Dashboard()}


@pytest.fixture(scope="module", params=["pooled", "paper"])
def checkpoint(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    prices = panel(pd.date_range("2024-01-01", periods=104, freq="5min", tz="UTC"))
    ts.replay(prices, "Y", period=50, window=10, method=request.param, state=folder, observers=followers())
    state = read_state(folder / "checkpoint.zip")
    assert state["observers"]["alerts"]["recent"] and state["stream"]["progress"]["last_period"]
    return state


def parts(checkpoint):
    """Each part's state, with a function that restores it."""
    settings = Settings.from_state(checkpoint["settings"])
    timeline = Timeline(settings.sampling, settings.factors, settings.targets)
    yield checkpoint["stream"], ts.Stream.from_state
    yield checkpoint["timeline"], timeline.restore
    yield checkpoint["sampler"], Sampler(settings.sampling, len(settings.symbols)).restore
    monitor = Monitor(settings, checkpoint)
    for name, observer in followers().items():
        observer.attach(monitor)
        yield checkpoint["observers"][name], observer.restore


def holders(value, path=()):
    """The path of every dict and record array. The first of a list stands for the rest."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        yield path, value.dtype.names
    elif isinstance(value, list) and value:
        yield from holders(value[0], (*path, 0))
    # The estimator's tallies have a key for whatever has happened so far, so any set of keys is valid.
    elif isinstance(value, dict) and path not in (("progress", "counts"), ("windows", 0, "counts")):
        yield path, tuple(key for key in value if key != "format")  # without it, a state is in format 1
        for key, each in value.items():
            yield from holders(each, (*path, key))


def changed(value, path, change):
    if not path:
        return change(value)
    copy = value.copy()
    copy[path[0]] = changed(value[path[0]], path[1:], change)
    return copy


def without(key):
    def drop(holder):
        if isinstance(holder, np.ndarray):
            return drop_fields(holder, key, usemask=False)
        return {name: value for name, value in holder.items() if name != key}

    return drop


def test_a_missing_key_is_refused_by_name(checkpoint):
    tried = 0
    for state, restore in parts(checkpoint):
        restore(deepcopy(state))
        for path, keys in holders(state):
            for key in keys:
                with pytest.raises(ts.InputError, match=re.escape(f"lacks the key {key!r}")):
                    restore(changed(state, path, without(key)))
                tried += 1
    assert tried > 140


def test_an_unknown_key_is_refused_by_name(checkpoint):
    def add(holder):
        if isinstance(holder, np.ndarray):
            return np.zeros(holder.shape, [*((name, "f8") for name in holder.dtype.names), ("surplus", "f8")])
        return holder | {"surplus": 1}

    for state, restore in parts(checkpoint):
        for path, _ in holders(state):
            with pytest.raises(ts.InputError, match=r"unknown .*'surplus'"):
                restore(changed(state, path, add))


def test_a_part_that_is_no_mapping_is_refused(checkpoint):
    with pytest.raises(ts.InputError, match="progress is list"):
        ts.Stream.from_state(checkpoint["stream"] | {"progress": []})
