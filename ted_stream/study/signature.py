"""A signature: one target's beta against the sampling interval, with and without the lead-lag correction."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ted_stream.errors import InputError
from ted_stream.estimator.stream import Stream
from ted_stream.market.durations import DAY, parse_duration
from ted_stream.market.increments import Increments
from ted_stream.market.timeline import Timeline
from ted_stream.pipeline.backend import timing_of
from ted_stream.pipeline.replay import sample
from ted_stream.pipeline.settings import Settings
from ted_stream.sources.files import TickSource
from ted_stream.sources.files.alignment import first_moves

_INTERVALS = ("1d", "1h", "30min", "15min", "5min", "1min", "30s", "15s", "5s", "1s")
_FEWEST_ROWS, _MOST_ROWS = 60, 250_000
_AGREE = 2.5  # standard errors; an interval is held against several others
_AS_SURE = 1.1  # times the smallest standard error: a shorter interval then costs time and gains nothing


class Beta(NamedTuple):
    value: float
    stderr: float


class Point(NamedTuple):
    every: int
    increments: int
    plain: Beta
    corrected: Beta


@dataclass(frozen=True)
class Signature:
    target: str
    factor: str
    points: list[Point]  # by interval, the shortest first

    @property
    def recommended(self) -> Point | None:
        """The interval with about the surest corrected beta, of those that agree with all longer ones."""
        settled = [
            point
            for at, point in enumerate(self.points)
            if all(_agree(point.corrected, later.corrected) for later in self.points[at:])
        ]
        least = min((point.corrected.stderr for point in settled), default=0.0)
        return next((point for point in settled[::-1] if point.corrected.stderr <= _AS_SURE * least), None)

    @property
    def plain_from(self) -> Point | None:
        """The shortest interval from which on the correction makes no clear difference."""
        agreeing = [_agree(point.plain, point.corrected) for point in self.points]
        return next((point for at, point in enumerate(self.points) if all(agreeing[at:])), None)


def signature(
    source: TickSource, target: str, candidates: Sequence[str], zone: str | None, calendar: str | None
) -> Signature:
    """On that one of the `candidates` which moves most like the target."""
    moves = first_moves(source, [target, *candidates])
    factor = candidates[int(np.abs(moves.correlation()[0, 1:]).argmax())]
    bar, points = int(moves.bar[[0, 1 + candidates.index(factor)]].min()), list[Point]()
    for every in _INTERVALS:
        length = parse_duration(every, "--every")
        if length < min(bar, DAY) or (
            points and points[-1].increments * points[-1].every > _MOST_ROWS * length
        ):
            break
        settings = Settings.parse(
            targets=[target], factors=[factor], every=every, period="year", zone=zone, calendar=calendar
        )
        steps = sample(source, settings, Timeline(settings.sampling, settings.factors, settings.targets))
        parts = [step for step in steps if isinstance(step, Increments)]
        if (rows := sum(map(len, parts))) >= _FEWEST_ROWS:
            point = Point(length, rows, _beta(parts, "off"), _beta(parts, "auto"))
            points += [point] * bool(np.isfinite([*point.plain, *point.corrected]).all())
    if not points:
        raise InputError(
            f"no signature: at no interval from 1s to 1d do {target} and {factor} share {_FEWEST_ROWS} increments"
        )
    return Signature(target, factor, points[::-1])


def _beta(parts: list[Increments], lead_lag: str) -> Beta:
    """Over all the rows, taken as one period."""
    stream = Stream(["x"], ["y"], sum(map(len, parts)), missing="mask", if_prices="ignore", lead_lag=lead_lag)
    for rows in parts:
        stream._update(rows.values[:, :1], rows.values[:, 1:], rows.end, timing_of(rows))
    estimate = stream.estimate()
    return Beta(float(estimate.debiased.iloc[0]), float(estimate.stderr.iloc[0]))


def _agree(one: Beta, other: Beta) -> bool:
    """Both come from the same prices, so their difference is about as unsure as the less sure of them."""
    return abs(one.value - other.value) <= _AGREE * max(one.stderr, other.stderr)
