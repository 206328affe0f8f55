"""What `Stream.update` reports."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from ted_stream.estimator.results.estimate import Estimate
from ted_stream.estimator.results.window import WindowClosed

__all__ = ["Event", "PeriodClosed", "WindowClosed"]


@dataclass(frozen=True, eq=False)
class PeriodClosed:
    """One period's thresholded estimates, by target.

    Attributes
    ----------
    index
        The period's number, counted from the start of the stream.
    start, stop
        The period holds the stream's rows `start` to `stop - 1`.
    complete
        False for a period that was cut short.
    estimates
        Each target's `Estimate`, by name.

    Examples
    --------
    >>> import ted_stream as ts
    >>> sim = ts.simulate(n=400, p=8, seed=1)
    >>> stream = ts.Stream(sim.X.columns, ["y"], period=400)
    >>> period = stream.update(sim.X, sim.y)[-1]
    >>> period.index, period.stop, period.complete, period.estimates["y"].ready
    (0, 400, True, True)
    """

    index: int
    start: int
    stop: int
    complete: bool
    estimates: Mapping[Hashable, Estimate]


Event = WindowClosed | PeriodClosed
