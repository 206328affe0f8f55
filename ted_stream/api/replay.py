"""Betas from historical prices."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from ted_stream.api.options import OPTIONS
from ted_stream.api.outputs import betas_table, tables, watching
from ted_stream.errors import Warn, log_warning
from ted_stream.market.sampling import Duration
from ted_stream.options import Given, by_keyword
from ted_stream.outputs.tables.frame import FrameCollector
from ted_stream.outputs.tables.series import SERIES
from ted_stream.pipeline.monitor import Observer, beside
from ted_stream.pipeline.options import HedgeOptions, MethodOptions, ReplayOptions, SamplingOptions
from ted_stream.pipeline.replay import open_prices, run_replay
from ted_stream.pipeline.settings import Names
from ted_stream.pipeline.summary import Summary
from ted_stream.pipeline.threads import using_threads
from ted_stream.sources.files import ReadOptions
from ted_stream.storage.files import Location


def replay(
    data: Any,
    targets: Names,
    *,
    factors: Names | None = None,
    exclude: Names | None = None,
    every: Duration = SamplingOptions.every,
    period: Duration | int = SamplingOptions.period,
    method: str = MethodOptions.method,
    calendar: str | None = None,
    tz: str | None = None,
    out: Location | None = None,
    state: Location | None = None,
    cluster: Any = None,
    observers: Mapping[str, Observer] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate betas from prices, period by period, as `ted-stream replay` does.

    Parameters
    ----------
    data
        A file, folder or glob, a list of them, or a DataFrame of prices, wide or long.
    targets, factors, exclude
        Symbols. The factors default to all that are neither targets nor excluded.
    every
        The sampling interval, such as "30s".
    period
        "day", "week", "month", "quarter", "year", a duration, or a count of increments.
    method
        "pooled" or "paper".
    calendar, tz
        Trading hours, such as "XNYS"; the zone of stamps that state none, and of the periods.
    out, state
        A CSV, Parquet or JSON Lines file to write as well; a folder in which to carry on between runs.
    cluster
        Split the targets over Dask workers: "local", a scheduler's address, or a `distributed.Client`.
    observers
        Followers of the run, such as alerts, by the names under which their state is saved.
    **options
        Any other flag of the command, with underscores: `detail`, `risk`, `report`, `price_column`, ...

    Returns
    -------
    A row for each period, target and factor. `attrs["counts"]` says what was dropped or masked, and
    `attrs["notes"]` what was assumed of the files and what deserves a look.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ted_stream as ts
    >>> moves = np.random.default_rng(0).normal(0, 1e-3, (577, 2))
    >>> times = pd.date_range("2025-01-06", periods=577, freq="5min", tz="UTC")
    >>> prices = pd.DataFrame(100 * np.exp(moves.cumsum(0) @ [[1, 1.5], [0, 0.1]]), times, ["SPY", "FUND"])
    >>> ts.replay(prices, "FUND", period="day")["beta"].round(1).tolist()
    [1.5, 1.5]
    """
    named: Given = {
        "targets": targets,
        "factors": factors,
        "exclude": exclude,
        "every": every,
        "period": period,
    }
    named |= {
        "method": method,
        "calendar": calendar,
        "tz": tz,
        "out": out,
        "state": state,
        "cluster": cluster,
    }
    given = by_keyword(OPTIONS["replay"], named | options)
    collector, notes = FrameCollector(betas_table(given)), list[str]()
    inputs = data if isinstance(data, list | tuple) else [data]
    with watching(given, beside(observers or {}, {"frame": collector}), inputs=inputs) as followers:
        summary = replay_prices(data, given, followers, note=notes.append)
    return summary.annotate(collector.frame(), notes)


def rolling_betas(source: Any, targets: Names, **options: Any) -> pd.DataFrame:
    """The betas as they stood at the end of each window: the table of `ted-stream replay --series`.

    Parameters
    ----------
    source, targets
        As `data` and `targets` of `replay`.
    **options
        Any other argument of `replay`: `factors`, `every`, `period`, `window`, `state`, ...

    Returns
    -------
    A row for each window, target and factor held, with `current` and its `stderr` from `Stream.current`,
    `rolling` from `Stream.rolling` and `hedge` from `Stream.hedge`. With a `state`, the windows that this run
    closed. `attrs` are as for `replay`, and `plot_rolling_betas` draws the table.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ted_stream as ts
    >>> moves = np.random.default_rng(0).normal(0, 1e-3, (577, 2))
    >>> times = pd.date_range("2025-01-06", periods=577, freq="5min", tz="UTC")
    >>> prices = pd.DataFrame(100 * np.exp(moves.cumsum(0) @ [[1, 1.5], [0, 0.1]]), times, ["SPY", "FUND"])
    >>> series = ts.rolling_betas(prices, "FUND", period="day")
    >>> series["current"].round(1).tail(2).tolist()
    [1.5, 1.5]
    """
    collector = FrameCollector(SERIES)
    observers = beside(options.pop("observers", None) or {}, {"rolling_betas": collector})
    betas = replay(source, targets, observers=observers, **options)
    series = collector.frame()
    series.attrs = betas.attrs
    return series


def replay_prices(
    data: Any,
    given: Given,
    observers: Mapping[str, Observer],
    *,
    note: Warn,
    warn: Warn = log_warning,
    progress: Callable[[str, float], object] | None = None,
) -> Summary:
    """What the function and the command share. `note` is told what was assumed of the files."""
    running, choices = (
        ReplayOptions.of(given),
        SamplingOptions.pick(given) | MethodOptions.pick(given) | HedgeOptions.pick(given),
    )
    reading, replaying = (progress and partial(progress, stage) for stage in ("Reading", "Replaying"))
    with (
        using_threads(running.threads),
        open_prices(data, ReadOptions.of(given), choices, reading) as (source, settings),
    ):
        for text in source.notes:
            note(text)
        observers = beside(observers, tables(given, source.paths, live=False))
        return run_replay(
            source, settings, observers, running.state, cluster=running.cluster, progress=replaying, warn=warn
        )
