"""What the terminal adds for a book of quantities, and for a hedge that was asked for."""

import math
from collections.abc import Iterator

import numpy as np

from ted_stream.outputs.exposures import Z95
from ted_stream.pipeline.events import PeriodReport
from ted_stream.pipeline.hedges import hedge_ticket
from ted_stream.pipeline.monitor import Monitor
from ted_stream.pipeline.settings import listed


def book_lines(report: PeriodReport, row: int, monitor: Monitor) -> Iterator[str]:
    if math.isfinite(gross := report.gross_value[row]):
        yield from _in_money(report, row, gross)
    if monitor.settings.hedge_with or monitor.settings.hedge_size:
        ticket = hedge_ticket(monitor, report.targets[row])
        lines = [
            f"{'short' if beta > 0 else 'long'} {_amount(abs(beta if math.isnan(units) else units))} "
            f"{'of ' * math.isnan(units)}{report.factors[line]}"
            for line, beta, units in zip(ticket.lines, ticket.beta, ticket.units, strict=True)
        ]
        scores = f"; out-of-sample R² {ticket.r2:.2f}, turnover {ticket.turnover:.1%} a window"
        yield f"hedge now: {listed(lines) or 'nothing'}{scores * math.isfinite(ticket.r2)}"


def _in_money(report: PeriodReport, row: int, gross: float) -> Iterator[str]:
    parts = [f"gross value {_amount(gross)}"]
    if report.market is not None:
        at = report.factors.index(report.market)
        beta, reach = gross * report.simple_beta[row, at], gross * Z95 * report.simple_stderr[row, at]
        parts.append(f"market exposure {_amount(beta)} ± {_amount(reach)}")
    if math.isfinite(yearly := gross * report.volatility[row] * math.sqrt(report.rows_a_year)):
        parts.append(f"volatility {_amount(yearly)} a year")
    yield f"in money: {', '.join(parts)}"
    held = sorted(np.flatnonzero(report.significant[row]), key=lambda at: -abs(report.beta[row, at]))
    if held:
        yield f"exposures: {listed([f'{report.factors[at]} {_amount(gross * report.beta[row, at])}' for at in held])}"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
