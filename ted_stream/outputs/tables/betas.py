"""The table of betas, a row for each period, target and factor, in each of its formats."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

from ted_stream.pipeline.events import PeriodReport

COLUMNS = (
    *("period_start", "period_end", "target", "factor"),
    *("beta", "debiased", "stderr", "increments", "complete"),
)
CSV_HEADER = (",".join(COLUMNS) + "\n").encode()


def schema(zone: str) -> Any:
    time = pa.timestamp("us", zone)
    kinds = [time, time, pa.string(), pa.string(), *[pa.float64()] * 3, pa.int64(), pa.bool_()]
    return pa.schema(zip(COLUMNS, kinds, strict=True))


def as_arrow(report: PeriodReport, zone: str) -> Any:
    layout, (targets, factors) = schema(zone), report.beta.shape
    columns = [
        *(
            pa.repeat(pa.scalar(time, layout[0].type), targets * factors)
            for time in (report.start, report.end)
        ),
        pa.array(report.targets).take(np.repeat(np.arange(targets), factors)),
        pa.array(report.factors).take(np.tile(np.arange(factors), targets)),
        *(pa.array(each.ravel(), from_pandas=True) for each in (report.beta, report.debiased, report.stderr)),
        report.increments.ravel(),
        pa.repeat(report.complete, targets * factors),
    ]
    return pa.table(columns, schema=layout)


def as_frame(reports: Sequence[PeriodReport], zone: str) -> Any:
    return pa.concat_tables(
        [schema(zone).empty_table(), *(as_arrow(each, zone) for each in reports)]
    ).to_pandas()


def as_csv(report: PeriodReport) -> Iterator[bytes]:
    """The rows without a header, a target at a time."""
    factors, complete = [csv_text(name) for name in report.factors], str(report.complete).lower()
    for target, rows in _by_target(report, factors):
        lead = f"{report.start.isoformat()},{report.end.isoformat()},{csv_text(target)}"
        yield "".join(
            f"{lead},{factor},{_number(beta)},{_number(debiased)},{_number(stderr)},{count},{complete}\n"
            for factor, beta, debiased, stderr, count in rows
        ).encode()


def as_json_lines(report: PeriodReport) -> Iterator[bytes]:
    times = report.start.isoformat(), report.end.isoformat()
    for target, rows in _by_target(report, report.factors):
        records = (dict(zip(COLUMNS, (*times, target, *row, report.complete), strict=True)) for row in rows)
        yield b"".join(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE) for record in records)


def csv_text(name: str) -> str:
    """A cell that a spreadsheet shows as text, even where it would look like a formula."""
    if name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r")):
        name = f"'{name}"
    return '"' + name.replace('"', '""') + '"' if any(mark in name for mark in ',;"\t\r\n') else name


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(value)


def _by_target(
    report: PeriodReport, factors: Sequence[str]
) -> Iterator[tuple[str, Iterator[tuple[Any, ...]]]]:
    arrays = report.beta, report.debiased, report.stderr, report.increments
    for row, target in enumerate(report.targets):
        yield target, zip(factors, *(array[row].tolist() for array in arrays), strict=True)
