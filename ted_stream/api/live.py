"""Betas from a live feed."""

import asyncio
from collections.abc import AsyncIterable, Iterable, Mapping
from os import PathLike
from typing import Any

import pandas as pd

from ted_stream.api.options import OPTIONS
from ted_stream.api.outputs import betas_table, tables, watching
from ted_stream.errors import InputError
from ted_stream.market.sampling import Duration
from ted_stream.options import Given, by_keyword
from ted_stream.outputs.options import TableOptions
from ted_stream.outputs.tables.frame import FrameCollector
from ted_stream.pipeline.live.session import LiveSession
from ted_stream.pipeline.monitor import Observer, beside
from ted_stream.pipeline.options import HedgeOptions, MethodOptions, SamplingOptions
from ted_stream.pipeline.settings import Names, Settings
from ted_stream.pipeline.threads import using_threads
from ted_stream.sources.feeds.health import Health
from ted_stream.sources.feeds.options import FEEDS, FeedOptions
from ted_stream.storage.files import Location

_PERIODS_RETURNED = 1000


async def live(
    feed: str | Iterable[Any] | AsyncIterable[Any],
    targets: Names,
    *,
    factors: Names,
    url: str | None = None,
    every: Duration = SamplingOptions.every,
    period: Duration | int = SamplingOptions.period,
    method: str = MethodOptions.method,
    calendar: str | None = None,
    tz: str | None = None,
    out: Location | None = None,
    state: Location | None = None,
    record: Location | None = None,
    periods: int | None = None,
    stop: asyncio.Event | None = None,
    observers: Mapping[str, Observer] | None = None,
    health: Health | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate betas from a live feed, as `ted-stream live` does.

    It ends after `periods`, when `stop` is set, or when the feed's data has ended. Cancelling
    it stops it as cleanly. Warnings go to the logger "ted_stream".

    Parameters
    ----------
    feed, url
        "binance", "coinbase", "kraken", "alpaca", "massive", "json", "kafka" or "ccxt:EXCHANGE", and an address
        in place of the venue's. Or an iterable or async iterable of ticks, each a dict with "symbol", "time"
        and "price", or of lists of them. One that is not async is read on a thread of its own.
    targets, factors, every, period, method, calendar, tz, out, state
        As for `replay`.
    record
        A CSV or JSON Lines file for the ticks.
    periods
        Return after this many complete periods.
    stop
        Set it to end the run.
    observers
        Followers of the run, told of each window and period on the thread that estimates.
    health
        Is kept up to date: call its `snapshot()` from any thread.
    **options
        Any other flag of the command, with underscores: `prices`, `lateness`, `silence`, `window`, ...

    Returns
    -------
    The table that `replay` gives, for the last 1,000 periods at most.

    Examples
    --------
    >>> import asyncio, ted_stream as ts
    >>> async def one_day():
    ...     return await ts.live("binance", "ETHUSDT", factors=["BTCUSDT"], period="day", periods=1)

    `asyncio.run(one_day())` then follows the venue until a day is complete. Any source of ticks will do:

    >>> import numpy as np
    >>> market = np.random.default_rng(0).normal(0, 1e-3, 289).cumsum()
    >>> def ticks():
    ...     for step, level in enumerate(market):
    ...         time = 1_736_121_600 + 300 * step
    ...         yield {"symbol": "MKT", "time": time, "price": np.exp(level)}
    ...         yield {"symbol": "STK", "time": time, "price": np.exp(2 * level + 1e-5 * np.sin(step))}
    >>> asyncio.run(ts.live(ticks(), "STK", factors=["MKT"], every="5min", period="day"))["beta"].round(1).tolist()
    [2.0]
    """
    named: Given = {
        "feed": feed,
        "targets": targets,
        "factors": factors,
        "url": url,
        "every": every,
        "period": period,
    }
    named |= {"method": method, "calendar": calendar, "tz": tz, "out": out, "state": state}
    given = by_keyword(OPTIONS["live"], named | {"record": record, "periods": periods} | options)
    session, writers = prepare(given)
    collector, health = FrameCollector(betas_table(given), _PERIODS_RETURNED), health or Health()
    observers = beside(observers or {}, writers | {"frame": collector})
    with using_threads(given.get("threads")), watching(given, observers, health=health.snapshot) as followers:
        summary = await session.follow(followers, health, stop)
    return summary.annotate(collector.frame())


def prepare(given: Given) -> tuple[LiveSession, dict[str, Observer]]:
    """What the function and the command share: the checked session, and the writers of its tables."""
    feeding = FeedOptions.of(given)
    if feeding.feed is None:
        raise InputError(f"name the feed with --feed: {FEEDS}")
    zone: Given = {"zone": feeding.tz}
    settings = Settings.parse(
        **zone | SamplingOptions.pick(given) | MethodOptions.pick(given) | HedgeOptions.pick(given)
    )
    written = [
        path
        for path in (*TableOptions.pick(given).values(), given.get("baskets"))
        if isinstance(path, str | PathLike)
    ]
    return LiveSession(settings, feeding, given.get("state"), written), tables(given, (), live=True)
