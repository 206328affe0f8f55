"""Each period's market beta, fit and exposures, on standard output."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING

import numpy as np

from ted_stream.cli.book import book_lines
from ted_stream.cli.terminal import inform, printable, show, warn
from ted_stream.errors import InputError
from ted_stream.estimator.ahead import expect_kernels
from ted_stream.options import Given
from ted_stream.outputs.exposures import Z95, Exposures, by_share, held_by
from ted_stream.pipeline.events import Event, PeriodReport, is_repeat
from ted_stream.pipeline.monitor import Observer
from ted_stream.pipeline.settings import listed
from ted_stream.pipeline.summary import Summary

if TYPE_CHECKING:
    from ted_stream.estimator.current.result import Current
    from ted_stream.estimator.results.estimate import Estimate
    from ted_stream.outputs.dashboard.groups import Groups
    from ted_stream.pipeline.monitor import Monitor

_TARGETS_IN_FULL = 8
_FACTORS_SHOWN, _FACTORS_ON_A_LINE = 20, 4
_MUCH_LOST = 0.1
_KEY = """\
Each ± is a 95% interval. A beta holds the other listed factors fixed; "alone" and the market beta do not.
Volatility leaves out nights and jumps. Stand-ins carry what the significant factors leave out, and others
would do as well: read them together."""
_MARKET_CHOICE = (
    "The market is the factor most correlated with the others. If that is no index, give --market.\n"
)


class BetaPrinter(Observer):
    """A table for each target; with many targets, two lines for each."""

    periods_only = True

    def __init__(self, given: Given) -> None:
        self._detail, self._explained = bool(given.get("detail")), False
        self._mapping: dict[str, str] | None = None
        self._groups: Groups | None = None
        self._warn = warn if given.keys().isdisjoint(("dashboard", "report")) else lambda text: None
        if "groups" in given:
            from ted_stream.outputs.dashboard.groups import read_groups

            self._mapping = read_groups(given["groups"])

    def attach(self, monitor: "Monitor") -> None:
        self._monitor = monitor
        if monitor.backend.stream is not None and len(monitor.settings.targets) <= _TARGETS_IN_FULL:
            expect_kernels("current")
        if self._mapping is not None:
            from ted_stream.outputs.dashboard.groups import Groups

            if monitor.backend.stream is None:
                raise InputError(
                    "--cluster gives each period's betas only, so it cannot be used with --groups"
                )
            self._groups = Groups(self._mapping, monitor.settings.factors, self._warn)

    def notify(self, event: Event) -> None:
        if not isinstance(event, PeriodReport) or self._monitor.recovering or is_repeat(event):
            return
        if not self._explained and event.increments.any():
            self._explained = True
            named = self._monitor.settings.options.get("market") is not None
            show(f"{_KEY}{' --detail lists them.' * (not self._detail)}\n{_MARKET_CHOICE * (not named)}")
        show("\n".join(map(printable, self._describe(event))) + "\n")

    def _describe(self, report: PeriodReport) -> Iterator[str]:
        remark = "" if report.complete else ", incomplete"
        if (lost := report.lost) >= _MUCH_LOST:
            remark += f"{':' if remark else ','} {lost:.0%} of its data is missing"
        yield f"{_span(report.start, report.end)}: {report.rows:,} increments{remark}"
        for row, target in enumerate(report.targets):
            if not report.increments[row].any():
                yield f"  {target}: not ready, too few increments"
                continue
            yield f"  {target}: {_headline(report, row)}"
            if report.warnings.get(target):
                yield "    the betas, R² and specific volatility may mislead: see the warning"
            held = by_share(report.beta[row], report.significant[row], report.variance_share[row])
            if len(report.targets) > _TARGETS_IN_FULL:
                cells = [f"{report.factors[at]} {figure(report.beta[row, at])}" for at in held.significant]
                yield f"    {on_a_line(cells, len(held.stand_ins))}"
            else:
                yield from (f"    {line}" for line in _table(report, row, held, self._detail))
                yield from (f"    {line}" for line in (*_left_out(report, row), *self._describe_now(target)))
            yield from (f"    {line}" for line in book_lines(report, row, self._monitor))
            if self._groups is not None:
                yield from (f"    {line}" for line in _totals(report.estimates[target], self._groups))

    def _describe_now(self, target: str) -> Iterator[str]:
        if (stream := self._monitor.backend.stream) is not None and (now := stream.current(target)).ready:
            yield f"at the last window: {describe_current(now, stream.rolling(target))}"


def show_summary(summary: Summary) -> None:
    for line in summary.lines():
        inform(line)
    for warning in summary.warnings:
        warn(warning)


def _headline(report: PeriodReport, row: int) -> str:
    fit = describe_fit(report.r2[row], report.specific_vol[row], report.rows_a_year)
    if (market := report.market) is None:
        return fit
    at = report.factors.index(market)
    return f"market beta {with_interval(report.simple_beta[row, at], report.simple_stderr[row, at])} on {market}, {fit}"


def _table(report: PeriodReport, row: int, held: Exposures, detail: bool) -> list[str]:
    def line(at: int, indent: str = "") -> tuple[str, ...]:
        beta, alone = report.beta[row, at], report.simple_beta[row, at]
        reach, share = Z95 * report.beta_stderr[row, at], report.variance_share[row, at]
        return (
            indent + printable(report.factors[at]),
            figure(beta),
            figure(reach),
            _percent(share),
            figure(alone),
        )

    def together(label: str, several: list[int]) -> tuple[str, ...]:
        return label, "", "", _percent(report.variance_share[row, several].sum()), ""

    lines = [line(at) for at in held.significant[: None if detail else _FACTORS_SHOWN]]
    if smaller := held.significant[len(lines) :]:
        lines.append(together(f"{len(smaller)} more", smaller))
    if held.stand_ins:
        lines.append(together(_stand_ins(len(held.stand_ins)), held.stand_ins))
        lines += [line(at, "  ") for at in held.stand_ins if detail]
    if not lines:
        return ["no exposure found"]
    text = aligned([("factor", "beta", "± (95%)", "share of variance", "alone"), *lines])
    if held.stand_ins and not detail:
        text[-1] = f"{text[-1].rstrip()}   {listed([report.factors[at] for at in held.stand_ins], 5)}"
    return [each.rstrip() for each in text]


def _totals(estimate: "Estimate", groups: "Groups") -> list[str]:
    lines = [
        (printable(name), figure(value, upper - value), figure(upper - value))
        for name, (value, _, upper) in zip(groups.names, groups.totals(estimate), strict=True)
    ]
    return aligned([("group", "sum of betas", "± (95%)"), *lines])


def _left_out(report: PeriodReport, row: int) -> Iterator[str]:
    for kind, share, ratio, stderr in (
        ("nights", report.overnight_share, report.overnight_ratio, report.overnight_ratio_stderr),
        ("jumps", report.jump_share, report.jump_ratio, report.jump_ratio_stderr),
    ):
        if share[row] > 0:
            moves = f", with moves {with_interval(ratio[row], stderr[row])} times what the betas predict"
            yield f"{kind}: {share[row]:.0%} of all variance{moves * math.isfinite(ratio[row])}"


def describe_current(now: "Current", average: "Estimate") -> str:
    held, names, beta = held_by(now, average), now.beta.index, now.beta.to_numpy()
    reach = now.conf_int()["upper"].to_numpy() - beta
    cells = [f"{names[at]} {figure(beta[at])} ± {figure(reach[at])}" for at in held.significant]
    market = (
        "" if now.market is None else f"market beta {with_interval(*now.market_beta())} on {now.market}; "
    )
    return market + on_a_line(cells, len(held.stand_ins))


def describe_fit(r2: float, specific_vol: float, rows_a_year: float) -> str:
    if math.isnan(r2):
        return "no R²"
    if math.isnan(rows_a_year):
        return f"R² {r2:.2f}, specific volatility {100 * specific_vol:.3g}% an increment"
    return f"R² {r2:.2f}, specific volatility {specific_vol * math.sqrt(rows_a_year):.1%} a year"


def on_a_line(cells: list[str], stand_ins: int) -> str:
    """The first few significant factors' cells, and a count of the rest."""
    parts = cells[:_FACTORS_ON_A_LINE]
    parts += [f"{len(cells) - len(parts)} more"] * (len(cells) > len(parts))
    return ", ".join(parts + [_stand_ins(stand_ins)] * (stand_ins > 0)) or "no exposure found"


def with_interval(value: float, stderr: float) -> str:
    return f"{figure(value, stderr)} ± {figure(Z95 * stderr)}" if np.isfinite(stderr) else figure(value)


def _stand_ins(count: int) -> str:
    return f"{count} stand-in{'s' * (count > 1)}"


def _percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:.1%}"


def figure(value: float, reach: float = 0.0) -> str:
    """To three decimals, unless that would hide a value whose `reach`, or uncertainty, is as small."""
    if not math.isfinite(value):
        return "-"
    return f"{value:.3f}" if max(abs(value), reach) >= 0.001 or value == 0 else f"{value:.1e}"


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
