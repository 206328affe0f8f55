"""`ted-stream evaluate`: our methods against their rivals, on the user's prices."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ted_stream.cli.flags import METHOD, RUNNING, SAMPLING, Flag, Given, flags, use_threads
from ted_stream.cli.reading import Files, reading_flags
from ted_stream.cli.terminal import printable, progress_bar, warn
from ted_stream.sources.files import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

OUTPUT = {
    "out": Flag(Path, "FILE", "Write the table to a .csv, .parquet or .jsonl file."),
    "threads": RUNNING["threads"],
}
_CONTEST = {
    "every": Flag(list[str], "DURATION,...", "Sampling intervals, such as 5min,30min. Default: 5min."),
    "methods": Flag(
        list[str],
        "A,B",
        "paper, pooled, hedge, akx, ols, akx_subset, ols_subset, bayesian_lasso; lasso, ridge, elastic_net, "
        "scad, dantzig, and each as adaptive_...; or all. Default: ours and the quick rivals.",
        "--methods --method",
    ),
    "subset": Flag(list[str], "C,D", "The few factors of akx_subset and ols_subset."),
}
_OPTIONS = {name: flag for name, flag in METHOD.items() if name != "method"}


@reading_flags
@flags("choices", SAMPLING | _CONTEST | _OPTIONS | OUTPUT)
def evaluate(files: Files, *, choices: Given, reading: ReadOptions) -> None:
    """Fit each method on each period of prices, and score it on the next."""
    from ted_stream.study import evaluation

    show_table(run_on_files(evaluation.evaluate, files, choices, reading))


def run_on_files(study: Any, files: list[Path], choices: Given, reading: ReadOptions) -> "pd.DataFrame":
    """Call one of `study.evaluation`'s functions with a command's flags."""
    use_threads(choices.pop("threads", None))
    with progress_bar() as show:
        return study(
            files, choices.pop("targets", ()), progress=show, warn=warn, **choices, **asdict(reading)
        )


def show_table(table: "pd.DataFrame") -> None:
    """Text to the left and numbers to the right."""
    from ted_stream.cli.betas import show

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
