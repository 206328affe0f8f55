"""`ted-stream replay`: price files in, betas out."""

from ted_stream.api.options import OPTIONS
from ted_stream.cli.flags import Files, flags
from ted_stream.cli.terminal import inform, progress_bar, warn
from ted_stream.cli.watching import keep_serving, watching
from ted_stream.options import Given


@flags(OPTIONS["replay"], config=True)
def replay(files: Files, *, given: Given) -> None:
    """Estimate betas from files of ticks or bars, period by period."""
    from ted_stream.api.replay import replay_prices
    from ted_stream.cli.betas import BetaPrinter, show_summary

    with watching(given, files) as observers:
        with progress_bar() as progress:
            summary = replay_prices(
                files,
                given,
                {"terminal": BetaPrinter(given), **observers},
                progress=progress,
                note=lambda note: inform(f"note: {note}"),
                warn=warn,
            )
        show_summary(summary)
        keep_serving(given)
