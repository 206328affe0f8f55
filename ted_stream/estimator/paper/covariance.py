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

    def block(self, k: int) -> int:
        """How many prices are averaged into one, in a window of k increments."""
        return max(1, round(math.sqrt(k) / 2)) if self.choice == "preaveraged" else 1

    def shrink_outliers(self, increments: Floats) -> Floats:
        return shrink_rows(increments) if self.choice == "robust" else increments

    def moments(self, centred: Floats) -> Floats:
        """The covariance (d, d) of centred rows."""
        if not callable(self.choice):
            return centred.T @ centred / len(centred)
        shape = (centred.shape[1],) * 2
        matrix = checked_result("covariance", self.choice(centred.copy()), shape)
        return (matrix + matrix.T) / 2


def preaverage(increments: Floats, block: int) -> Floats:
    """Increments of the prices' means over successive blocks, in which the prices' noise averages out.

    Blocks do not overlap: with a row for every offset, a fit that nearly interpolates would undo the means.
    """
    if block == 1:
        return increments
    weights = _triangle(block)
    spans = sliding_window_view(increments, len(weights), axis=0)[::block]
    averaged: Floats = np.zeros(spans.shape[:2])
    for i, weight in enumerate(weights):  # no matrix product, whose rounding would depend on other columns
        averaged += weight * spans[..., i]
    return averaged


def overlap(block: int) -> float:
    """How many pre-averaged rows carry the information of one independent row."""
    weights = _triangle(block)
    return float(1 + 2 * (weights[block:] @ weights[:-block]) ** 2)


def _triangle(block: int) -> Floats:
    weights = block - np.abs(np.arange(1 - block, block))
    unit: Floats = weights / np.linalg.norm(weights)
    return unit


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


def preaveraged_window(period: int) -> int:
    """About period^(2/3): pre-averaging leaves 2 sqrt(k) rows of a window's k, too few at sqrt(period)."""
    return int(period // round(period ** (1 / 3)))
