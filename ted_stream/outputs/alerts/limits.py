"""Bounds that the user sets on betas."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.errors import InputError, unknown_name
from ted_stream.outputs.alerts.alert import MARKET, Finding
from ted_stream.storage.keys import expect_keys

MARGIN = 1.96  # standard errors by which a beta must pass a bound, out or back in
_FORM = "TARGET:FACTOR=LOW..HIGH, such as AAPL:QQQ=0.8..1.5 or *:@market=..2"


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
    """Arrays are (targets, factors + 1), with the market beta last.

    A later limit replaces an earlier one on the same beta, so `*` can set a default.
    """

    def __init__(
        self, limits: Iterable[str], factors: Sequence[Hashable], targets: Sequence[Hashable]
    ) -> None:
        shape = len(targets), len(factors) + 1
        self._low, self._high = np.full(shape, -np.inf), np.full(shape, np.inf)
        for names, low, high in map(parse_limit, limits):
            cells = _cells(names, [str(each) for each in targets], [str(each) for each in factors])
            self._low[cells], self._high[cells] = low, high
        self.limited = np.isfinite(self._low) | np.isfinite(self._high)
        self._crossed = np.full(shape, np.nan)  # the bound that a beta is beyond
        self._last = np.full(shape, np.nan)  # its level when last within bounds, or when it crossed

    def breaches(self) -> list[list[int]]:
        """The positions of the target and the factor of each beta that is beyond its limit."""
        return list(np.argwhere(~np.isnan(self._crossed)).tolist())

    def bounds(self) -> Iterator[tuple[list[int], tuple[float, float]]]:
        """The positions of each beta that has a limit, and its two bounds."""
        pairs = zip(self._low[self.limited].tolist(), self._high[self.limited].tolist(), strict=True)
        return zip(np.argwhere(self.limited).tolist(), pairs, strict=True)

    def update(self, level: Floats, stderr: Floats) -> Iterator[Finding]:
        """A beta that is not known, having no finite `stderr`, stays in breach or out of it as it was."""
        ready = self.limited & np.isfinite(stderr)
        reach = MARGIN * np.where(ready, stderr, np.nan)
        beyond = np.select(
            [level - reach > self._high, level + reach < self._low], [self._high, self._low], np.nan
        )
        room = np.minimum(reach, (self._high - self._low) / 4)
        back = np.where(self._crossed == self._high, level + room < self._high, level - room > self._low)
        crosses = ~np.isnan(beyond) & (beyond != self._crossed)
        returns = back & ~crosses & ~np.isnan(self._crossed)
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
        market = {"crossed": self._crossed[:, -1], "last": self._last[:, -1]}
        return {"crossed": self._crossed[:, :-1], "last": self._last[:, :-1], "market": market}

    def restore(self, state: State) -> None:
        """A breach of a bound that has since been changed is forgotten."""
        expect_keys(state, "the limits", "crossed", "last", "market")
        expect_keys(state["market"], "the limits on market betas", "crossed", "last")
        crossed, self._last = (
            np.column_stack([state[key], state["market"][key]]) for key in ("crossed", "last")
        )
        self._crossed = np.where((crossed == self._low) | (crossed == self._high), crossed, np.nan)


def applies(limit: str, factors: Sequence[Hashable], targets: Sequence[Hashable]) -> bool:
    """Whether the symbols that a limit names are among these."""
    try:
        _cells(parse_limit(limit)[0], [str(each) for each in targets], [str(each) for each in factors])
    except InputError:
        return False
    return True


def _cells(names: str, targets: list[str], factors: list[str]) -> tuple[int | slice, int | slice]:
    """Symbols may hold colons themselves, so each colon is tried."""
    splits = [(names[:at].strip(), names[at + 1 :].strip()) for at, mark in enumerate(names) if mark == ":"]
    with_target = [(target, factor) for target, factor in splits if target in (*targets, "*")]
    for target, factor in with_target:
        if factor in (*factors, MARKET, "*"):
            row = targets.index(target) if target in targets else slice(None)
            columns = [*factors, MARKET]
            return row, columns.index(factor) if factor in columns else slice(-1)
    if with_target:
        raise unknown_name("factor in a limit:", with_target[0][1], [*factors, MARKET])
    raise unknown_name("target in a limit:", splits[0][0], targets)
