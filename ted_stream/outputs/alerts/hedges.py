"""Hedges that stop working."""

import math
from collections.abc import Iterator

import numpy as np

from ted_stream.arrays import Floats, State, nan_median
from ted_stream.estimator.events import WindowClosed
from ted_stream.outputs.alerts.alert import Finding
from ted_stream.storage.keys import expect_keys

RECENT, USUAL = 3, 24  # windows
FEWEST_USUAL = 8
SMALLEST_FALL = 0.1  # of R²
DEVIATIONS = 3.0
_RECOVERY = 0.25  # of the way from the floor to a perfect hedge


class Hedges:
    """Judges the share of each target's variation that its hedge leaves, window by window.

    A jump is not a broken hedge, so a window counts with its jumps or without, whichever is better.
    """

    def __init__(self, targets: int, min_r2: float | None) -> None:
        self._floor = min_r2
        self._unexplained = np.full((targets, RECENT + USUAL), np.nan)  # newest first
        self._fallen = np.full((targets, 2), np.nan)  # R² before and at a fall that still lasts
        self._age = np.zeros(targets, np.int64)
        self._below = np.full(targets, np.nan)  # R² when it went under the floor

    def update(self, window: WindowClosed, without_jumps: Floats | None) -> Iterator[Finding]:
        scored = np.flatnonzero((window.variation > 0) & np.isfinite(window.hedge_error))
        share = window.hedge_error[scored] / window.variation[scored]
        share = np.maximum(share if without_jumps is None else np.fmin(share, without_jumps[scored]), 1e-12)
        self._unexplained[scored] = np.column_stack([share, self._unexplained[scored, :-1]])
        targets = scored[~np.isnan(self._unexplained[scored, RECENT])]
        recent, earlier = np.hsplit(self._unexplained[targets], [RECENT])
        left, usually = nan_median(recent, axis=1), nan_median(earlier, axis=1)
        logs, count = np.log(earlier), (~np.isnan(earlier)).sum(axis=1)
        squares = np.nansum((logs - (np.nansum(logs, axis=1) / count)[:, None]) ** 2, axis=1)
        deviation = np.sqrt(squares / np.maximum(count - 1, 1))
        unusual = (count >= FEWEST_USUAL) & (np.log(left / usually) > DEVIATIONS * deviation)
        columns = targets.tolist(), (1 - usually).tolist(), (1 - left).tolist(), unusual.tolist()
        for target, usual, now, rare in zip(*columns, strict=True):
            yield from self._against_floor(target, usual, now)
            yield from self._against_past(target, usual, now, rare)

    def state(self) -> State:
        return {
            "left": self._unexplained,
            "fallen": self._fallen,
            "age": self._age,
            "below": self._below,
            "floor": self._floor,
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the hedge tests", "left", "fallen", "age", "below", "floor")
        self._unexplained, self._fallen = state["left"].copy(), state["fallen"].copy()
        self._age = state["age"].copy()
        if state["floor"] == self._floor:
            self._below = state["below"].copy()

    def _against_floor(self, target: int, usual: float, now: float) -> Iterator[Finding]:
        if self._floor is None:
            return
        was = float(self._below[target])
        if math.isnan(was) and now < self._floor:
            self._below[target] = now
            yield Finding("hedge", target, None, usual if usual > now else None, now, limit=self._floor)
        elif not math.isnan(was) and now > self._floor + _RECOVERY * min(1 - self._floor, 0.4):
            self._below[target] = np.nan
            yield Finding("hedge", target, None, was, now, limit=self._floor, resolved=True)

    def _against_past(self, target: int, usual: float, now: float, rare: bool) -> Iterator[Finding]:
        before, low = self._fallen[target].tolist()
        if not math.isnan(before):
            self._age[target] += 1
            recovered = now > before - (before - low) / 3
            # A fall that outlasts the history has become the usual level, from which it can fall again.
            if recovered or self._age[target] > USUAL:
                self._fallen[target] = np.nan
            if recovered:
                yield Finding("hedge", target, None, low, now, resolved=True)
        elif rare and usual - max(now, 0.0) >= SMALLEST_FALL:
            self._fallen[target], self._age[target] = (usual, now), 0
            yield Finding("hedge", target, None, usual, now)
