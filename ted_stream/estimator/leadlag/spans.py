"""Each return with the time that it really spans: from one tick to the next.

Time is counted in rows, so that row i is (i, i + 1]. There are k rows and m symbols.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.estimator.algebra.linear import sum_of

LONGEST_SPAN = 0.5  # of a window; a longer silence is a halt
JUMP = 7.5  # mean absolute returns, which is six deviations


@dataclass(frozen=True)
class Spans:
    """Arrays (m, k). A span stands in the row of the tick that ends it; `length` is zero in other rows."""

    end: Floats
    length: Floats
    value: Floats
    absent: Bools  # masked rows that no span covers

    @classmethod
    def of(cls, values: Floats, ages: Floats, late: Floats, after_gap: Bools, opened: Floats) -> "Spans":
        """From arrays (k, m). `opened` (m,) is moved on to the next window: it is the time of each symbol's last
        tick, or NaN if none has come since a gap.
        """
        shape = values.shape[::-1]
        spans = cls(
            np.zeros(shape), np.zeros(shape), np.zeros(shape), np.array(np.isnan(values).T, order="C")
        )
        values, ages, late = (np.array(each.T, order="C") for each in (values, ages, late))
        longest = max(LONGEST_SPAN * shape[1], 2.0)
        _find(
            values, ages, late, after_gap, opened, longest, spans.end, spans.length, spans.value, spans.absent
        )
        return spans

    @cached_property
    def count(self) -> Floats:
        """Of spans, (m,), and at least 1."""
        return np.asarray(np.maximum(np.count_nonzero(self.length, axis=1), 1.0))

    @cached_property
    def noise(self) -> Floats:
        """Each return's variance (m, k), up to a scale. It allows for bounce, which a short span has in full."""
        return np.asarray(self.length + np.maximum(self.length.sum(axis=1) / self.count, 1.0)[:, None] / 2)

    @cached_property
    def staleness(self) -> Floats:
        """The share (m,) of a covariance with a fresh price that each symbol loses."""
        return _staleness(self.end, self.length)

    @property
    def reach(self) -> Floats:
        """How far (m,) a return reaches back from its row's start, on average."""
        back = np.maximum(np.arange(self.end.shape[1]) - (self.end - self.length), 0.0) * (self.length > 0)
        return np.asarray(back.sum(axis=1) / self.count)

    @cached_property
    def still(self) -> Floats:
        """The share (m,) of the returns that are zero."""
        return np.asarray(((self.value == 0) & (self.length > 0)).sum(axis=1) / self.count)

    def __getitem__(self, symbols: slice | Ints) -> "Spans":
        return Spans(self.end[symbols], self.length[symbols], self.value[symbols], self.absent[symbols])

    def spread(self, rates: Floats) -> Floats:
        """Rows (m, k) in which each span has its rate (m, k) throughout."""
        return _spread(self.end, self.length, rates)

    def gather(self, rows: Floats) -> Floats:
        """Each span's part (m, k) of `rows` (m, k), taken to be even within a row."""
        return _gather(self.end, self.length, rows)

    @property
    def resolved(self) -> Floats:
        """The part (m, k) of each span's variance that `gather` accounts for: all of it, if it fills whole rows."""
        begin = self.end - self.length
        head = np.minimum(np.ceil(begin), self.end) - begin
        tail = np.where(head < self.length, self.end - np.floor(self.end), 0.0)
        return np.asarray(self.length - head * (1 - head) - tail * (1 - tail))

    def passed(self, weights: Floats, first: int, integrals: Floats) -> Floats:
        """The sum over spans of weight x (a wave's integral over the span)^2, (m, n).

        `integrals` (n + 1, n) are those of n waves on the n rows from `first`, up to each row's edge.
        """
        return _passed(self.end, self.length, weights, first, integrals)


def without_jumps(values: Floats, variance: Floats, moved: Bools) -> Floats:
    """`values` (m, k), zero where far larger than the others that `moved`, given their `variance` up to a scale.

    Spread over waves, a jump would reach rows in which the method could no longer tell it.
    """
    size, count = np.abs(values) / np.sqrt(variance), np.maximum(moved.sum(axis=1, keepdims=True), 1)
    usual = (size * moved).sum(axis=1, keepdims=True) / count
    usual = (np.minimum(size, 4 * usual) * moved).sum(axis=1, keepdims=True) / count
    return np.where(moved & (size > JUMP * usual), 0.0, values)


@kernel
def _find(
    values: Floats, ages: Floats, late: Floats, after_gap: Bools, opened: Floats, longest: float,
    end: Floats, length: Floats, value: Floats, absent: Bools,
) -> None:  # fmt: skip
    m, k = values.shape
    for j in range(m):
        linked = not np.isnan(opened[j])
        last = opened[j] if linked else 0.0
        for i in range(k):
            if after_gap[i]:
                last, linked = float(i), False
            if np.isnan(ages[j, i]):
                continue
            now = i + 1 - ages[j, i]
            change = late[j, i] if linked and np.isnan(values[j, i]) else values[j, i]
            if not np.isnan(change) and now > last:
                covered = now - last <= longest
                for row in range(max(int(np.ceil(last)), 0), i + 1):
                    absent[j, row] = not covered
                if covered:
                    end[j, i], length[j, i], value[j, i] = now, now - last, change
            last, linked = now, True
        opened[j] = last - k if linked else np.nan


@kernel
def _staleness(end: Floats, length: Floats) -> Floats:
    mean = np.zeros(len(end))
    for j in range(end.shape[0]):
        for i in range(end.shape[1]):
            if length[j, i] > 0:
                # A whole row without a tick loses all of its covariance, however old the price.
                mean[j] += i + 1 - end[j, i] + max(i - np.ceil(end[j, i] - length[j, i] - 1e-9), 0.0)
        mean[j] /= max(sum_of(length[j]), 1.0)
    return mean


@kernel
def _spread(end: Floats, length: Floats, rates: Floats) -> Floats:
    rows = np.zeros(end.shape)
    for j in range(end.shape[0]):
        for i in range(end.shape[1]):
            if length[j, i] > 0:
                begin = end[j, i] - length[j, i]
                for row in range(max(int(begin + 1e-9), 0), i + 1):
                    rows[j, row] += rates[j, i] * max(min(end[j, i], row + 1) - max(begin, row), 0.0)
    return rows


@kernel
def _gather(end: Floats, length: Floats, rows: Floats) -> Floats:
    parts = np.zeros(end.shape)
    for j in range(end.shape[0]):
        for i in range(end.shape[1]):
            if length[j, i] > 0:
                begin = end[j, i] - length[j, i]
                for row in range(max(int(begin + 1e-9), 0), i + 1):
                    parts[j, i] += rows[j, row] * max(min(end[j, i], row + 1) - max(begin, row), 0.0)
    return parts


@kernel
def _passed(end: Floats, length: Floats, weights: Floats, first: int, integrals: Floats) -> Floats:
    n = integrals.shape[1]
    total = np.zeros((len(end), n))
    for j in range(end.shape[0]):
        for i in range(first, end.shape[1]):
            begin, stop = max(end[j, i] - length[j, i] - first, 0.0), min(end[j, i] - first, n)
            if length[j, i] > 0 and stop > begin:
                a, b = min(int(begin), n - 1), min(int(stop), n - 1)
                into_a, into_b, weight = begin - a, stop - b, weights[j, i]
                for wave in range(n):
                    upper = integrals[b, wave] + into_b * (integrals[b + 1, wave] - integrals[b, wave])
                    lower = integrals[a, wave] + into_a * (integrals[a + 1, wave] - integrals[a, wave])
                    total[j, wave] += weight * (upper - lower) ** 2
    return total
