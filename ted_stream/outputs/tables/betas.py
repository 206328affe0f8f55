"""The table of `--out`: a row for each period, target and factor."""

from dataclasses import replace

import numpy as np

from ted_stream.arrays import Ints
from ted_stream.outputs.tables.table import Kind, Labels, Rows, Table
from ted_stream.pipeline.events import Event, PeriodReport
from ted_stream.pipeline.monitor import Monitor

# Fields of a PeriodReport, each (targets, factors).
_ESTIMATES: dict[str, Kind] = {"beta": "float", "debiased": "float", "stderr": "float", "increments": "int"}
_DETAIL: dict[str, Kind] = {
    "significant": "bool",
    "beta_stderr": "float",
    "simple_beta": "float",
    "simple_stderr": "float",
    "variance_share": "float",
}


def _rows(report: Event, monitor: Monitor) -> Rows | None:
    return _cells(report, slice(None)) if isinstance(report, PeriodReport) else None


def _held_rows(report: Event, monitor: Monitor) -> Rows | None:
    if not isinstance(report, PeriodReport):
        return None
    return _cells(report, np.flatnonzero(np.nan_to_num(report.beta)))


def _cells(report: PeriodReport, chosen: Ints | slice) -> Rows:
    """`chosen` are places in the flattened (targets, factors)."""
    targets, factors = np.divmod(np.arange(report.beta.size)[chosen], len(report.factors))
    columns = {
        "period_start": report.start,
        "period_end": report.end,
        "target": Labels(report.targets, targets),
        "factor": Labels(report.factors, factors),
        "complete": report.complete,
    }
    estimates = {name: getattr(report, name).ravel()[chosen] for name in _ESTIMATES | _DETAIL}
    return Rows(len(targets), columns | estimates)


BETAS = Table(
    {
        "period_start": "time",
        "period_end": "time",
        "target": "text",
        "factor": "text",
        **_ESTIMATES,
        "complete": "bool",
    },
    _rows,
    detail=_DETAIL,
)
HELD_BETAS = replace(BETAS, rows=_held_rows)
