"""A stream's saved state with other factors and targets. See "Changing the symbols" in docs/state.md."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator import checks
from ted_stream.estimator.pooled.moments import Moments
from ted_stream.storage.axes import STREAM
from ted_stream.storage.reindex import Change, Symbols, reindex

Names = Hashable | Iterable[Hashable]


def adding(symbols: Symbols, factors: Names, targets: Names) -> Change:
    added = Symbols(_listed("factor", factors), _listed("target", targets))
    for role, known in (("factor", symbols.factors), ("target", symbols.targets)):
        for name in set(known).intersection(added.factors + added.targets):
            raise InputError(f"{name!r} is a {role} already")
    return Change(symbols, Symbols(symbols.factors + added.factors, symbols.targets + added.targets))


def dropping(symbols: Symbols, names: Names) -> Change:
    known, unwanted = symbols.factors + symbols.targets, set(_listed("symbol", names))
    for name in unwanted.difference(known):
        raise unknown_name("symbol", name, known)
    left = [tuple(name for name in role if name not in unwanted) for role in symbols[:2]]
    for role, remaining in zip(("factor", "target"), left, strict=True):
        if not remaining:
            raise InputError(f"that would leave no {role}; add the new ones first")
    return Change(symbols, Symbols(*left))


def changed_stream(state: State, change: Change) -> State:
    """Newcomers were absent until now. What rested on a dropped factor moves to those that predict it."""
    gone = change.moved("f", slice(None)) < 0
    if gone.any() and "moments" in state["method"]:
        state = state | {"method": _without(state["method"], gone)}
    state = reindex(state, STREAM, change)
    market = state["settings"]["market"]
    if (tuple(market) if isinstance(market, list) else market) not in change.new.factors:
        state["settings"]["market"] = None
    return state


def _without(pooled: State, gone: Bools) -> State:
    moments = Moments(1, 1, 1.0)
    moments.restore(pooled["moments"])

    def moved(betas: Floats) -> Floats:
        flat = betas.reshape(-1, len(gone))
        return np.where(np.isnan(flat), np.nan, moments.without(np.nan_to_num(flat), gone)).reshape(
            betas.shape
        )

    hedge, columns = pooled["hedge"], pooled["precision"]["columns"]
    return pooled | {
        "pilot": moved(pooled["pilot"]),
        "moments": pooled["moments"] | {"stand_in": moved(pooled["moments"]["stand_in"])},
        "hedge": hedge | {key: moved(hedge[key]) for key in ("held", "candidates", "drift")},
        # A column of zeros is solved afresh in the next window.
        "precision": pooled["precision"]
        | {"columns": columns * ~columns[:, gone].any(axis=1, keepdims=True)},
    }


def _listed(kind: str, names: Names) -> tuple[Hashable, ...]:
    given: Sequence[Hashable] = (
        list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    )
    return checks.names(kind, given) if given else ()
