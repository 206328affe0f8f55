"""Each period's selected betas, as a table on standard output."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING

import numpy as np

from ted_stream.cli.terminal import inform, printable, show, warn
from ted_stream.pipeline.events import Event, PeriodReport, is_repeat
from ted_stream.pipeline.monitor import Observer
from ted_stream.pipeline.summary import Summary

if TYPE_CHECKING:
    from ted_stream.pipeline.monitor import Monitor

_TARGETS_IN_FULL = 8
_FACTORS_SHOWN, _FACTORS_ON_A_LINE = 20, 5


class BetaPrinter(Observer):
    """A table for each target; with many targets, a line for each."""

    periods_only = True
    _monitor: "Monitor | None" = None

    def attach(self, monitor: "Monitor") -> None:
        self._monitor = monitor

    def notify(self, event: Event) -> None:
        if not isinstance(event, PeriodReport) or (self._monitor and self._monitor.recovering):
            return
        if not is_repeat(event):
            show("\n".join(describe(event)) + "\n")


def show_summary(summary: Summary) -> None:
    for line in summary.lines():
        inform(line)
    for warning in summary.warnings:
        warn(warning)


def describe(report: PeriodReport) -> Iterator[str]:
    remark = "" if report.complete else ", incomplete"
    yield f"{_span(report.start, report.end)}: {report.rows:,} increments{remark}"
    for row, target in enumerate(map(printable, report.targets)):
        beta = np.nan_to_num(report.beta[row])
        selected = np.argsort(-np.abs(beta), kind="stable")[: np.count_nonzero(beta)]
        names = [printable(report.factors[column]) for column in selected]
        if not report.increments[row].any():
            yield f"  {target}: not ready, too few increments"
        elif len(report.targets) > _TARGETS_IN_FULL:
            pairs = [f"{name} {beta[column]:.3f}" for name, column in zip(names, selected, strict=True)]
            more = f" and {len(pairs) - _FACTORS_ON_A_LINE} more" * (len(pairs) > _FACTORS_ON_A_LINE)
            yield f"  {target}: {', '.join(pairs[:_FACTORS_ON_A_LINE]) or 'no factor selected'}{more}"
        else:
            yield f"  {target}: {len(selected)} of {len(beta)} factors selected"
            cells = [
                (name, figure(beta[column]), figure(report.stderr[row, column]))
                for name, column in zip(names[:_FACTORS_SHOWN], selected, strict=False)
            ]
            yield from (f"    {line}" for line in aligned([("factor", "beta", "stderr"), *cells]) if cells)
            if len(selected) > _FACTORS_SHOWN:
                yield f"    and {len(selected) - _FACTORS_SHOWN} smaller ones, which --out lists"


def figure(value: float) -> str:
    return f"{value:.3f}" if abs(value) >= 0.001 or value == 0 else f"{value:.1e}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Names to the left, numbers to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["   ".join([name.ljust(first), *map(str.rjust, cells, others)]) for name, *cells in rows]


def _span(start: datetime, end: datetime) -> str:
    if start.time() == end.time() == time():
        last = end.date() - timedelta(days=1)
        return (
            f"{last} ({end.tzinfo})" if last == start.date() else f"{start.date()} to {last} ({end.tzinfo})"
        )
    return f"{start:%Y-%m-%d %H:%M:%S} to {end:%Y-%m-%d %H:%M:%S} ({end.tzinfo})"
