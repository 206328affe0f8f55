"""The table of `--out`: a row for each period, target and factor."""

import numpy as np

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
    if not isinstance(report, PeriodReport):
        return None
    targets, factors = report.beta.shape
    columns = {
        "period_start": report.start,
        "period_end": report.end,
        "target": Labels(report.targets, np.repeat(np.arange(targets), factors)),
        "factor": Labels(report.factors, np.tile(np.arange(factors), targets)),
        "complete": report.complete,
    }
    estimates = {name: getattr(report, name).ravel() for name in _ESTIMATES | _DETAIL}
    return Rows(targets * factors, columns | estimates)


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
