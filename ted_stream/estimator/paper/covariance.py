"""A window's second moments. The built-in estimators weigh or average whole rows, so y = x beta holds."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ted_stream.arrays import Floats
from ted_stream.errors import InputError, unknown_name

COVARIANCES = ("realized", "preaveraged", "robust")
CovarianceFunction = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Covariance:
    """The `covariance` option: a name, or a function from increments (rows, d) to their covariance (d, d)."""

    choice: str | CovarianceFunction

    def __post_init__(self) -> None:
        if not callable(self.choice) and self.choice not in COVARIANCES:
            raise unknown_name("covariance", self.choice, COVARIANCES)

    def weights(self, k: int) -> Floats:
        """What neighbouring increments of a window of k are averaged with; their squares sum to 1."""
        span = round(math.sqrt(k)) if self.choice == "preaveraged" else 1
        triangle = np.minimum(np.arange(1, span + 1), np.arange(span, 0, -1))
        return triangle / math.sqrt((triangle**2).sum())

    def tame(self, increments: Floats) -> Floats:
        return shrink_rows(increments) if self.choice == "robust" else increments

    def moments(self, centred: Floats) -> Floats:
        """The covariance (d, d) of centred rows."""
        if not callable(self.choice):
            return centred.T @ centred / len(centred)
        shape = (centred.shape[1],) * 2
        matrix = checked_result("covariance", self.choice(centred.copy()), shape)
        return (matrix + matrix.T) / 2


def preaverage(increments: Floats, weights: Floats) -> Floats:
    """Overlapping weighted sums of rows. Noise in the prices cancels between neighbouring increments."""
    spans = sliding_window_view(increments, len(weights), axis=0)
    averaged: Floats = sum(
        (spans[..., i] * weights[i] for i in range(1, len(weights))), spans[..., 0] * weights[0]
    )
    return averaged


def overlap(weights: Floats) -> float:
    """How many pre-averaged rows carry the information of one independent row."""
    return float((np.correlate(weights, weights, "full") ** 2).sum())


def shrink_rows(increments: Floats) -> Floats:
    """Scale down each row whose largest entry is beyond what normal increments would reach."""
    sizes = np.abs(increments)
    ordered, moves = np.sort(sizes, axis=0), np.count_nonzero(sizes, axis=0)
    # The median of the moves alone: a thin symbol's zeros would make every move an outlier.
    median = ordered[len(sizes) - 1 - moves // 2, np.arange(sizes.shape[1])]
    deviations = (sizes / np.where(median > 0, median / 0.6745, np.inf)).max(axis=1)
    limit = math.sqrt(2 * math.log(max(*sizes.shape, 20)))
    shrunk: Floats = increments * (limit / np.maximum(deviations, limit))[:, None]
    return shrunk


def checked_result(part: str, result: object, shape: tuple[int, ...]) -> Floats:
    """What a user's own part returned, as an array of the promised shape."""
    array = np.asarray(result, dtype=float)
    if array.shape != shape:
        raise InputError(f"the {part} function returned shape {array.shape}; it must return {shape}")
    if not np.isfinite(array).all():
        raise InputError(f"the {part} function returned NaN or infinite values")
    return array
