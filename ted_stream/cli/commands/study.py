"""`ted-stream study`: the paper's simulation study, sensitivity sweep and test of constant betas."""

from pathlib import Path

import typer

from ted_stream.cli.commands.evaluate import OUTPUT, run_on_files, show_table
from ted_stream.cli.flags import METHOD, RUNNING, SAMPLING, Flag, Given, flags, use_threads
from ted_stream.cli.reading import Files, reading_flags
from ted_stream.cli.terminal import inform, progress_bar, warn
from ted_stream.errors import InputError, MissingExtraError
from ted_stream.sources.files import ReadOptions

study = typer.Typer(help="Rerun the paper's studies.", no_args_is_help=True, rich_markup_mode=None)

_SIMULATION = {
    "out": Flag(Path, "DIR", "Folder for the results, from which a study carries on. Default: ted-study."),
    "runs": Flag(int, "N", "Simulated periods for each n and kind of beta. Default: 200."),
    "rival_runs": Flag(int, "N", "The same for the rivals. Default: as --runs."),
    "methods": Flag(str, "A,B", "paper, pooled and rivals as in evaluate. Default: all that the paper has."),
    "sizes": Flag(str, "N,N", "Increments in a period. Default: 1000,2000,4000."),
    "p": Flag(int, "N", "Factors. Default: 100."),
    "threads": RUNNING["threads"],
}
_PARTS = {name: METHOD[name] for name in ("threshold", "local", "precision", "covariance", "truncation")}
_POINTS = {"points": Flag(int, "N", "Values of each constant. Default: 5.")}


@study.command()
@flags("choices", _SIMULATION)
def simulation(*, choices: Given) -> None:
    """Errors, precision, recall and trajectories on the paper's simulation. Rerun it to resume."""
    from ted_stream.study.figures import draw_figures
    from ted_stream.study.replication import replicate, summarise
    from ted_stream.study.tables import write_table

    use_threads(choices.pop("threads", None))
    folder = choices.pop("out", Path("ted-study"))
    if "methods" in choices:
        choices["methods"] = [name.strip() for name in choices["methods"].split(",")]
    if "sizes" in choices:
        try:
            choices["sizes"] = [int(size) for size in choices["sizes"].split(",")]
        except ValueError:
            raise InputError(f"--sizes takes whole numbers, not {choices['sizes']!r}") from None
    with progress_bar() as show:
        records = replicate(folder, progress=show, **choices)
    summary = write_table(summarise(records), folder / "summary.csv")
    show_table(summary)
    try:
        draw_figures(records, summary, choices.get("p", 100), folder)
    except MissingExtraError as error:
        warn(f"no figures: {error}")
    inform(f"The results are in {folder}.")


@study.command()
@reading_flags
@flags("choices", SAMPLING | _POINTS | _PARTS | OUTPUT)
def sensitivity(files: Files, *, choices: Given, reading: ReadOptions) -> None:
    """Score the paper's method on prices with each tuning constant fixed in turn."""
    from ted_stream.study import evaluation

    show_table(run_on_files(evaluation.sensitivity, files, choices, reading))


@study.command()
@reading_flags
@flags("choices", {name: flag for name, flag in SAMPLING.items() if name != "window"} | OUTPUT)
def constancy(files: Files, *, choices: Given, reading: ReadOptions) -> None:
    """Test whether the betas on a few --factors are constant within each period."""
    from ted_stream.study import evaluation

    show_table(run_on_files(evaluation.constancy_by_period, files, choices, reading))
