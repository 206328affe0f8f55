"""A backfill keeps a state for each group of targets. These make one run's state of them, and the reverse."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np

from ted_stream.arrays import State
from ted_stream.storage.axes import BACKEND, MOMENTS, STREAM
from ted_stream.storage.reindex import Change, Symbols, reindex

ESTIMATING = ("stream", "discontinuities", "levels")  # what a group holds of a checkpoint

# Every group counts these alike. Any other count is a sum over its targets.
_SHARED_COUNTS = {
    "pooled": (
        "rows outside a whole window",
        "factor jumps truncated",
        "absent factor increments",
        "infeasible CLIME columns",
    ),
    "paper": ("rows outside a whole window", "truncated factor increments"),
}
_AXES = {
    **BACKEND,
    **{f"stream.{path}": rule for path, rule in STREAM.items()},
    **{f"stream.method.moments.{path}": rule for path, rule in MOMENTS.items()},
}


def joined(groups: Sequence[State]) -> State:
    """The state that one process would have reached with all the targets."""
    settings = groups[0]["stream"]["settings"]
    factors, method = len(settings["factors"]), settings["method"]
    sizes = [len(group["stream"]["settings"]["targets"]) for group in groups]
    special: dict[str, Callable[[list[Any]], Any]] = {
        "stream.settings.targets": _chained,
        "stream.current_since": _chained,
        "stream.progress.counts": lambda parts: total_counts(parts, method),
        "stream.windows.counts": lambda parts: _window_counts(parts, sizes, method),
        "stream.kept.realigned": lambda parts: _realigned(parts, sizes),
        "stream.method.hedge.held": np.concatenate,
        "stream.market": lambda parts: parts[0],
    }

    def join(parts: list[Any], path: str) -> Any:
        first = parts[0]
        if path[1:] in special:
            return special[path[1:]](parts)
        if isinstance(first, dict):
            any_key = f"{path[1:]}.*" in _AXES
            return {
                key: join([each[key] for each in parts], f"{path}.{'*' if any_key else key}") for key in first
            }
        if isinstance(first, list | tuple):
            return [join(list(each), path) for each in zip(*parts, strict=True)]
        return _joined_array(parts, path[1:], factors) if isinstance(first, np.ndarray) else first

    return dict(join([{key: group[key] for key in ESTIMATING} for group in groups], ""))


def split(state: State, edges: Sequence[int]) -> list[State]:
    """A state for the targets between each two edges. Hedges of chosen lines are no longer followed."""
    stream = state["stream"] | {"traded": {"sums": [], "choices": []}}
    whole = Symbols(*(tuple(stream["settings"][role]) for role in ("factors", "targets")))
    beside, groups = {key: state[key] for key in ESTIMATING[1:]}, []
    for first, stop in pairwise(edges):
        change = Change(whole, Symbols(whole.factors, whole.targets[first:stop]))
        groups.append(reindex(beside, BACKEND, change) | {"stream": reindex(stream, STREAM, change)})
    shared = _SHARED_COUNTS[stream["settings"]["method"]]
    for group in groups[1:]:  # sums over all the targets stay with the first
        for counted in (group["stream"]["progress"], *group["stream"]["windows"]):
            counted["counts"] = {
                kind: count
                for kind, count in counted["counts"].items()
                if kind in shared or isinstance(count, np.ndarray)
            }
    return groups


def without_groups(checkpoint: State) -> State | None:
    """The checkpoint as a run in one process would have left it; None for a backfill that took no step."""
    if "backfill" not in checkpoint:
        return checkpoint
    if not all(groups := checkpoint["backfill"]["groups"]):
        return None
    return {key: value for key, value in checkpoint.items() if key != "backfill"} | joined(groups)


def total_counts(parts: Sequence[Mapping[str, int]], method: str) -> dict[str, int]:
    total: Counter[str] = Counter()
    for counts in parts:
        total.update(counts)
    return {kind: parts[0].get(kind, 0) if kind in _SHARED_COUNTS[method] else total[kind] for kind in total}


def _joined_array(parts: list[Any], path: str, factors: int) -> Any:
    rule = _AXES.get(path)
    if rule is None or callable(rule):
        raise LookupError(f"storage/axes.py does not say what the axes of {path} are")
    axes = rule if isinstance(rule, str) else rule[0]
    if "t" in axes:
        return np.concatenate(parts, axes.index("t"))
    if "s" in axes:
        axis = axes.index("s")
        return np.concatenate([parts[0], *(np.split(each, [factors], axis)[1] for each in parts[1:])], axis)
    return parts[0]


def _chained(parts: list[Any]) -> list[Any]:
    return list(chain.from_iterable(parts))


def _window_counts(parts: list[State], sizes: list[int], method: str) -> State:
    """A group leaves out a kind that none of its targets had."""
    by_target = {kind for counts in parts for kind, count in counts.items() if isinstance(count, np.ndarray)}
    numbers = [{kind: count for kind, count in counts.items() if kind not in by_target} for counts in parts]
    return total_counts(numbers, method) | {
        kind: np.concatenate(
            [counts.get(kind, np.zeros(size)) for counts, size in zip(parts, sizes, strict=True)]
        )
        for kind in sorted(by_target)
    }


def _realigned(parts: list[Any], sizes: list[int]) -> list[Any] | None:
    """A group has None where the lead-lag correction left all its targets alone."""
    if (model := next(filter(None, parts), None)) is None:
        return None
    filled = [
        part or [np.zeros((size, *each.shape[1:])) for each in model]
        for part, size in zip(parts, sizes, strict=True)
    ]
    return [np.concatenate(arrays) for arrays in zip(*filled, strict=True)]
