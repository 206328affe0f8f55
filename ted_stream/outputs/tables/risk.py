"""The table of `--risk`: a row for each period and target."""

import math

import numpy as np

from ted_stream.outputs.tables.table import Labels, Rows, Table
from ted_stream.pipeline.discontinuities import FIGURES
from ted_stream.pipeline.events import Event, PeriodReport
from ted_stream.pipeline.monitor import Monitor

# Fields of a PeriodReport, each (targets,).
_VOLATILITIES = ("volatility", "specific_vol")
_FIGURES = ("r2", *_VOLATILITIES, *FIGURES)


def _rows(report: Event, monitor: Monitor) -> Rows | None:
    if not isinstance(report, PeriodReport):
        return None
    count = len(report.targets)
    columns = {
        "period_start": report.start,
        "period_end": report.end,
        "target": Labels(report.targets, np.arange(count)),
        **{name: getattr(report, name, None) for name in _FIGURES},
        **{name: getattr(report, name) * math.sqrt(report.rows_a_year) for name in _VOLATILITIES},
        "complete": report.complete,
    }
    return Rows(count, columns)


RISK = Table(
    {
        "period_start": "time",
        "period_end": "time",
        "target": "text",
        **dict.fromkeys(_FIGURES, "float"),
        "complete": "bool",
    },
    _rows,
)
