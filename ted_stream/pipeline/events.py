"""What a monitor tells its observers."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ted_stream.arrays import Floats, Ints
from ted_stream.estimator.estimate import Estimate
from ted_stream.estimator.events import WindowClosed
from ted_stream.market.increments import Gap, Staleness


@dataclass(frozen=True, eq=False)
class PeriodReport:
    """One period's betas. Arrays are (targets, factors), and NaN where there is no estimate."""

    index: int  # as in WindowClosed.period
    start: datetime
    end: datetime
    complete: bool
    factors: tuple[str, ...]
    targets: tuple[str, ...]
    beta: Floats
    debiased: Floats
    stderr: Floats
    increments: Ints
    rows: int  # increments sampled in the period
    estimates: Mapping[Any, Estimate]
    provisional: bool = False  # the period stays open in the saved state, and will be reported again
    repeated: bool = False  # a complete, provisional report has already said the same


Event = WindowClosed | PeriodReport | Gap | Staleness
