"""A checkpoint with other symbols: `--update-symbols`."""

from dataclasses import replace
from itertools import accumulate

from ted_stream.arrays import State
from ted_stream.estimator.symbols import changed_stream
from ted_stream.pipeline.settings import Settings
from ted_stream.storage.axes import ALERTS, BACKEND, RUN
from ted_stream.storage.migrations import find_parts
from ted_stream.storage.page_axes import changed_page
from ted_stream.storage.reindex import Change, Symbols, reindex

_BESIDE_STREAM = ("discontinuities", "levels")
_APART = ("settings", "stream", *_BESIDE_STREAM, "backfill", "observers")


def with_symbols(checkpoint: State, wanted: Settings) -> State:
    """The symbols that stay keep their order, and newcomers follow them."""
    saved = Settings.from_state(checkpoint["settings"])
    factors, targets = _ordered(wanted.factors, saved.factors), _ordered(wanted.targets, saved.targets)
    # A basket's last holdings may have members that its file no longer names.
    known = dict.fromkeys((saved.symbols if saved.baskets else ()) + wanted.members if wanted.baskets else ())
    members = tuple(name for name in known if name not in factors + targets)
    settings = replace(saved, factors=factors, targets=targets, baskets=wanted.baskets, members=members)
    change = Change(*(Symbols(each.factors, each.targets, each.symbols) for each in (saved, settings)))
    run = {key: value for key, value in checkpoint.items() if key not in _APART}
    estimating = (
        {"backfill": _backfill(checkpoint["backfill"], change)}
        if "backfill" in checkpoint
        else _backend(checkpoint, change)
    )
    return (
        reindex(run, RUN, change)
        | estimating
        | {"settings": settings.state(), "observers": _observers(checkpoint, change)}
    )


def _ordered(names: tuple[str, ...], before: tuple[str, ...]) -> tuple[str, ...]:
    places = {name: place for place, name in enumerate(before)}
    return tuple(sorted(names, key=lambda name: places.get(name, len(places))))


def _backend(holder: State, change: Change) -> State:
    others = reindex({key: holder[key] for key in _BESIDE_STREAM}, BACKEND, change)
    return others | {"stream": changed_stream(holder["stream"], change)}


def _backfill(backfill: State, change: Change) -> State:
    """New targets join the last group."""
    edges, groups, sizes = backfill["edges"], [], []
    added = tuple(name for name in change.new.targets if name not in change.old.targets)
    for group, first, stop in zip(backfill["groups"], edges, edges[1:], strict=False):
        before = change.old.targets[first:stop]
        after = tuple(name for name in before if name in change.new.targets) + added * (stop == edges[-1])
        if after:
            own = Change(Symbols(change.old.factors, before), Symbols(change.new.factors, after))
            groups.append(group and group | _backend(group, own))
            sizes.append(len(after))
    return backfill | {"groups": groups, "edges": [0, *accumulate(sizes)]}


def _observers(checkpoint: State, change: Change) -> State:
    """A user's own observers get their states back as they were."""
    changed = {id(each): reindex(each, ALERTS, change) for each in find_parts(checkpoint, "alerts")}
    changed |= {id(each): changed_page(each, change) for each in find_parts(checkpoint, "dashboard")}
    return {name: changed.get(id(state), state) for name, state in checkpoint["observers"].items()}
