"""The form in which every source hands over prices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ted_stream.arrays import Floats, Ints


@dataclass(frozen=True)
class TickBatch:
    """Prices in arrival order, as three arrays of one length."""

    time: Ints  # nanoseconds since the epoch, UTC, at which the price was known (a bar's end)
    symbol: NDArray[np.int32]  # position in the source's list of symbols
    price: Floats

    def __len__(self) -> int:
        return len(self.time)
