"""Targets and factors whose prices are of one moment, whatever their ages. k rows, p factors, T targets."""

from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.estimator.leadlag.factors import Factors
from ted_stream.estimator.leadlag.spans import Spans

# Two symbols share their stamps if these lie this close on average, in rows. No one counts for more than FAR.
CLOSE, FAR = 0.01, 0.1


@dataclass(frozen=True)
class Pairs:
    """Over a span that a target shares with a factor, the factor's return is known and need not be spread."""

    exact: Floats  # (T, k) what knowing it adds to the pilot's fit of each span
    share: Floats  # (T,) of the fit that is known so

    @classmethod
    def of(cls, own: Spans, factors: Factors, pilot: Floats, labelled: Bools) -> "Pairs":
        """The targets that are `labelled` (T,) share their spans with every factor."""
        exact, theirs = np.zeros(own.end.shape), factors.spans
        if theirs is None:
            return cls(exact, np.zeros(len(pilot)))
        paired = share_stamps(own, theirs) | labelled[:, None]
        target, factor = np.nonzero(paired & (pilot != 0))
        mine, other = own[target], theirs[factor]
        same = (mine.length > 0) & (other.length > 0) & (_first_row(mine) == _first_row(other))
        known = (other.value - mine.gather(factors.rows[factor])) * same
        np.add.at(exact, target, pilot[target, factor, None] * known)
        size = np.where(pilot.any(axis=1, keepdims=True), pilot**2 * (factors.rows**2).sum(axis=1), 1.0)
        return cls(exact, (size * paired).sum(axis=1) / np.maximum(size.sum(axis=1), 1e-300))

    def __getitem__(self, targets: Ints) -> "Pairs":
        return Pairs(self.exact[targets], self.share[targets])


def share_stamps(some: Spans, others: Spans) -> Bools:
    """Whether each of m symbols trades just when each of n others does, (m, n)."""
    return _share_stamps(some.end, others.end)


def _first_row(spans: Spans) -> Floats:
    return np.asarray(np.ceil(spans.end - spans.length - 1e-9))


@kernel
def _share_stamps(some: Floats, others: Floats) -> Bools:
    """From the spans' ends, which are zero in rows without one."""
    shared, k = np.zeros((len(some), len(others)), np.bool_), some.shape[1]
    for a in range(len(some)):
        for b in range(len(others)):
            apart, count = 0.0, 0
            for i in range(k):
                if some[a, i] > 0 or others[b, i] > 0:
                    apart += min(abs(some[a, i] - others[b, i]), FAR)
                    count += 1
                    if apart > CLOSE * k:
                        break
            shared[a, b] = apart < CLOSE * count
    return shared
