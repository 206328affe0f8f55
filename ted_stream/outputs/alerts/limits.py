"""Bounds that the user sets on betas."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from ted_stream.arrays import Floats, State
from ted_stream.errors import InputError, unknown_name
from ted_stream.outputs.alerts.alert import Finding
from ted_stream.outputs.alerts.levels import Levels
from ted_stream.storage.keys import expect_keys

WINDOWS = 4  # a limit applies to the mean of this many spot betas
_DOUBT = 0.025  # the chance that a beta right on its limit is seen beyond it, shared by a target's limits
_FORM = "TARGET:FACTOR=LOW..HIGH, such as AAPL:QQQ=0.8..1.5 or *:SPY=..2"


def parse_limit(text: str) -> tuple[str, float, float]:
    """The names, still joined, and the two bounds."""
    names, _, span = str(text).rpartition("=")
    low, dots, high = (part.strip() for part in span.partition(".."))
    try:
        bounds = float(low or "-inf"), float(high or "inf")
    except ValueError:
        bounds = math.nan, math.nan
    if ":" not in names or not dots or "..." in span or not (low or high) or any(map(math.isnan, bounds)):
        raise InputError(f"a limit is written {_FORM}, not {text!r}")
    if bounds[0] >= bounds[1]:
        raise InputError(f"the limit {text!r} must have its lower bound below its upper one")
    return names, *bounds


class Limits:
    """A later limit replaces an earlier one on the same beta, so `*` can set a default."""

    def __init__(
        self, limits: Iterable[str], factors: Sequence[Hashable], targets: Sequence[Hashable]
    ) -> None:
        shape = len(targets), len(factors)
        self._low, self._high = np.full(shape, -np.inf), np.full(shape, np.inf)
        for names, low, high in map(parse_limit, limits):
            cells = _cells(names, [str(each) for each in targets], [str(each) for each in factors])
            self._low[cells], self._high[cells] = low, high
        self._limited = np.isfinite(self._low) | np.isfinite(self._high)
        self._margin = -ndtri(_DOUBT / np.maximum(self._limited.sum(axis=1, keepdims=True), 1))
        self._crossed = np.full(shape, np.nan)  # the bound that a beta is beyond
        self._last = np.full(shape, np.nan)  # its level when last within bounds, or when it crossed

    def breaches(self) -> list[list[int]]:
        """The positions of the target and the factor of each beta that is beyond its limit."""
        return list(np.argwhere(~np.isnan(self._crossed)).tolist())

    def update(self, levels: Levels, inflation: Floats) -> Iterator[Finding]:
        if not self._limited.any():
            return
        mean = levels.mean(0, WINDOWS)
        level, stderr = mean.value, np.sqrt(mean.variance * inflation)
        ready, reach = self._limited & levels.latest & (levels.seen >= WINDOWS), self._margin * stderr
        with np.errstate(invalid="ignore"):
            beyond = np.select(
                [level - reach > self._high, level + reach < self._low], [self._high, self._low], np.nan
            )
            room = np.minimum(2 * stderr, (self._high - self._low) / 4)
            inside = (level + room < self._high) & (level - room > self._low)
        crosses = ready & ~np.isnan(beyond) & (beyond != self._crossed)
        returns = ready & inside & ~np.isnan(self._crossed)
        for target, factor in np.argwhere(crosses | returns).tolist():
            cell = target, factor
            before = None if np.isnan(self._last[cell]) else float(self._last[cell])
            bound = float(beyond[cell] if crosses[cell] else self._crossed[cell])
            yield Finding(
                "limit", *cell, before, float(level[cell]), float(stderr[cell]), bound, bool(returns[cell])
            )
        self._crossed = np.where(crosses | returns, beyond, self._crossed)
        within = ready & np.isnan(self._crossed) & (self._low <= level) & (level <= self._high)
        self._last = np.where(crosses | within, level, self._last)

    def state(self) -> State:
        return {"crossed": self._crossed, "last": self._last}

    def restore(self, state: State) -> None:
        """A breach of a bound that has since been changed is forgotten."""
        expect_keys(state, "the limits", "crossed", "last")
        crossed = state["crossed"]
        self._crossed = np.where((crossed == self._low) | (crossed == self._high), crossed, np.nan)
        self._last = state["last"].copy()


def _cells(names: str, targets: list[str], factors: list[str]) -> tuple[int | slice, int | slice]:
    """Symbols may hold colons themselves, so each colon is tried."""
    splits = [(names[:at].strip(), names[at + 1 :].strip()) for at, mark in enumerate(names) if mark == ":"]
    with_target = [(target, factor) for target, factor in splits if target in (*targets, "*")]
    for target, factor in with_target:
        if factor in (*factors, "*"):
            return _position(target, targets), _position(factor, factors)
    if with_target:
        raise unknown_name("factor in a limit:", with_target[0][1], factors)
    raise unknown_name("target in a limit:", splits[0][0], targets)


def _position(name: str, known: list[str]) -> int | slice:
    return known.index(name) if name in known else slice(None)
