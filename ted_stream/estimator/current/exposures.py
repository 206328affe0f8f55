"""Choosing the factors that a target holds now, and filtering their betas."""

from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.current.blocks import Blocks, History, summed
from ted_stream.estimator.current.mixture import track
from ted_stream.estimator.current.newcomers import newcomers

SPARE_ROWS = 3  # beyond one for each beta, to tell the noise by
LATELY = 3  # windows


class Exposures(NamedTuple):
    """Arrays (p,), or (m,) for some of the factors."""

    beta: Floats
    stderr: Floats
    stepped: Floats  # the chance of a step in the last `LATELY` windows
    proven: Bools  # newcomers whose own evidence is beyond chance
    freedom: float


def exposures(history: History, held: Bools, eligible: Bools, familiar: Bools) -> Exposures | None:
    """Filter the factors `held` (p,), and the `eligible` (p,) that the windows call for. None without rows."""
    if history.rows < held.sum() + SPARE_ROWS:
        return None
    x, held = history.columns(np.flatnonzero(held)), held.copy()
    held[held] = moved = x.any(axis=0)
    x = np.ascontiguousarray(x[:, moved])
    blocks = summed(history, x)
    admitted, proven, stderr = newcomers(history, x, blocks.noise, eligible & ~held, familiar)
    if admitted.any():
        held |= admitted
        blocks = summed(history, history.columns(np.flatnonzero(held)))
    beta, stepped = np.zeros(len(held)), np.zeros(len(held))
    if held.any():
        beta[held], stderr[held], stepped[held] = _filtered(blocks)
    return Exposures(beta, stderr, stepped, proven, history.rows - held.sum())


def simple_beta(history: History, factor: int, present: Bools) -> tuple[float, float]:
    """The beta on one factor alone and its error, from the rows (n,) in which it was `present`."""
    history = history._replace(y=(history.y + history.restored) * present, used=history.used * present)
    x = history.columns(np.array([factor]))
    if history.rows < 1 + SPARE_ROWS or not x.any():
        return np.nan, np.nan
    beta, stderr, _ = _filtered(summed(history, x))
    return float(beta[0]), float(stderr[0])


def _filtered(blocks: Blocks) -> tuple[Floats, Floats, Floats]:
    tracked = track(blocks.gram, blocks.cross, blocks.length)
    lately = blocks.length[::-1].cumsum()[::-1] < LATELY + 0.5
    return (
        (blocks.centre + tracked.mean) * blocks.unit,
        np.sqrt(tracked.variance) * blocks.unit,
        np.minimum(tracked.stepped[lately].sum(axis=0), 1.0),
    )
