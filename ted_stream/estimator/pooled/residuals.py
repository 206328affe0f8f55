"""What past windows say of each target's residuals: how large they are, and how much of them is bounce."""

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.estimator.pooled.local import LocalFits
from ted_stream.storage.keys import expect_keys

# How fast the recent scale follows each window's, in logs so that one wild window is soon forgotten.
SCALE_RATE = 0.3
BOUNCE_DECAY = 0.97
# Pure noise in prices gives -0.5, at which whitening would sum a whole window and amplify any other error.
STRONGEST_BOUNCE = -0.45


class Residuals:
    def __init__(self, n_targets: int) -> None:
        self.scale = np.zeros(n_targets)
        self._correlation, self._pairs = np.zeros(n_targets), np.zeros(n_targets)  # decayed sums

    @property
    def bounce(self) -> Floats:
        """The correlation of successive residuals, (T,), where it is over two standard errors below zero."""
        pairs = np.maximum(self._pairs, 1.0)
        mean = self._correlation / pairs
        return np.where(mean < -2 / np.sqrt(pairs), np.maximum(mean, STRONGEST_BOUNCE), 0.0)

    def update(self, fits: LocalFits) -> None:
        blended = self.scale ** (1 - SCALE_RATE) * fits.scale**SCALE_RATE
        self.scale = np.where(
            (self.scale > 0) & (fits.scale > 0), blended, np.maximum(self.scale, fits.scale)
        )
        squares = (fits.residual**2).sum(axis=1)
        products = (fits.residual[:, 1:] * fits.residual[:, :-1]).sum(axis=1)
        # Dividing by the window's own variance keeps a turbulent window from deciding alone.
        variance = np.where(squares > 0, squares / np.maximum(fits.keep.sum(axis=1), 1.0), np.inf)
        self._correlation = BOUNCE_DECAY * self._correlation + products / variance
        self._pairs = BOUNCE_DECAY * self._pairs + (fits.keep[:, 1:] * fits.keep[:, :-1]).sum(axis=1)

    def state(self) -> State:
        return {"scale": self.scale, "correlation": self._correlation, "pairs": self._pairs}

    def restore(self, state: State) -> None:
        expect_keys(state, "the residuals", "scale", "correlation", "pairs")
        self.scale, self._correlation, self._pairs = state["scale"], state["correlation"], state["pairs"]
