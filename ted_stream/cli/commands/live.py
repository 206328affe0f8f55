"""`ted-stream live`: a websocket feed in, betas out, for as long as it runs."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from ted_stream.cli.config import configurable
from ted_stream.cli.flags import METHOD, RUNNING, SAMPLING, Flag, Given, flags, use_threads
from ted_stream.cli.terminal import inform, warn
from ted_stream.cli.watching import WATCHING, watching
from ted_stream.errors import InputError

if TYPE_CHECKING:
    from ted_stream.pipeline.monitor import Observer
    from ted_stream.pipeline.summary import Summary
    from ted_stream.sources.feeds.health import Health

FEEDS = "binance|coinbase|kraken|alpaca|json"

# These and RUNNING hold the arguments of Session.
_FEEDING = {
    "feed": Flag(str, "NAME", f"The protocol: {FEEDS.replace('|', ', ')}. Required."),
    "url": Flag(str, "URL", "Connect here instead of to the venue. Required for json."),
    "prices": Flag(str, "trades|quotes", "Quotes give the mid price. Default: trades."),
    "lateness": Flag(str, "DURATION", "How long an interval waits for late ticks. Default: 2s."),
    "silence": Flag(
        str, "DURATION", "Reconnect after this long without a message. Default: 10s to 1min, by feed."
    ),
    "periods": Flag(int, "N", "Exit after this many complete periods."),
    "record": Flag(Path, "FILE", "Add the ticks to a .csv or .jsonl file, which replay can read."),
}
_SAMPLING = SAMPLING | {
    "factors": SAMPLING["factors"]._replace(help="Symbols that explain them. Required."),
    "tz": Flag(str, "ZONE", "Zone of the periods, and of stamps that state none. Default: UTC."),
}


@configurable
@flags("feeding", _FEEDING)
@flags("choices", _SAMPLING | METHOD)
@flags("running", RUNNING)
@flags("watch", WATCHING)
def live(*, feeding: Given, choices: Given, running: Given, watch: Given) -> None:
    """Estimate betas from a websocket feed until stopped."""
    import asyncio

    from ted_stream.cli.betas import BetaPrinter, show_summary
    from ted_stream.pipeline.live.session import LiveSession
    from ted_stream.pipeline.settings import Settings
    from ted_stream.sources.feeds.health import Health

    if "feed" not in feeding:
        raise InputError(f"name the feed with --feed {FEEDS}")
    use_threads(running.pop("threads", None))
    settings = Settings.parse(zone=choices.pop("tz", None), **choices)
    session, health = LiveSession(settings, **feeding, **running), Health()
    written = [running.get("out"), feeding.get("record")]
    with watching(watch, state=running.get("state"), others=written, health=health.snapshot) as observers:
        summary, stopped = asyncio.run(_follow(session, {"terminal": BetaPrinter(), **observers}, health))
    show_summary(summary)
    if session.wanted > 0 and not stopped:
        warn(
            f"the data ended with {session.wanted:,} of the {feeding['periods']:,} periods still to complete"
        )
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

    with on_signal(lambda: loop.call_soon_threadsafe(wind_down)), live_view(health) as view:
        summary = await session.follow({**observers, "view": view}, health, stop, inform=inform, warn=warn)
    return summary, stop.is_set()


@contextmanager
def on_signal(stop: Callable[[], object]) -> Iterator[None]:
    """Call `stop` on the first SIGINT or SIGTERM. A second ends the process at once, as a crash would."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, _: object) -> None:
        for each in before:
            signal.signal(each, signal.SIG_DFL)
        stop()

    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in before:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
