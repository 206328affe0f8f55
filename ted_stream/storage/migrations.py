"""The chain of steps that brings a state of any released format up to the latest.

To change what a part saves, change its `state` and `restore`, and add one function at the end of this file:

    @step(to=2, part="stream")
    def _add_lags(stream: State) -> None:
        stream["lags"] = 0

The latest format is the highest that a step leads to. Steps run format by format, and within a format in
the order written. A step edits its dict in place, but replaces an array instead of writing into it. It uses
nothing of the estimator, whose classes will change while the step must not.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from ted_stream.arrays import State
from ted_stream.errors import InputError
from ted_stream.storage.rows_of_format_1 import market_choice, window_rows

Part = Literal["checkpoint", "settings", "timeline", "sampler", "stream", "alerts", "detector", "dashboard"]
Edit = Callable[[State], None]

# Users can hold these parts' states on their own, so from format 2 on each carries its own number.
_STANDALONE: tuple[Part, ...] = ("stream", "detector")


class Step(NamedTuple):
    to: int
    part: Part
    edit: Edit


STEPS: list[Step] = []


def step(*, to: int, part: Part) -> Callable[[Edit], Edit]:
    """Register a function that takes every `part` in a state from format `to - 1` to format `to`."""

    def register(edit: Edit) -> Edit:
        STEPS.append(Step(to, part, edit))
        return edit

    return register


def latest_format() -> int:
    return max((each.to for each in STEPS), default=1)


def migrate(state: State, version: object, source: str) -> State:
    """The state of a whole file, written in format `version`, in the latest format."""
    state = _run(state, version, source, find_parts)
    for part in _STANDALONE if version != latest_format() else ():
        for found in find_parts(state, part):
            found.update(with_format({}))
    return state


def with_format(state: State) -> State:
    """A standalone part's state with its format number, which format 1 leaves out."""
    return state if latest_format() == 1 else state | {"format": latest_format()}


def migrate_part(state: State, part: Part) -> State:
    """A standalone part's state in the latest format, without the number. `state` is left as it is."""
    if not isinstance(state, dict):
        raise InputError(f"the saved state of the {part} is {type(state).__name__}, not a dict")
    bare = {key: value for key, value in state.items() if key != "format"}
    source = f"the saved state of the {part}"
    return _run(bare, state.get("format", 1), source, lambda whole, wanted: [whole] * (wanted == part))


def _run(state: State, version: object, source: str, find: Callable[[State, Part], list[State]]) -> State:
    latest = latest_format()
    if type(version) is not int or version < 1:
        raise InputError(f"{source} has {version!r} in place of a format number")
    if version > latest:
        raise InputError(
            f"{source} is in format {version}; this release reads up to format {latest}. Upgrade it."
        )
    due = sorted((each for each in STEPS if each.to > version), key=lambda each: each.to)
    if due:
        state = _copy_containers(state)
    for to, part, edit in due:
        try:
            for found in find(state, part):
                edit(found)
        except KeyError as error:
            raise InputError(f"{source} lacks the key {error}, which format {to - 1} has") from error
    return state


def find_parts(state: State, part: Part) -> list[State]:
    """Every instance of `part` in a checkpoint, or in a file of `Stream.save`."""
    # Users name their observers, so ours are known by keys that every format must keep.
    observers = [each for each in state.get("observers", {}).values() if isinstance(each, dict)]
    alerts = [each for each in observers if {"detector", "feed_down"} <= each.keys()]
    checkpoint = state if "timeline" in state else {}
    groups = state.get("backfill", {}).get("groups", ())
    places: dict[Part, list[Any]] = {
        "checkpoint": [checkpoint],
        "settings": [checkpoint.get("settings")],
        "timeline": [checkpoint.get("timeline")],
        "sampler": [checkpoint.get("sampler")],
        "stream": [state.get("stream"), *(group["stream"] for group in groups if group)],
        "alerts": alerts,
        "detector": [each["detector"] for each in alerts],
        "dashboard": [each for each in observers if {"increment_rows", "seen"} <= each.keys()],
    }
    return [each for each in places[part] if each]


def _copy_containers(value: Any) -> Any:
    """New dicts and lists around the same arrays. Tuples become lists, as they do in a file."""
    if isinstance(value, dict):
        return {key: _copy_containers(each) for key, each in value.items()}
    return [_copy_containers(each) for each in value] if isinstance(value, list | tuple) else value


@step(to=2, part="checkpoint")
def _add_nights_and_jumps(checkpoint: State) -> None:
    """An open period has lost its earlier nights and jumps, so its sums are unknown."""
    timeline = checkpoint["timeline"]
    timeline["breaks"] = {"nights": {"slots": []}, "cases": [], "counts": [0, 0, 0]}
    for holder in filter(None, checkpoint.get("backfill", {}).get("groups", [checkpoint])):
        factors, targets = (len(holder["stream"]["settings"][role]) for role in ("factors", "targets"))
        holder["discontinuities"] = {
            "rows": np.empty((0, factors + targets), np.float32),
            "times": np.empty(0, np.int64),
            "nights": np.empty((0, factors + targets)),
            "night_times": [],
            "sums": np.full((targets, 24), np.nan if timeline["periods"]["period"] else 0.0),
            "since": None,
        }


@step(to=2, part="stream")
def _keep_rows(stream: State) -> None:
    stream["settings"]["market"] = None
    stream["kept"] = window_rows(stream)
    stream["market"] = market_choice(stream["kept"], len(stream["settings"]["factors"]))


@step(to=2, part="timeline")
def _add_coverage(timeline: State) -> None:
    periods = timeline["periods"]
    period, last = periods["period"], periods["last"]
    periods["coverage"] = [last - period[0] if period else 0, 0]


@step(to=2, part="stream")
def _add_lifetimes(stream: State) -> None:
    if stream["settings"]["method"] == "pooled":
        absent = np.zeros(len(stream["settings"]["factors"]), np.int64)
        for window in stream["windows"]:
            absent = np.where(np.isnan(window["beta"]).all(axis=0), absent + 1, 0)
        known = np.where(stream["method"]["moments"]["moves"] > 0, stream["progress"]["window_index"], 0)
        stream["method"]["lifetimes"] = {"absent": absent, "known": known}


@step(to=2, part="stream")
def _add_current_and_lasso(stream: State) -> None:
    """The hedge's lasso starts as a copy of its densest Dantzig fit, on the pooled sums."""
    stream["current_since"] = [0] * len(stream["settings"]["targets"])
    if stream["settings"]["method"] == "pooled":
        hedge, moments = stream["method"]["hedge"], stream["method"]["moments"]
        places, weight = [*range(19), 4], float(moments["weight"][1])
        hedge["candidates"] = hedge["candidates"].take(places, axis=1)
        hedge["errors"] = hedge["errors"].take(places, axis=1).take(places, axis=2)
        hedge["lasso"] = {key: moments[key][1] for key in ("gram", "cross", "square")}
        rows = np.full(len(hedge["held"]), weight)
        hedge["lasso"] |= {"beta": hedge["candidates"][:, -1], "rows": rows, "weight": weight}


@step(to=2, part="detector")
def _add_market_limits(detector: State) -> None:
    unknown = np.full(len(detector["limits"]["last"]), np.nan)
    detector["limits"]["market"] = {"crossed": unknown, "last": unknown}


@step(to=2, part="dashboard")
def _add_current_betas_to_the_history(dashboard: State) -> None:
    """Earlier windows have no current betas. Earlier periods had no stand-ins, and measured nothing else."""
    count = len(dashboard["increment_rows"])
    dashboard["windows"] |= {"held": np.empty((0, 6), np.float32), "market": np.empty((0, 4), np.float32)}
    dashboard["windows"]["cold"] = np.zeros(len(dashboard["windows"]["beta"]), bool)
    dashboard |= {"held_rows": [0] * count, "market_rows": [0] * count}
    for period in dashboard["periods"]:
        period += [~np.isnan(period[5]), np.empty((0, 3), np.float32), np.empty((0, 6), np.float32), 0.0]


@step(to=2, part="timeline")
def _add_tick_ages(timeline: State) -> None:
    timeline["ages"] = {"interrupted": True}


@step(to=2, part="stream")
def _add_lead_lag(stream: State) -> None:
    """The prices of the window being filled are taken to be synchronous, and no lags are known yet."""
    settings, progress = stream["settings"], stream["progress"]
    rows, targets = len(progress["x"]), len(settings["targets"])
    shape = rows, len(settings["factors"]) + targets
    progress["timing"] = {"ages": np.zeros(shape), "late": np.full(shape, np.nan), "steps": np.zeros(rows)}
    for kept in stream["kept"]:
        kept["realigned"] = None
    if settings["method"] == "pooled":
        stream["method"]["lead_lag"] = {
            "opened": np.full(shape[1], np.nan),
            "factor_lags": {"together": np.zeros(1), "apart": np.zeros((1, 4, 9))},
            "target_lags": {"together": np.zeros(targets), "apart": np.zeros((targets, 4, 9))},
            "labels": {"factors": np.zeros(2), "targets": np.zeros((targets, 2))},
        }


@step(to=2, part="checkpoint")
def _add_baskets(checkpoint: State) -> None:
    checkpoint["settings"] |= {"baskets": [], "members": []}
    checkpoint["timeline"]["baskets"] = None
    for holder in filter(None, checkpoint.get("backfill", {}).get("groups", [checkpoint])):
        holder["levels"] = None


@step(to=2, part="stream")
def _add_traded_hedges(stream: State) -> None:
    stream["traded"] = {"sums": [], "choices": []}


@step(to=2, part="stream")
def _drop_residual_scale(stream: State) -> None:
    if stream["settings"]["method"] == "pooled":
        del stream["method"]["residuals"]["scale"]


@step(to=2, part="stream")
def _add_ridge_turns(stream: State) -> None:
    """With no factor marked live, the next window renews every ridge of the hedge."""
    if stream["settings"]["method"] == "pooled":
        live = np.zeros(len(stream["settings"]["factors"]), bool)
        stream["method"]["hedge"] |= {"windows": stream["progress"]["window_index"], "live": live}


@step(to=3, part="stream")
def _add_tenure(stream: State) -> None:
    """No factor is familiar yet."""
    if stream["settings"]["method"] == "pooled":
        stream["method"]["tenure"] = np.zeros(stream["method"]["pilot"].shape, np.float32)
