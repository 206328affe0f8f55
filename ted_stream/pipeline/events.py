"""What a monitor tells its observers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.estimator.events import PeriodClosed, WindowClosed
from ted_stream.estimator.results.estimate import Estimate
from ted_stream.market.increments import Gap, Staleness
from ted_stream.market.periods import PeriodEnd
from ted_stream.pipeline.settings import Settings


def _unmeasured() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class PeriodReport:
    """What an observer is told at a period's end.

    Attributes
    ----------
    index, start, end, rows
        The period's number, as in `WindowClosed.period`; its bounds; the increments sampled in it.
    factors, targets
        The names along the arrays, which are (targets, factors) and NaN where there is no estimate.
    beta, debiased, stderr, increments
        As in an `Estimate`.
    estimates
        Each target's `Estimate`. Empty on a cluster.
    jump_share, overnight_share
        (targets,): the parts of the sum of squared returns that came in jumps and overnight.
    jump_ratio, overnight_ratio, jump_ratio_stderr, overnight_ratio_stderr
        (targets,): the return in jumps and overnight, over what `beta` predicts there. 1 if the betas hold.
    complete, provisional, repeated
        Whether the data covered the period; whether it stays open in the saved state, to be reported again;
        whether a complete, provisional report has already said the same.

    Examples
    --------
    >>> import ted_stream as ts
    >>> class Latest(ts.Observer):
    ...     def notify(self, event):
    ...         if isinstance(event, ts.PeriodReport):
    ...             self.betas = dict(zip(event.targets, event.beta))
    """

    index: int
    start: datetime
    end: datetime
    complete: bool
    factors: tuple[str, ...]
    targets: tuple[str, ...]
    beta: Floats
    debiased: Floats
    stderr: Floats
    increments: Ints
    rows: int
    estimates: Mapping[Any, Estimate]
    provisional: bool = False
    repeated: bool = False
    jump_share: Floats = field(default_factory=_unmeasured)
    overnight_share: Floats = field(default_factory=_unmeasured)
    jump_ratio: Floats = field(default_factory=_unmeasured)
    jump_ratio_stderr: Floats = field(default_factory=_unmeasured)
    overnight_ratio: Floats = field(default_factory=_unmeasured)
    overnight_ratio_stderr: Floats = field(default_factory=_unmeasured)


Event = WindowClosed | PeriodReport | Gap | Staleness


def period_report(closed: PeriodClosed, period: PeriodEnd, settings: Settings) -> PeriodReport:
    estimates = [closed.estimates[target] for target in settings.targets]
    beta, debiased, stderr, increments = (
        np.array([getattr(each, name).to_numpy() for each in estimates])
        for name in ("beta", "debiased", "stderr", "increments")
    )
    local = settings.sampling.hours.local
    return PeriodReport(
        index=closed.index,
        start=local(period.start),
        end=local(period.end),
        complete=period.complete,
        factors=settings.factors,
        targets=settings.targets,
        beta=beta + 0.0,  # no negative zeros
        debiased=debiased,
        stderr=np.where(np.isinf(stderr), np.nan, stderr),  # a factor that never moved
        increments=increments,
        rows=closed.stop - closed.start,
        estimates=closed.estimates,
    )


def is_repeat(event: Event) -> bool:
    """Whether an earlier run, at the end of its input, already gave this report as complete."""
    return isinstance(event, PeriodReport) and event.repeated and not event.provisional
