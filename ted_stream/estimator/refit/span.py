"""The rows of a run of windows, with the sums that all targets share. n rows, p factors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.refit.rows import WindowRows

_SMALLEST_EIGENVALUE = 1e-9  # of the largest: the rest are rounding error


class Span:
    """Factors are standardised: a beta in their own units is a coefficient here times `unit`."""

    def __init__(self, windows: Sequence[WindowRows]) -> None:
        self.windows = windows

    @cached_property
    def unit(self) -> Floats:
        """(p,), zero for a factor that never moved."""
        square = sum((each.x**2).sum(axis=0) for each in self.windows) / len(self.scale)
        return np.where(square > 0, 1 / np.sqrt(np.where(square > 0, square, 1.0)), 0.0)

    @cached_property
    def x(self) -> Floats:
        return np.concatenate([each.x for each in self.windows]) * self.unit

    @cached_property
    def absent(self) -> Bools:
        return np.concatenate([each.absent for each in self.windows])

    @cached_property
    def scale(self) -> Floats:
        return np.concatenate([each.scale for each in self.windows])

    @cached_property
    def gram(self) -> Floats:
        """Of the levelled rows, on which betas are estimated best."""
        return self.x.T @ self.x

    @cached_property
    def raw_gram(self) -> Floats:
        """Of the rows at their own volatility, on which risk is felt."""
        raw = self.x * self.scale[:, None]
        return raw.T @ raw

    @cached_property
    def eigen(self) -> tuple[Floats, Floats]:
        """The gram's r positive eigenvalues (r,), and their vectors as columns (p, r)."""
        values, vectors = np.linalg.eigh(self.gram)
        positive = values > _SMALLEST_EIGENVALUE * values[-1]
        return values[positive], np.ascontiguousarray(vectors[:, positive])

    def response(self, target: int) -> tuple[Floats, Bools]:
        """A target's y (n,), and the rows (n,) that are used; y is zero in the others."""
        y, used = zip(*((each.y[target], each.used[target]) for each in self.windows), strict=True)
        return np.concatenate(y), np.concatenate(used)

    def overlap(self, target: int) -> Floats:
        """(n,): what each row's share of a variance is to be multiplied by."""
        return self.by_row(np.array([each.overlap[target] for each in self.windows]))

    def restored(self, target: int) -> Floats:
        """(n,): what is added to y for its covariance with one factor alone; see `Realigned`."""
        return np.concatenate(
            [
                each.realigned.restored[target] if each.realigned else np.zeros(len(each.x))
                for each in self.windows
            ]
        )

    def excess(self, target: int) -> float:
        """The squares that the lead-lag correction has added to a target's."""
        return float(sum(each.realigned.excess[target] for each in self.windows if each.realigned))

    def reach(self, target: int) -> float:
        """How many increments the lead-lag correction reached over, in the mean window."""
        total = sum(each.realigned.reach[target] for each in self.windows if each.realigned)
        return float(total / max(len(self.windows), 1))

    def by_row(self, values: Floats) -> Floats:
        """`values` (windows, ...) as (n, ...)."""
        return np.repeat(values, [len(each.x) for each in self.windows], axis=0)
