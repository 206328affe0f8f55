"""`ted-stream evaluate`: our methods against their rivals, on the user's prices."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ted_stream.cli.flags import Files, flags
from ted_stream.cli.terminal import printable, progress_bar, show, warn
from ted_stream.options import Given, Option
from ted_stream.outputs.options import TableOptions
from ted_stream.pipeline.options import MethodOptions, RunOptions, SamplingOptions
from ted_stream.sources.files import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

OUTPUT = [
    replace(TableOptions.declared("out")[0], help="Write the table to a .csv, .parquet or .jsonl file."),
    *RunOptions.declared("threads"),
]
_CONTEST = [
    Option(list[str], "DURATION,...", "Sampling intervals, such as 5min,30min.", "5min", name="every"),
    Option(
        list[str],
        "A,B",
        "paper, pooled, hedge, akx, ols, akx_subset, ols_subset, bayesian_lasso; lasso, ridge, elastic_net, "
        "scad, dantzig, and each as adaptive_...; or all. Default: ours and the quick rivals.",
        flag="--methods --method",
        name="methods",
    ),
    Option(list[str], "C,D", "The few factors of akx_subset and ols_subset.", name="subset"),
]
_TUNING = [each for each in MethodOptions.declared() if each.name != "method"]


@flags(SamplingOptions.declared(), _CONTEST, OUTPUT, _TUNING, ReadOptions.declared())
def evaluate(files: Files, *, given: Given) -> None:
    """Fit each method on each period of prices, and score it on the next."""
    from ted_stream.study import evaluation

    show_table(run_on_files(evaluation.evaluate, files, given))


def run_on_files(study: Any, files: list[Path], given: Given) -> "pd.DataFrame":
    """Call one of `study.evaluation`'s functions with a command's flags."""
    with progress_bar() as progress:
        return study(files, given.pop("targets", ()), progress=progress, warn=warn, **given)


def show_table(table: "pd.DataFrame") -> None:
    """Text to the left and numbers to the right."""
    columns = []
    for name, values in table.items():
        cells = [str(name), *(_cell(str(name), value) for value in values)]
        align = str.rjust if values.dtype.kind in "if" else str.ljust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    show("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def _cell(column: str, value: object) -> str:
    if not isinstance(value, float):
        return printable(str(value))
    form = {"mae_out": ".3e", "factors": ".1f", "seconds": ".2f", "value": ".3g"}.get(column, ".3f")
    return "-" if value != value else format(value, form)
