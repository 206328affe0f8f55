"""Which factor is the market, where the user names none."""

import numpy as np

from ted_stream.arrays import State
from ted_stream.estimator.refit.rows import WindowRows
from ted_stream.storage.keys import expect_keys

DECAY = 0.99  # a window
LEAD = 0.02  # a rival must be ahead by this share, or the headline would change its meaning from window to window


class MarketChoice:
    """The factor most correlated with the others."""

    def __init__(self, n_factors: int) -> None:
        self._score = np.zeros(n_factors)
        self.position: int | None = None

    def update(self, rows: WindowRows) -> None:
        x = np.where(rows.absent, 0.0, rows.x)
        size = np.linalg.norm(x, axis=0)
        x = x / np.where(size > 0, size, 1.0)
        # Two factors are equally correlated with each other: the less volatile is more like a market.
        self._score = DECAY * self._score + x.sum(axis=1) @ x - 1e-6 * size / max(size.max(), 1e-300)
        best = int(self._score.argmax())
        if self.position is None or self._score[best] > (1 + LEAD) * self._score[self.position]:
            self.position = best

    def state(self) -> State:
        return {"score": self._score, "position": self.position}

    def restore(self, state: State) -> None:
        expect_keys(state, "the choice of market", "score", "position")
        self._score, self.position = state["score"], state["position"]
