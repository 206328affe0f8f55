"""`ted-stream replay`: price files in, betas out."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ted_stream.cli.config import configurable
from ted_stream.cli.flags import METHOD, RUNNING, SAMPLING, Flag, Given, flags, use_threads
from ted_stream.cli.reading import Files, reading_flags
from ted_stream.cli.terminal import inform, progress_bar, warn
from ted_stream.cli.watching import WATCHING, keep_serving, watching
from ted_stream.sources.files import ReadOptions

if TYPE_CHECKING:
    from ted_stream.pipeline.monitor import Observer
    from ted_stream.pipeline.summary import Summary

_CLUSTER = {"cluster": Flag(str, "local|ADDRESS", "Split the targets over Dask workers.")}


@configurable
@reading_flags
@flags("choices", SAMPLING | METHOD)
@flags("running", RUNNING | _CLUSTER)
@flags("watch", WATCHING)
def replay(files: Files, *, choices: Given, running: Given, watch: Given, reading: ReadOptions) -> None:
    """Estimate betas from files of ticks or bars, period by period."""
    from ted_stream.cli.betas import show_summary

    use_threads(running.get("threads"))
    others, windows = [*files, running.get("out")], "cluster" not in running
    with watching(watch, state=running.get("state"), others=others, windows=windows) as observers:
        show_summary(_run(files, reading, choices, running, observers))
        keep_serving(watch)


def _run(
    files: list[Path], reading: ReadOptions, choices: Given, running: Given, observers: "dict[str, Observer]"
) -> "Summary":
    from ted_stream.cli.betas import BetaPrinter
    from ted_stream.pipeline.replay import open_prices, run_replay

    with (
        progress_bar() as show,
        open_prices(files, reading, choices, partial(show, "Reading")) as (source, settings),
    ):
        for note in source.notes:
            inform(f"note: {note}")
        return run_replay(
            source,
            settings,
            {"terminal": BetaPrinter(), **observers},
            running.get("out"),
            running.get("state"),
            cluster=running.get("cluster"),
            progress=partial(show, "Replaying"),
            warn=warn,
        )
