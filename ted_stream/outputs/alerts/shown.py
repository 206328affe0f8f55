"""What `Stream.current` showed when a window closed, by position. Alerts quote it, and never contradict it."""

from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.current.result import Current
from ted_stream.estimator.current.snapshot import Closing


class Beta(NamedTuple):
    """NaN if nothing was shown."""

    value: float
    stderr: float
    significant: bool = True
    stepped: float = 0.0  # the chance that it has just stepped


class Shown:
    def __init__(self, closing: Closing) -> None:
        self._closing = closing

    def beta(self, target: int, factor: int, windows_ago: int = 0) -> Beta:
        now: Current = (
            self._closing.earlier(target, windows_ago) if windows_ago else self._closing.current(target)
        )
        found, significant = now._solved
        value, stderr, stepped = (float(each[factor]) for each in (found.beta, found.stderr, found.stepped))
        return Beta(value, stderr, bool(significant[factor]), stepped)

    def betas(self, wanted: Bools) -> tuple[Floats, Floats]:
        """Betas and errors (targets, factors + 1), the market's last. Only those `wanted` need be filled in."""
        values = np.full((2, *wanted.shape), np.nan)
        for target in np.flatnonzero(wanted[:, :-1].any(axis=1)).tolist():
            found, _ = self._closing.current(target)._solved
            values[:, target, :-1] = found.beta, found.stderr
        for target in np.flatnonzero(wanted[:, -1]).tolist():
            values[:, target, -1] = self._closing.current(target).market_beta()
        return values[0], values[1]
