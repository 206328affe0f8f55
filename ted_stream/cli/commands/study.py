"""`ted-stream study`: the paper's simulation study, sensitivity sweep and test of constant betas."""

from pathlib import Path

import typer

from ted_stream.cli.commands.evaluate import OUTPUT, run_on_files, show_table
from ted_stream.cli.flags import Files, SectionedCommand, flags
from ted_stream.cli.terminal import inform, progress_bar, warn
from ted_stream.errors import InputError, MissingExtraError
from ted_stream.options import Given, Option
from ted_stream.pipeline.options import MethodOptions, RunOptions, SamplingOptions
from ted_stream.sources.files import ReadOptions

study = typer.Typer(help="Rerun the paper's studies.", no_args_is_help=True, rich_markup_mode=None)

_SIMULATION = [
    Option(
        Path, "DIR", "Folder for the results, from which a study carries on. Default: ted-study.", name="out"
    ),
    Option(int, "N", "Simulated periods for each n and kind of beta. Default: 200.", name="runs"),
    Option(int, "N", "The same for the rivals. Default: as --runs.", name="rival_runs"),
    Option(
        str,
        "A,B",
        "paper, pooled and rivals as in evaluate. Default: all that the paper has.",
        name="methods",
    ),
    Option(str, "N,N", "Increments in a period. Default: 1000,2000,4000.", name="sizes"),
    Option(int, "N", "Factors. Default: 100.", name="p"),
    *RunOptions.declared("threads"),
]
_PARTS = MethodOptions.declared("threshold", "local", "precision", "covariance", "truncation")
_POINTS = [Option(int, "N", "Values of each constant. Default: 5.", name="points")]


@study.command(cls=SectionedCommand)
@flags(_SIMULATION)
def simulation(*, given: Given) -> None:
    """Errors, precision, recall and trajectories on the paper's simulation. Rerun it to resume."""
    from ted_stream.pipeline.threads import using_threads
    from ted_stream.study.figures import draw_figures
    from ted_stream.study.replication import replicate, summarise
    from ted_stream.study.tables import write_table

    folder = given.pop("out", Path("ted-study"))
    if "methods" in given:
        given["methods"] = [name.strip() for name in given["methods"].split(",")]
    if "sizes" in given:
        try:
            given["sizes"] = [int(size) for size in given["sizes"].split(",")]
        except ValueError:
            raise InputError(f"--sizes takes whole numbers, not {given['sizes']!r}") from None
    with using_threads(given.pop("threads", None)), progress_bar() as show:
        records = replicate(folder, progress=show, **given)
    summary = write_table(summarise(records), folder / "summary.csv")
    show_table(summary)
    try:
        draw_figures(records, summary, given.get("p", 100), folder)
    except MissingExtraError as error:
        warn(f"no figures: {error}")
    inform(f"The results are in {folder}.")


@study.command(cls=SectionedCommand)
@flags(SamplingOptions.declared(), _POINTS, OUTPUT, _PARTS, ReadOptions.declared())
def sensitivity(files: Files, *, given: Given) -> None:
    """Score the paper's method on prices with each tuning constant fixed in turn."""
    from ted_stream.study import evaluation

    show_table(run_on_files(evaluation.sensitivity, files, given))


@study.command(cls=SectionedCommand)
@flags([each for each in SamplingOptions.declared() if each.name != "window"], OUTPUT, ReadOptions.declared())
def constancy(files: Files, *, given: Given) -> None:
    """Test whether the betas on a few --factors are constant within each period."""
    from ted_stream.study import evaluation

    show_table(run_on_files(evaluation.constancy_by_period, files, given))
