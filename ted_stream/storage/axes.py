"""The axes of every array in a saved state, so that symbols can be added to it and dropped from it.

A path names keys from the part's top. Lists are passed through, and `*` stands for every key of a dict.
Each dimension has a letter: `f` for the factors, `t` for the targets, `s` for the factors and then the
targets, `p` for the symbols that have prices, and `-` for any other.
An array without symbols has "". A newcomer gets 0, or the value beside the
axes, which must mean that it was absent. Whatever else refers to symbols, by place or name, has a function.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy import nan

from ted_stream.arrays import State
from ted_stream.storage.reindex import Change, Table, reindex

_NEVER = -(2**62)


def _under(prefix: str, table: Table) -> Table:
    return {f"{prefix}.{path}": rule for path, rule in table.items()}


def _settings(settings: State, change: Change) -> State:
    return settings | {"factors": change.new.factors, "targets": change.new.targets}


def _market(market: State, change: Change) -> State:
    score, place = change.apply(market["score"], "f", 0), market["position"]
    if place is not None:
        place = int(change.moved("f", place))
        place = place if place >= 0 else int(score.argmax())
    return {"score": score, "position": place}


MOMENTS: Table = {
    "gram": "-ff",
    "cross": "-tf",
    "square": "-t",
    "weight": "",
    "squared_weight": "",
    "moves": "f",
    "stand_in": "tf",
    "missed": "-t",
}


def _moments(moments: State, change: Change) -> State:
    """A new target has missed every row so far."""
    moments = reindex(moments, MOMENTS, change)
    moments["missed"][:, change.sources["t"] < 0] = moments["weight"][:, None]
    return moments


def _held(held: Any, change: Change) -> Any:
    """A hedge holds none of a new factor. A target that has none yet is NaN throughout."""
    ready = change.apply(~np.isnan(held).all(axis=1), "t", False)
    return np.where(ready[:, None], change.apply(held, "tf", 0), nan)


def _realigned(arrays: list[Any] | None, change: Change) -> list[Any] | None:
    return arrays and [
        change.apply(each, axes, 0) for each, axes in zip(arrays, ("t", "t", "t-"), strict=True)
    ]


def _remaining(names: list[Hashable], change: Change) -> list[Hashable]:
    return [name for name in names if name not in change.gone]


def _recent(alerts: list[State], change: Change) -> list[State]:
    """The page links each alert to its target and its factor."""
    old, new = change.old, change.new
    targets, factors = set(old.targets) - set(new.targets), set(old.factors) - set(new.factors)
    return [each for each in alerts if each["target"] not in targets and each["factor"] not in factors]


_POOLED: Table = {
    "leveller.*": "f",
    "moments": _moments,
    "precision.columns": "ff",
    "precision.age": "f",
    "hedge.held": _held,
    "hedge.candidates": "t-f",
    "hedge.errors": "t--",
    "hedge.scored": "t",
    "hedge.drift": "t-f",
    "hedge.live": "f",
    "hedge.lasso.beta": "tf",
    "hedge.lasso.gram": "ff",
    "hedge.lasso.cross": "tf",
    "hedge.lasso.square": "t",
    "hedge.lasso.rows": "t",
    "lifetimes.*": "f",
    "lead_lag.opened": ("s", nan),
    "lead_lag.factor_lags.*": "",
    "lead_lag.target_lags.together": "t",
    "lead_lag.target_lags.apart": "t--",
    "lead_lag.labels.factors": "",
    "lead_lag.labels.targets": "t-",
    "pilot": "tf",
    "tenure": "tf",
    "residuals.*": "t",
}
_PAPER: Table = {"truncation.*": "s", "hedge": "tf"}

STREAM: Table = {
    "settings": _settings,
    "progress.x": ("-f", nan),
    "progress.y": ("-t", nan),
    "progress.timing.ages": ("-s", nan),
    "progress.timing.late": ("-s", nan),
    "progress.timing.steps": "",
    "progress.hedge_error": "t",
    "progress.variation": "t",
    "windows.beta": ("tf", nan),
    "windows.stderr": ("tf", nan),
    "windows.increments": "tf",
    "windows.hedge_error": ("t", nan),
    "windows.variation": ("t", nan),
    "windows.counts.*": "t",
    "kept.x": "-f",
    "kept.absent": ("-f", True),
    "kept.y": "t-",
    "kept.used": "t-",
    "kept.scale": "",
    "kept.overlap": ("t", 1),
    "kept.realigned": _realigned,
    "market": _market,
    "current_since": lambda rows, change: change.apply(np.array(rows), "t", 0).tolist(),
    "traded": lambda traded, change: traded,  # by name, and matched when restored
    **_under("method", _POOLED),
    **_under("method", _PAPER),
}

DETECTOR: Table = {
    "levels.beta": "-tf",
    "levels.weight": "-tf",
    "levels.past": "-tf",
    "levels.log_variance": "tf",
    "levels.seen": "tf",
    "shifts.held": "tf",
    "shifts.settling": "tf",
    "shifts.scatter": ("-tf", 1),
    "shifts.scored": "-tf",
    "limits.crossed": ("tf", nan),
    "limits.last": ("tf", nan),
    "limits.market.*": ("t", nan),
    "hedges.left": ("t-", nan),
    "hedges.fallen": ("t-", nan),
    "hedges.age": "t",
    "hedges.below": ("t", nan),
}

ALERTS: Table = {
    **_under("detector", DETECTOR),
    "recent": _recent,
    "stale.announced": _remaining,
    "stale.muted": _remaining,
    "stale.until": lambda pairs, change: [pair for pair in pairs if pair[0] not in change.gone],
}

# What a backend keeps beside its stream.
BACKEND: Table = {
    "discontinuities.rows": ("-s", nan),
    "discontinuities.times": "",
    "discontinuities.nights": ("-s", nan),
    "discontinuities.sums": "t-",
    "levels": ("s", nan),
}

# A checkpoint without its settings, its backend and its observers.
RUN: Table = {
    "timeline.tick_counts": "",
    "timeline.increments.market": "",
    "timeline.increments.book": ("p", {"price": nan}),
    "timeline.increments.counts": "",
    "timeline.increments.absences": "p",
    "timeline.breaks.nights.slots": "",
    "timeline.breaks.cases.symbols": ("p", {"value": nan, "before": nan}),
    "timeline.baskets.counts": "",
    "sampler.interval": "",
    "sampler.quotes": ("p", {"time": _NEVER, "price": nan, "before": nan}),
    "sampler.counts": "",
}
