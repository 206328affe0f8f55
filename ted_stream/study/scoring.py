"""Fit each method on one period, and score its betas on that period and the next."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.estimator.stream import Stream
from ted_stream.study.rivals import FEWEST_ROWS, fit_rival
from ted_stream.threads import single_threaded_blas


@dataclass(frozen=True)
class Period:
    x: Floats  # (n, p), NaN where absent
    y: Floats  # (n, T)
    expected: int  # the length that a stream would have been told in advance
    window: int | None = None

    def fittable(self) -> list[int]:
        """The targets with rows enough for every method, so that all are scored on the same periods."""
        needed = max(FEWEST_ROWS, self.window or math.isqrt(self.expected))
        return [t for t, column in enumerate(self.y.T) if np.isfinite(column).sum() >= needed]


class Entrant(Protocol):
    def __call__(self, period: Period) -> Mapping[str, Floats]:
        """Betas (T, p) at the period's end, under each name by which they are to be scored."""


def streamed(
    method: str,
    shape: tuple[int, int],
    options: Mapping[str, Any],
    beta: str | None,
    hedge: str | None = None,
) -> Entrant:
    """A stream of (p, T) `shape` that carries on between periods. `beta` and `hedge` name its results."""
    factors, targets = range(shape[0]), range(shape[0], sum(shape))
    stream = Stream(factors, targets, FEWEST_ROWS, None, method, missing="mask", auto_close=False, **options)

    def enter(period: Period) -> dict[str, Floats]:
        stream.resize(period.expected, period.window)
        stream.update(period.x, period.y)
        stream.end_period()
        results: dict[str | None, Callable[[Any], Any]] = {
            beta: lambda target: stream.estimate(target).beta,
            hedge: stream.hedge,
        }
        return {name: np.array([get(each) for each in targets]) for name, get in results.items() if name}

    return enter


def rival(name: str, subset: Sequence[int]) -> Entrant:
    def enter(period: Period) -> dict[str, Floats]:
        beta = np.zeros((period.y.shape[1], period.x.shape[1]))
        for target in period.fittable():
            with single_threaded_blas():
                beta[target] = fit_rival(name, period.x, period.y[:, target], subset=subset)
        return {name: beta}

    return enter


@dataclass
class Score:
    """One method's record for one target. Periods weigh by their rows, so a stub of one counts little."""

    inside: list[tuple[float, float, int]] = field(default_factory=list)  # R², factors, rows
    outside: list[tuple[float, float, int]] = field(default_factory=list)  # R², absolute error, rows
    seconds: float = 0.0
    held: Floats | None = None

    def update(self, x: Floats, y: Floats, beta: Floats | None) -> None:
        """Score the betas held on a new period; then hold `beta`, which was fitted on it, if there is one."""
        x, y = x[~np.isnan(y)], y[~np.isnan(y)]
        if self.held is not None and y.any():
            error = y - x @ self.held
            self.outside.append((float(1 - error @ error / (y @ y)), np.abs(error).mean(), len(y)))
        self.held = None if beta is None else np.nan_to_num(beta)
        if self.held is not None and y.any():
            error = y - x @ self.held
            self.inside.append((float(1 - error @ error / (y @ y)), float((self.held != 0).sum()), len(y)))

    def columns(self) -> dict[str, float]:
        (r2_in, factors), (r2_out, mae_out) = _means(self.inside), _means(self.outside)
        return {
            "r2_in": r2_in,
            "r2_out": r2_out,
            "mae_out": mae_out,
            "factors": factors,
            "seconds": self.seconds,
        }


class Contest:
    """`scores[name][target]` after the periods played so far."""

    def __init__(self, entrants: Sequence[Entrant]) -> None:
        self._entrants = entrants
        self.scores: dict[str, list[Score]] = {}
        self.periods = self.too_short = 0

    def play(self, period: Period, tick: Callable[[float], object] = lambda share: None) -> None:
        x, fittable, targets = np.nan_to_num(period.x), period.fittable(), period.y.shape[1]
        self.periods += 1
        self.too_short += targets - len(fittable)
        for done, entrant in enumerate(self._entrants, 1):
            started = time.process_time()
            results = entrant(period)
            seconds = time.process_time() - started
            for name, betas in results.items():
                scores = self.scores.setdefault(name, [Score() for _ in range(targets)])
                for target, score in enumerate(scores):
                    score.update(x, period.y[:, target], betas[target] if target in fittable else None)
                    score.seconds += seconds / targets
            tick(done / len(self._entrants))


def _means(records: list[tuple[float, float, int]]) -> list[float]:
    if not records:
        return [math.nan, math.nan]
    table = np.array(records)
    return [float(mean) for mean in np.average(table[:, :2], axis=0, weights=table[:, 2])]
