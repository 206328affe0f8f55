"""The rows that a stream keeps of each window, from which betas are refitted. k rows, p factors, T targets."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.storage.keys import expect_keys


class Realigned(NamedTuple):
    """What the lead-lag correction did to a window, as far as more than the betas depend on it."""

    reach: Floats  # (T,) in increments
    excess: Floats  # (T,) the part of the squares of y x scale that is the correction's noise, and no risk
    restored: Floats  # (T, k): added to y, it makes up for the correlation that stale factors lack


@dataclass(frozen=True, eq=False)
class WindowRows:
    """A window as its method saw it, without jumps. A row times its `scale` is in the units of increments."""

    x: Floats  # (k, p), zero or imputed where absent
    absent: Bools  # (k, p)
    y: Floats  # (T, k), zero where not used
    used: Bools  # (T, k): the target was present, and the row is no jump
    scale: Floats  # (k,)
    overlap: Floats  # (T,) rows that carry the information of one independent row
    realigned: Realigned | None = None

    @classmethod
    def plain(cls, x: Floats, y: Floats, overlap: float = 1.0) -> "WindowRows":
        """From increments x (k, p) and y (k, T) as they are, NaN where absent."""
        targets = y.shape[1]
        return cls(
            x=np.nan_to_num(x),
            absent=np.isnan(x),
            y=np.ascontiguousarray(np.nan_to_num(y).T),
            used=np.ascontiguousarray(~np.isnan(y).T),
            scale=np.ones(len(x)),
            overlap=np.full(targets, overlap),
        )

    def state(self) -> State:
        return {
            "x": self.x,
            "absent": self.absent,
            "y": self.y,
            "used": self.used,
            "scale": self.scale,
            "overlap": self.overlap,
            "realigned": self.realigned and list(self.realigned),
        }

    @classmethod
    def from_state(cls, state: State) -> "WindowRows":
        keys = "x", "absent", "y", "used", "scale", "overlap"
        expect_keys(state, "a window's rows", *keys, "realigned")
        rows = cls(*(state[key] for key in keys))
        return replace(rows, realigned=state["realigned"] and Realigned(*state["realigned"]))
