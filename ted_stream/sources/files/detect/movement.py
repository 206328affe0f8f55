"""What a column's numbers say of it: whether it moves like a price, and how it stands to the row's others."""

import functools
from contextlib import suppress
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
        with suppress(ValueError):
            return np.array(self.columns.table.sample[index], np.float64)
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

    def is_no_price(self, index: int) -> bool:
        """Whether a column is seen to leap, to stand still, to add up or to scatter around zero."""
        steps = _known(self.steps(index))
        if self.has_negatives(index):
            before, after = (np.abs(self.values(index)[rows]) for rows in self._pairs)
            return len(before) >= FEWEST_STEPS and bool(np.mean(np.abs(after - before) > LEAP * before) > 0.3)
        # The adjusted close of a fund of bills never falls either.
        adds_up = self.columns.keys[index] != "adjclose" and not (steps < 0).any()
        return len(steps) >= FEWEST_STEPS and (leaps(steps) or adds_up or not steps.any())

    def counts(self, index: int) -> bool:
        """Whether a column numbers the rows."""
        return len(self.values(index)) > FEWEST_STEPS and bool((np.diff(self.values(index)) == 1).all())

    def is_change(self, index: int, of: int) -> bool:
        """Whether a column is another's change from row to row: a difference, or a return in some unit."""
        before, after = (self.values(of)[rows] for rows in self._pairs)
        given = self.values(index)[self._pairs[1]]
        returns = (after / before - 1, np.log(after / before))
        changes = (after - before, *returns, *(100 * each for each in returns))
        return any(
            _usual(given - each) < 0.02 * _usual(each) for each in changes if len(_known(given - each))
        )

    def wanders(self, index: int) -> bool:
        """Whether a column is seen to move as a price does, unlike a size, a counter or a constant."""
        steps = _known(self.steps(index))
        if len(steps) < FEWEST_STEPS or not (self.values(index)[~np.isnan(self.values(index))] > 0).all():
            return False
        return bool(steps.min() < 0 < steps.max() and np.mean(np.abs(steps) > LEAP) < 0.1)

    def disagrees(self, index: int, others: list[int]) -> bool:
        """Whether a column neither lies among the row's other prices nor moves with them."""
        if len(others) < 2:
            return False
        logs = np.array([self.logs(each) for each in others])
        outside = _known(np.maximum(self.logs(index) - logs.max(axis=0), logs.min(axis=0) - self.logs(index)))
        if 2 * np.count_nonzero(outside > LEAP) <= len(outside) or all(map(self.leaps, others)):
            return False
        theirs = np.mean([self.steps(each) for each in others], axis=0)
        together = _known((np.sign(self.steps(index)) * np.sign(theirs))[theirs != 0])
        return len(together) >= 2 * FEWEST_STEPS and together.mean() < 0.25

    def hug(self, indices: list[int]) -> bool:
        """Whether columns stay as near each other as the prices of one instrument do."""
        spread = np.ptp([self.logs(index) for index in indices], axis=0)
        return bool(np.quantile(_known(spread), 0.9) < max(3 * _usual(self.steps(indices[0])), 0.002))

    def move_as_one(self, indices: list[int]) -> bool:
        """Whether columns take the very same steps, as a fund's value with and without its payouts does."""
        first, *others = (np.diff(self.values(index)) for index in indices)
        return all(np.mean(np.abs(each - first) < 0.01 * _usual(first)) > 0.9 for each in others)

    def price_among(self, indices: list[int]) -> tuple[int | None, bool]:
        """The price among columns that wander, and whether it is a bar's close.

        That is the only one, or one of those that roam between a high and a low.
        """
        if len(indices) == 1:
            return indices[0], False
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
                if len(place) and np.mean((place >= 0) & (place <= 1)) >= 0.95 and _roams(place)
            ]
            if inner and _usual(width) < 8 * _usual(self.steps(inner[0])):
                found.append((len(inner) < 2, _usual(width), inner, high, low))
        if not found:
            return None, False
        inner, high, low = min(found)[2:]
        # A bar opens about where the last one closed, whereas a bid and an ask leave the last trade behind.
        if len(inner) == 1:
            return inner[0], bool(
                np.mean((self.steps(inner[0], high) >= 0) & (self.steps(inner[0], low) <= 0)) > 0.6
            )
        return min(permutations(inner, 2), key=lambda pair: np.nanmean(np.abs(self.steps(*pair))))[0], True


def _roams(place: Floats) -> bool:
    """Whether a price's place between a low and a high is new in each row. That of a third instrument drifts."""
    return bool(place.std() > 0.15 and np.mean(np.diff(place) ** 2) > place.var())


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _usual(values: Floats) -> float:
    sizes = np.abs(_known(values))
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
