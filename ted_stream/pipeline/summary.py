"""The closing account of a run: what came, what was left out, and why there may be no estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ted_stream.errors import log_warning
from ted_stream.market.durations import format_duration
from ted_stream.market.increments import INCREMENT_COUNTS
from ted_stream.market.sampler import TICK_COUNTS
from ted_stream.market.timeline import Timeline
from ted_stream.pipeline.events import Event, PeriodReport, reached_end
from ted_stream.pipeline.monitor import Observer
from ted_stream.pipeline.settings import Settings, listed

_TICKS, _UNUSABLE, _OUTSIDE = TICK_COUNTS[0], TICK_COUNTS[1], TICK_COUNTS[3]
_ROWS, _GAPS, _STILL, _IDLE = INCREMENT_COUNTS[:4]
_CARRIED = INCREMENT_COUNTS[7]
_TARGETS_WARNED = 3  # in full


def _roughly(seconds: float) -> str:
    units = ((86_400, "d"), (3600, "h"), (60, "min"))
    size, unit = next((each for each in units if seconds >= 2 * each[0]), (1, "s"))
    return f"{seconds / size:.{0 if seconds >= 10 * size else 1}f}".removesuffix(".0") + unit


class PeriodCounts(Observer):
    """This run's periods."""

    periods_only = True

    def __init__(self) -> None:
        self.periods = self.ready = self.longest = self.sparse = 0
        self.warnings: dict[str, tuple[str, ...]] = {}  # each target's latest
        self.reach: dict[str, float] = {}  # of the lead-lag correction: seconds, summed over the periods

    def notify(self, event: Event) -> None:
        if isinstance(event, PeriodReport):
            self.periods += 1
            self.ready += bool(event.increments.any())
            self.sparse += reached_end(event) and not event.complete
            self.longest = max(self.longest, event.rows)
            self.warnings |= event.warnings
            for target, reach in zip(event.targets, event.lead_lag.tolist(), strict=False):
                if reach:
                    self.reach[target] = self.reach.get(target, 0.0) + reach


@dataclass(frozen=True)
class Summary:
    counts: dict[str, int]  # of reading and sampling, under plain plural phrases
    estimator: dict[str, int]
    absent: dict[str, float]  # the share of increments that each symbol missed, where above a tenth
    period_counts: PeriodCounts
    symbols: int
    out_of_step: Sequence[str] = ()  # sentences

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        counts: Mapping[str, int],
        estimator: Mapping[str, int],
        period_counts: PeriodCounts,
    ) -> "Summary":
        rows = counts[_ROWS]
        absences = sorted(timeline.absences.items(), key=lambda item: -item[1])
        absent = {name: missed / rows for name, missed in absences if missed > rows / 10}
        return cls(dict(counts), dict(estimator), absent, period_counts, len(absences))

    @property
    def increments(self) -> int:
        return self.counts[_ROWS]

    @property
    def warnings(self) -> list[str]:
        counts, found = self.counts, list(self.out_of_step)
        if self.absent:
            shares = [f"{name} ({share:.0%})" for name, share in self.absent.items()]
            found.append(f"absent or stale in over a tenth of the increments: {listed(shares)}")
        if counts[_OUTSIDE] > counts[_TICKS] / 2:
            found.append("most ticks lie outside the calendar's hours; check --tz and --calendar")
        if counts[_GAPS] > max(counts[_ROWS] / 3, 2):
            found.append(
                f"{counts[_GAPS]:,} gaps broke the data: --every is finer than the prices come. "
                "Choose a longer one (ted-stream inspect suggests one), or bridge the gaps with --max-gap"
            )
        if counts[_CARRIED] > counts[_ROWS] * self.symbols / 4 and not self.period_counts.reach:
            found.append(
                "over a quarter of the sampled prices had no new tick, which pulls betas towards zero; "
                "choose a longer --every, or the pooled method with --lead-lag auto"
            )
        if counts[_UNUSABLE] > counts[_TICKS] / self.symbols / 4:
            found.append(
                f"{counts[_UNUSABLE]:,} prices are zero or negative and have no log return; "
                "for a spread or a back-adjusted future, give its legs or a ratio-adjusted series"
            )
        elif counts[_IDLE] > counts[_ROWS]:
            found.append("targets and factors seldom trade at the same time; check their zones")
        if sparse := self.period_counts.sparse:
            found.append(
                f"{sparse:,} of {self.period_counts.periods:,} periods lack over half of their data, "
                "and are marked as incomplete"
            )
        if self.period_counts.ready < self.period_counts.periods:
            empty = self.period_counts.periods - self.period_counts.ready
            found.append(
                f"{empty:,} of {self.period_counts.periods:,} periods had too few increments for an estimate"
            )
        warned = list(self.period_counts.warnings)
        found += [text for target in warned[:_TARGETS_WARNED] for text in self.period_counts.warnings[target]]
        if others := warned[_TARGETS_WARNED:]:
            found.append(f"the like holds for {listed(others)}")
        return found

    @property
    def corrections(self) -> list[str]:
        periods = max(self.period_counts.ready, 1)
        reaches = [f"{name} {_roughly(total / periods)}" for name, total in self.period_counts.reach.items()]
        return [f"the lead-lag correction reached, on average: {', '.join(reaches)}"] * bool(reaches)

    def annotate(self, frame: pd.DataFrame, notes: Sequence[str] = ()) -> pd.DataFrame:
        """Log the warnings, and hang them and the counts on a table that is returned."""
        for warning in self.warnings:
            log_warning(warning)
        frame.attrs = {
            "counts": self.counts | self.estimator,
            "notes": [*notes, *self.corrections, *self.warnings],
        }
        return frame

    def lines(self) -> list[str]:
        counts, periods = self.counts, self.period_counts.periods
        plural = "s" * (periods != 1)
        lines = [f"{counts[_TICKS]:,} ticks, {counts[_ROWS]:,} increments, {periods:,} period{plural}"]
        lines += [
            f"  {kind}: {count:,}" for kind, count in counts.items() if count and kind not in (_TICKS, _ROWS)
        ]
        lines += [f"  {each}" for each in self.corrections]
        return lines + [f"  {kind}: {count:,}" for kind, count in self.estimator.items() if count]

    def why_no_estimate(self, settings: Settings, window: int) -> str:
        counts, longest = self.counts, self.period_counts.longest
        came = f"{counts[_TICKS]:,} ticks gave {counts[_ROWS]:,} increments"
        came += f" at --every {format_duration(settings.sampling.every)}"
        if longest < counts[_ROWS]:
            came += f", at most {longest:,} in a period"
        causes = [each for each in self.warnings if "too few increments" not in each]
        if longest >= window:
            advice = "No window had enough rows in which a target and a factor both moved"
        elif counts[_STILL] > max(counts[_ROWS], counts[_GAPS]):
            advice = "The prices hardly ever change"
        else:
            advice = "Give more data, or a shorter --every or --window"
        needed = f"{window:,}" if counts[_ROWS] else f"at least {window:,}"
        advice = "; ".join(causes) or advice
        return f"no estimate: {came}, and a window needs {needed}. {advice[0].upper()}{advice[1:]}"
