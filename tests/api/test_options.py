"""Flags, keywords and config keys follow from one declaration, and so agree."""

import inspect
import re

import pandas as pd
import pytest
from pipeline_support import Recorder, panel
from watching_support import command

import ted_stream as ts
from ted_stream.api.options import OPTIONS
from ted_stream.cli.config import read_config
from ted_stream.estimator.registry import option_defaults
from ted_stream.options import by_keyword
from ted_stream.pipeline.options import MethodOptions
from ted_stream.threads import get_threads

PRICES = panel(pd.date_range("2025-01-06", "2025-01-08", freq="5min", tz="UTC"))
SAMPLES = {bool: "true", int: "1", float: "1.5"}


@pytest.mark.parametrize("name", OPTIONS)
def test_every_flag_is_a_config_key_and_a_keyword(name, tmp_path, capsys):
    command(name, "--help")
    text = capsys.readouterr().out
    assert re.findall(r"(?m)^(\w[\w ']+):$", text)[name == "replay"] == "Common options"
    spelled = " ".join(re.findall(r"(?m)^  (-[\w-]+(?:, --[\w-]+)*)", text))
    keys = set(re.findall(r"--([\w-]+)", spelled)) - {"help", "config"}
    assert len(keys) > 40
    for key in keys:
        (option,) = (each for each in OPTIONS[name] if key in each.keys)
        (tmp_path / "c.toml").write_text(f"[{name}]\n{key} = {SAMPLES.get(option.kind, repr('x'))}")
        assert list(read_config(tmp_path / "c.toml", name)) == [option.name]
        assert by_keyword(OPTIONS[name], {key.replace("-", "_"): 1}) == {option.name: 1}


def test_every_option_of_a_method_is_declared():
    declared = {each.name for each in MethodOptions.declared() if each.kind} - {"method", "market"}
    assert declared == set(option_defaults("pooled")) | set(option_defaults("paper"))


@pytest.mark.parametrize("function", [ts.replay, ts.live])
def test_named_parameters_have_the_declared_defaults(function):
    parameters = inspect.signature(function).parameters
    for option in OPTIONS[function.__name__]:
        if option.name in parameters and parameters[option.name].default is not inspect.Parameter.empty:
            assert parameters[option.name].default == option.default


@pytest.mark.parametrize(
    "spelled",
    [
        {"memory": 32},
        {"precision": "clime", "block": None},
        {"max_gap": "1min"},
        {"window": 10},
        {"rolling": None},
    ],
)
@pytest.mark.parametrize("first", [True, False])
def test_a_default_that_is_spelled_out_is_no_other_setting(tmp_path, spelled, first):
    ts.replay(PRICES[:150], "Y", period=100, state=tmp_path, **(spelled if first else {}))
    later = ts.replay(PRICES[:250], "Y", period=100, state=tmp_path, **({} if first else spelled))
    assert later["complete"].any()
    with pytest.raises(ts.InputError, match=r"--memory was not set and is now 16"):
        ts.replay(PRICES, "Y", period=100, state=tmp_path, memory=16)


def test_replay_takes_the_flags_of_pages_alerts_and_threads(tmp_path):
    class Threads(ts.Observer):
        def notify(self, event):
            self.count = get_threads()

    before, threads = get_threads(), Threads()
    files = {"report": tmp_path / "r.html", "alerts_out": tmp_path / "a.jsonl"}
    ts.replay(PRICES, "Y", period="day", threads=5, limit="Y:A=..1", observers={"t": threads}, **files)
    assert (threads.count, get_threads()) == (5, before)
    assert "crossed the limit of 1" in files["alerts_out"].read_text()
    assert "crossed the limit of 1" in files["report"].read_text()


def test_an_option_that_a_replay_cannot_have_is_refused_by_name():
    assert len(ts.replay(PRICES, "Y", period="day", missing="mask")) == 8
    with pytest.raises(ts.InputError, match='missing can only be "mask"'):
        ts.replay(PRICES, "Y", missing="raise")
    with pytest.raises(ts.InputError, match="unknown option 'raport'; did you mean 'report'"):
        ts.replay(PRICES, "Y", raport="r.html")


def test_an_observer_may_have_any_name(tmp_path):
    observers = {name: Recorder() for name in ("out", "out_", "frame", "tally", "alerts", "dashboard")}
    files = {"out": tmp_path / "b.csv", "report": tmp_path / "r.html"}
    betas = ts.replay(PRICES, "Y", period="day", observers=observers, **files)
    assert len(betas) == len(pd.read_csv(files["out"])) == 8 and files["report"].exists()
    assert all(recorder.events for recorder in observers.values())
