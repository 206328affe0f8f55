"""What a column's numbers say of it: whether it moves like a price, and how it stands to the row's others."""

import functools
from itertools import permutations

import numpy as np
import pyarrow as pa

from ted_stream.arrays import Floats, Ints
from ted_stream.sources.files.cells.numbers import decimal_marks, to_floats
from ted_stream.sources.files.detect.clock import Clock
from ted_stream.sources.files.detect.columns import Columns

FEWEST_STEPS = 8  # from which to judge a series
LEAP = 0.25  # in logs
MOST_COLUMNS = 16  # that could be the fields of one instrument


def leaps(steps: Floats) -> bool:
    """Whether log steps are those of a size and not of a price: often large, and then taken back."""
    if len(steps) < FEWEST_STEPS or np.mean(np.abs(steps) > LEAP) <= 0.3:
        return False
    return bool(steps[1:] @ steps[:-1] < -0.2 * (steps @ steps))


class Sample:
    """A table's first rows as numbers, by symbol and then by time."""

    def __init__(self, columns: Columns, clock: Clock, symbol: int | None = None) -> None:
        self.columns, self.clock, self._symbol = columns, clock, symbol
        self.values = functools.cache(self._values)

    @functools.cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        """The rows that have a next row of the same symbol, and those next rows."""
        time = self.clock.sampled(self.columns.table)
        labels = [""] * len(time) if self._symbol is None else self.columns.table.sample[self._symbol]
        group = np.unique(labels, return_inverse=True)[1]
        order = np.lexsort((time, group))
        same = np.diff(group[order]) == 0
        return order[:-1][same], order[1:][same]

    def _values(self, index: int) -> Floats:
        marks, _ = decimal_marks(self.columns.cells(index))
        return to_floats(pa.array(self.columns.table.sample[index], pa.string()), max(marks, default="."))[0]

    def logs(self, index: int) -> Floats:
        values = self.values(index)
        return np.log(np.where(values > 0, values, np.nan))

    def steps(self, index: int, into: int | None = None) -> Floats:
        """Log steps from a column to the next row of the same column, or of the column `into`."""
        before, after = self._pairs
        return self.logs(index if into is None else into)[after] - self.logs(index)[before]

    def has_negatives(self, index: int) -> bool:
        return bool((self.values(index) < 0).any())

    def leaps(self, index: int) -> bool:
        return not self.has_negatives(index) and leaps(_known(self.steps(index)))

    def is_constant(self, index: int) -> bool:
        steps = _known(self.steps(index))
        return len(steps) >= FEWEST_STEPS and not steps.any()

    def wanders(self, index: int) -> bool:
        """Whether a column is seen to move as a price does, unlike a size, a counter or a constant."""
        steps = _known(self.steps(index))
        if len(steps) < FEWEST_STEPS or not (self.values(index)[~np.isnan(self.values(index))] > 0).all():
            return False
        return bool(steps.min() < 0 < steps.max() and np.mean(np.abs(steps) > LEAP) < 0.1)

    def disagrees(self, index: int, others: list[int]) -> bool:
        """Whether a column neither lies among the row's other prices nor moves with them."""
        logs = np.array([self.logs(each) for each in others])
        outside = np.maximum(self.logs(index) - logs.max(axis=0), logs.min(axis=0) - self.logs(index))
        if not len(_known(outside)) or np.median(_known(outside)) < LEAP:
            return False
        theirs = np.mean([self.steps(each) for each in others], axis=0)
        together = _known((np.sign(self.steps(index)) * np.sign(theirs))[theirs != 0])
        return len(together) >= 2 * FEWEST_STEPS and together.mean() < 0.25

    def hug(self, indices: list[int]) -> bool:
        """Whether columns stay as near each other as the prices of one instrument do."""
        spread = np.ptp([self.logs(index) for index in indices], axis=0)
        return bool(np.quantile(_known(spread), 0.9) < max(3 * _usual(self.steps(indices[0])), 0.002))

    def close_of_bars(self, indices: list[int]) -> int | None:
        """The close, if among these columns a high and a low enclose others that roam between them."""
        logs = {index: self.logs(index) for index in indices}
        found = []
        for high, low in permutations(indices, 2):
            width = logs[high] - logs[low]
            rows = width > 0
            if rows.sum() < max(FEWEST_STEPS, 10 * np.count_nonzero(width < 0)):
                continue
            places = {
                index: _known((logs[index] - logs[low])[rows] / width[rows])
                for index in indices
                if index not in (high, low)
            }
            inner = [
                index
                for index, place in places.items()
                if len(place) and np.mean((place >= 0) & (place <= 1)) >= 0.95 and place.std() > 0.15
            ]
            if inner and _usual(width) < 8 * _usual(self.steps(inner[0])):
                found.append((len(inner) < 2, _usual(width), inner))
        if not found:
            return None
        inner = min(found)[2]
        if len(inner) == 1:
            return inner[0]
        # A bar opens about where the last one closed.
        return min(permutations(inner, 2), key=lambda pair: np.nanmean(np.abs(self.steps(*pair))))[0]


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _usual(values: Floats) -> float:
    sizes = np.abs(_known(values))
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
