"""Hedges that stop working."""

from collections.abc import Iterator

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.estimator.events import WindowClosed
from ted_stream.monitor.alerts.alert import Finding

RECENT, USUAL = 3, 24  # windows
FEWEST_USUAL = 8
SMALLEST_FALL = 0.1  # of R²
DEVIATIONS = 3.0
_RECOVERY = 0.25  # of the way from the floor to a perfect hedge


class Hedges:
    """Judges the share of each target's variation that its hedge leaves, window by window.

    Medians are used throughout, so that one window with a jump is not a broken hedge.
    """

    def __init__(self, targets: int, min_r2: float | None) -> None:
        self._floor = min_r2
        self._left = np.full((targets, RECENT + USUAL), np.nan)  # newest first
        self._fallen = np.full((targets, 2), np.nan)  # R² before and at a fall that still lasts
        self._age = np.zeros(targets, np.int64)
        self._below = np.full(targets, np.nan)  # R² when it went under the floor

    def update(self, window: WindowClosed) -> Iterator[Finding]:
        for target in np.flatnonzero((window.variation > 0) & np.isfinite(window.hedge_error)).tolist():
            left = self._left[target]
            left[1:] = left[:-1]
            left[0] = max(window.hedge_error[target] / window.variation[target], 1e-12)
            earlier = left[RECENT:][~np.isnan(left[RECENT:])]
            if len(earlier):
                now = 1 - _median(left[:RECENT])
                yield from self._against_floor(target, 1 - _median(earlier), now)
                yield from self._against_past(target, earlier, now)

    def state(self) -> State:
        return {name: getattr(self, f"_{name}") for name in ("left", "fallen", "age", "below", "floor")}

    def restore(self, state: State) -> None:
        self._left, self._fallen, self._age = (state[name].copy() for name in ("left", "fallen", "age"))
        if state["floor"] == self._floor:
            self._below = state["below"].copy()

    def _against_floor(self, target: int, usual: float, now: float) -> Iterator[Finding]:
        if self._floor is None:
            return
        was = float(self._below[target])
        if np.isnan(was) and now < self._floor:
            self._below[target] = now
            yield Finding("hedge", target, None, usual if usual > now else None, now, limit=self._floor)
        elif not np.isnan(was) and now > self._floor + _RECOVERY * min(1 - self._floor, 0.4):
            self._below[target] = np.nan
            yield Finding("hedge", target, None, was, now, limit=self._floor, resolved=True)

    def _against_past(self, target: int, earlier: Floats, now: float) -> Iterator[Finding]:
        before, low = self._fallen[target].tolist()
        if not np.isnan(before):
            self._age[target] += 1
            recovered = now > before - (before - low) / 3
            # A fall that outlasts the history has become the usual level, from which it can fall again.
            if recovered or self._age[target] > USUAL:
                self._fallen[target] = np.nan
            if recovered:
                yield Finding("hedge", target, None, low, now, resolved=True)
        elif len(earlier) >= FEWEST_USUAL:
            logs, usual = np.log(earlier), 1 - _median(earlier)
            unusual = np.log(1 - now) > _median(logs) + DEVIATIONS * logs.std(ddof=1)
            if unusual and usual - max(now, 0.0) >= SMALLEST_FALL:
                self._fallen[target], self._age[target] = (usual, now), 0
                yield Finding("hedge", target, None, usual, now)


def _median(values: Floats) -> float:
    ordered = sorted(values.tolist())  # np.median takes ten times as long on so few
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
