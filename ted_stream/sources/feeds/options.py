"""The options of a live feed."""

from collections.abc import AsyncIterable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from ted_stream.options import COMMON, OptionGroup, option
from ted_stream.sources.feeds.names import LIBRARY_FEEDS, feed_names
from ted_stream.storage.files import Location

FEEDS = ", ".join(feed_names() + LIBRARY_FEEDS)


@dataclass(frozen=True, kw_only=True)
class FeedOptions(OptionGroup):
    SECTION = "The feed"

    feed: str | Iterable[Any] | AsyncIterable[Any] | None = option(
        str, "NAME", f"The protocol: {FEEDS}. Required.", section=COMMON
    )
    url: str | None = option(str, "URL", "Connect here instead of to the venue. Required for json and kafka.")
    tz: str | None = option(str, "ZONE", "Zone of the periods, and of stamps that state none. Default: UTC.")
    prices: str = option(str, "trades|quotes", "Quotes give the mid price.", default="trades")
    lateness: str | timedelta = option(
        str, "DURATION", "How long an interval waits for late ticks.", default="2s"
    )
    silence: str | timedelta | None = option(
        str, "DURATION", "Reconnect after this long without a message. Default: 10s to 1min, by feed."
    )
    periods: int | None = option(int, "N", "Exit after this many complete periods.")
    record: Location | None = option(
        Path,
        "FILE",
        "Add the ticks to a .csv or .jsonl file for replay; {date} in its name starts one each day.",
    )
