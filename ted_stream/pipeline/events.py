"""What a monitor tells its observers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.estimator.events import PeriodClosed, WindowClosed
from ted_stream.estimator.results.estimate import Estimate
from ted_stream.market.durations import SECOND
from ted_stream.market.increments import Gap, Staleness
from ted_stream.market.periods import PeriodEnd
from ted_stream.pipeline.settings import Settings

_ERRORS = ("stderr", "beta_stderr", "simple_stderr")
_BETAS = ("beta", "debiased", "simple_beta", "variance_share")
_FIGURES = ("increments", "significant", "r2", "volatility", "specific_vol", "lead_lag")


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
    beta, debiased, stderr, increments, significant, beta_stderr, simple_beta, simple_stderr, variance_share
        As in an `Estimate`.
    r2, volatility, specific_vol, rows_a_year
        (targets,), as in an `Estimate`; and the increments in a year, whose square root annualises a
        volatility. That is NaN while the market's hours are unknown.
    lead_lag
        (targets,): how many seconds the lead-lag correction reached over, on average; 0 if it changed nothing.
    market, warnings
        The market factor's name, and the sentences of `Estimate.warnings` for each target that has any.
    estimates
        Each target's `Estimate`. Empty on a cluster.
    gross_value
        (targets,): for a basket of quantities, the gross value at the end, which turns betas into money.
    jump_share, overnight_share
        (targets,): the parts of the sum of squared returns that came in jumps and overnight.
    jump_ratio, overnight_ratio, jump_ratio_stderr, overnight_ratio_stderr
        (targets,): the return in jumps and overnight, over what `beta` predicts there. 1 if the betas hold.
    complete, provisional, repeated
        Whether the data covered the period; whether it stays open in the saved state, to be reported again;
        whether a complete, provisional report has already said the same.
    lost
        The share of its trading time without data, once it has reached its end. Over half makes it incomplete.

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
    lost: float = field(default=0.0, kw_only=True)
    gross_value: Floats = field(default_factory=_unmeasured)
    jump_share: Floats = field(default_factory=_unmeasured)
    overnight_share: Floats = field(default_factory=_unmeasured)
    jump_ratio: Floats = field(default_factory=_unmeasured)
    jump_ratio_stderr: Floats = field(default_factory=_unmeasured)
    overnight_ratio: Floats = field(default_factory=_unmeasured)
    overnight_ratio_stderr: Floats = field(default_factory=_unmeasured)
    significant: Bools = field(default_factory=lambda: np.empty(0, bool))
    beta_stderr: Floats = field(default_factory=_unmeasured)
    simple_beta: Floats = field(default_factory=_unmeasured)
    simple_stderr: Floats = field(default_factory=_unmeasured)
    variance_share: Floats = field(default_factory=_unmeasured)
    r2: Floats = field(default_factory=_unmeasured)
    volatility: Floats = field(default_factory=_unmeasured)
    specific_vol: Floats = field(default_factory=_unmeasured)
    lead_lag: Floats = field(default_factory=_unmeasured)
    rows_a_year: float = math.nan
    market: str | None = None
    warnings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


Event = WindowClosed | PeriodReport | Gap | Staleness


def period_report(closed: PeriodClosed, period: PeriodEnd, settings: Settings) -> PeriodReport:
    estimates = [closed.estimates[target] for target in settings.targets]
    arrays: dict[str, Any] = {
        name: np.array([np.asarray(getattr(each, name)) for each in estimates])
        for name in (*_BETAS, *_ERRORS, *_FIGURES)
    }
    for name in _BETAS:
        arrays[name] += 0.0  # no negative zeros
    for name in _ERRORS:
        arrays[name][np.isinf(arrays[name])] = np.nan  # a factor that never moved
    arrays["lead_lag"] *= settings.sampling.every / SECOND
    local = settings.sampling.hours.local
    return PeriodReport(
        index=closed.index,
        start=local(period.start),
        end=local(period.end),
        complete=period.complete,
        lost=period.lost,
        factors=settings.factors,
        targets=settings.targets,
        rows=closed.stop - closed.start,
        estimates=closed.estimates,
        rows_a_year=period.rows_a_year,
        market=estimates[0].market,
        warnings={str(each.target): each.warnings for each in estimates if each.warnings},
        **arrays,
    )


def reached_end(report: PeriodReport) -> bool:
    """Whether the period ran to its end, with all of its data or not."""
    return report.complete or report.lost > 0


def is_repeat(event: Event) -> bool:
    """Whether an earlier run, at the end of its input, already gave this report as complete."""
    return isinstance(event, PeriodReport) and event.repeated and not event.provisional
