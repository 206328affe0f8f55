"""What `Stream.update` reports."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ted_stream.arrays import Floats

if TYPE_CHECKING:
    from ted_stream.estimator.estimate import Estimate


@dataclass(frozen=True, eq=False)
class WindowClosed:
    """One window's spot betas. Arrays are read-only, (targets, factors), and NaN where there is no estimate."""

    index: int  # counted from the start of the stream
    period: int
    start: int  # the window holds rows start to stop - 1, counted from the start of the stream
    stop: int
    time: int | None  # stamp of the last row, in UTC nanoseconds, if the rows came with stamps
    beta: Floats
    stderr: Floats
    increments: Floats  # rows in which target and factor were both present
    hedge_error: Floats  # (targets,) squared error left by the hedge held over this window; NaN if none was
    variation: Floats  # (targets,) the target's sum of squares over the same rows
    counts: Mapping[str, int | Floats]  # what was truncated or relaxed: for the window, or (targets,)


@dataclass(frozen=True, eq=False)
class PeriodClosed:
    """One period's thresholded estimates, by target."""

    index: int
    start: int
    stop: int
    complete: bool
    estimates: Mapping[Hashable, "Estimate"]


Event = WindowClosed | PeriodClosed
