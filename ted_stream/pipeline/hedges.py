"""A target's hedge as lines to trade, in money and in units where the target is a book of quantities."""

import math
from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.pipeline.monitor import Monitor


@dataclass(frozen=True)
class Ticket:
    """`value` and `units` are the position to hold beside the book, so they have the opposite sign to `beta`."""

    lines: Ints  # positions among the factors
    beta: Floats
    value: Floats
    units: Floats
    r2: float  # out of sample
    turnover: float  # the mean absolute change of the betas in a window; NaN for the method's own hedge


def gross_value(monitor: Monitor, target: str) -> float:
    """At the stream's last increment; NaN unless the target holds quantities."""
    settings, levels = monitor.settings, monitor.backend.levels
    if levels is None or settings.baskets.units.get(target) != "quantity":
        return math.nan
    return float(levels[len(settings.factors) + settings.targets.index(target)])


def hedge_ticket(monitor: Monitor, target: str, usual_size: int | None = None) -> Ticket:
    """The hedge that the run's flags ask for or, without any, one of `usual_size` lines."""
    settings, stream, levels = monitor.settings, monitor.stream, monitor.backend.levels
    using, size = settings.hedge_with, settings.hedge_size
    size = usual_size if using is None and size is None else size
    hedge = stream.hedge(target, using, size)
    lines = np.flatnonzero(np.nan_to_num(hedge.to_numpy()))
    beta = hedge.to_numpy()[lines]
    value = -beta * gross_value(monitor, target)
    units = value if levels is None else value / levels[lines]
    r2 = stream.hedge_r2(target, using=using, at_most=size)
    return Ticket(lines, beta, value, units, r2, hedge.attrs.get("turnover", math.nan))
