"""`ted-stream live`: a live feed in, betas out, for as long as it runs."""

import os
from functools import partial
from typing import TYPE_CHECKING

import typer

from ted_stream.api.options import OPTIONS
from ted_stream.cli.flags import flags
from ted_stream.cli.logs import on_hangup
from ted_stream.cli.terminal import inform, stamped_lines, warn
from ted_stream.cli.watching import on_signal, watching
from ted_stream.options import Given
from ted_stream.outputs.options import NOTIFY_VARIABLE, WEBHOOK_VARIABLE

if TYPE_CHECKING:
    from ted_stream.pipeline.live.session import LiveSession
    from ted_stream.pipeline.monitor import Observer
    from ted_stream.pipeline.summary import Summary
    from ted_stream.sources.feeds.health import Health


@flags(OPTIONS["live"], config=True)
def live(*, given: Given) -> None:
    """Estimate betas from a live feed until stopped."""
    import asyncio

    from ted_stream.api.live import prepare
    from ted_stream.cli.betas import BetaPrinter, show_summary
    from ted_stream.pipeline.threads import using_threads
    from ted_stream.sources.feeds.health import Health

    for name, variable in ("webhook", WEBHOOK_VARIABLE), ("notify", NOTIFY_VARIABLE):
        if url := os.environ.get(variable):
            given.setdefault(name, url)
    (session, tables), health = prepare(given), Health()
    with (
        stamped_lines(),
        using_threads(given.get("threads")),
        watching(given, health=health.snapshot) as observers,
    ):
        observers = {**tables, "terminal": BetaPrinter(given), **observers}
        summary, stopped = asyncio.run(_follow(session, observers, health))
    show_summary(summary)
    if session.wanted > 0 and not stopped:
        warn(f"the data ended with {session.wanted:,} of the {given['periods']:,} periods still to complete")
        raise typer.Exit(1)


async def _follow(
    session: "LiveSession", observers: "dict[str, Observer]", health: "Health"
) -> "tuple[Summary, bool]":
    """The summary, and whether a signal ended the run."""
    import asyncio

    from ted_stream.cli.live_view import live_view

    stop = asyncio.Event()
    loop = asyncio.get_running_loop()

    def wind_down() -> None:
        stop.set()
        inform("stopping once what has been sampled is estimated; a second signal stops at once")

    stopping = partial(loop.call_soon_threadsafe, wind_down)
    with on_signal(stopping), on_hangup(stopping), live_view(health) as view:
        summary = await session.follow({**observers, "view": view}, health, stop, inform=inform, warn=warn)
    return summary, stop.is_set()
