"""`ted-stream replay`: price files in, betas out."""

from functools import partial

from ted_stream.cli.flags import METHOD, RUNNING, SAMPLING, Flag, Given, flags, use_threads
from ted_stream.cli.reading import Files, reading_flags
from ted_stream.cli.terminal import progress_bar, say, warn
from ted_stream.sources.files import ReadOptions

_CLUSTER = {"cluster": Flag(str, "local|ADDRESS", "Split the targets over Dask workers.")}


@reading_flags
@flags("choices", SAMPLING | METHOD)
@flags("running", RUNNING | _CLUSTER)
def replay(files: Files, *, choices: Given, running: Given, reading: ReadOptions) -> None:
    """Estimate betas from files of ticks or bars, period by period."""
    from ted_stream.cli.betas import BetaPrinter, show_summary
    from ted_stream.monitor.replay import open_prices, run_replay

    use_threads(running.get("threads"))
    with (
        progress_bar() as show,
        open_prices(files, reading, choices, partial(show, "Reading")) as (source, settings),
    ):
        for note in source.notes:
            say(f"note: {note}")
        summary = run_replay(
            source,
            settings,
            {"terminal": BetaPrinter()},
            running.get("out"),
            running.get("state"),
            cluster=running.get("cluster"),
            progress=partial(show, "Replaying"),
            warn=warn,
        )
    show_summary(summary)
