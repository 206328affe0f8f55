"""What past windows say of each target's residuals: how much of them is bounce."""

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.estimator.pooled.local import LocalFits
from ted_stream.storage.keys import expect_keys

BOUNCE_DECAY = 0.97
# Pure noise in prices gives -0.5, at which whitening would sum a whole window and amplify any other error.
STRONGEST_BOUNCE = -0.45


class Residuals:
    def __init__(self, n_targets: int) -> None:
        self._correlation, self._pairs = np.zeros(n_targets), np.zeros(n_targets)  # decayed sums

    @property
    def bounce(self) -> Floats:
        """The correlation of successive residuals, (T,), where it is over two standard errors below zero."""
        pairs = np.maximum(self._pairs, 1.0)
        mean = self._correlation / pairs
        return np.where(mean < -2 / np.sqrt(pairs), np.maximum(mean, STRONGEST_BOUNCE), 0.0)

    def update(self, fits: LocalFits) -> None:
        squares = (fits.residual**2).sum(axis=1)
        products = (fits.residual[:, 1:] * fits.residual[:, :-1]).sum(axis=1)
        # Dividing by the window's own variance keeps a turbulent window from deciding alone.
        variance = np.where(squares > 0, squares / np.maximum(fits.keep.sum(axis=1), 1.0), np.inf)
        self._correlation = BOUNCE_DECAY * self._correlation + products / variance
        self._pairs = BOUNCE_DECAY * self._pairs + (fits.keep[:, 1:] * fits.keep[:, :-1]).sum(axis=1)

    def state(self) -> State:
        return {"correlation": self._correlation, "pairs": self._pairs}

    def restore(self, state: State) -> None:
        expect_keys(state, "the residuals", "correlation", "pairs")
        self._correlation, self._pairs = state["correlation"], state["pairs"]
