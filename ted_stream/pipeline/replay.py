"""Historical prices through the pipeline that a live run uses."""

import math
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ted_stream.errors import InputError, Warn, log_warning
from ted_stream.market.durations import NEVER
from ted_stream.market.hours import find_calendar
from ted_stream.market.increments import Increments
from ted_stream.market.periods import PeriodEnd, Step
from ted_stream.market.sampler import Sampler
from ted_stream.market.ticks import TickBatch
from ted_stream.market.timeline import Timeline
from ted_stream.pipeline.backend import LocalBackend
from ted_stream.pipeline.carry_on import levelled, spelled_as_asked, spelled_as_saved
from ted_stream.pipeline.monitor import BackendFactory, Observer, beside
from ted_stream.pipeline.runner import Runner
from ted_stream.pipeline.settings import Settings, mentioned, read_holdings
from ted_stream.pipeline.summary import PeriodCounts, Summary
from ted_stream.sources.files import ReadOptions, TickSource, open_ticks
from ted_stream.sources.files.alignment import out_of_step
from ted_stream.storage.files import Location

Progress = Callable[[float], object]

_PROGRESS_STEPS = 50


@contextmanager
def open_prices(
    data: Any, reading: ReadOptions, choices: Mapping[str, Any], progress: Progress | None = None
) -> Iterator[tuple[TickSource, Settings]]:
    """Open files or a frame, and check `choices`, the arguments of `Settings.parse`, against them."""
    # Opening may sort a large file, so whatever can be refused without the symbols is refused first.
    stand_ins: dict[str, Any] = {
        "targets": "y",
        "factors": "x",
        "exclude": None,
        "baskets": None,
        "hedge_with": None,
        "market": None,
    }
    LocalBackend(Settings.parse(**{**choices, **stand_ins}))
    if choices.get("calendar"):
        reading = replace(reading, default_tz=find_calendar(choices["calendar"])[1])
    factors = choices.get("factors")
    only = None if factors is None else mentioned(factors, choices.get("targets", ()))
    if holdings := read_holdings(choices.get("baskets"), choices.get("targets", ()), factors):
        choices, only = {**choices, "baskets": holdings}, only and only | holdings.symbols
    with open_ticks(data, reading, progress, only=only) as source:
        choices = spelled_as_asked(source, choices)
        yield source, Settings.parse(source.symbols, **{"zone": source.zone, **choices})


def run_replay(
    source: TickSource,
    settings: Settings,
    observers: Mapping[str, Observer],
    state: Location | None = None,
    *,
    cluster: Any = None,
    progress: Progress | None = None,
    warn: Warn = log_warning,
) -> Summary:
    settings = spelled_as_saved(source, settings, state, warn)
    period_counts, shifted = PeriodCounts(), _out_of_step(source, settings)
    observers = beside(observers, {"tally": period_counts})
    with (
        _backend(cluster, settings, saves=state is not None) as maker,
        Runner(settings, observers, state, bars=source.bars, warn=warn, backend=maker) as run,
    ):
        latest, former = NEVER, set(run.settings.members) - set(settings.symbols)
        for ticks in levelled(_batches(source, run.settings, progress, former), source, run):
            run.push(ticks)
            latest = int(ticks.time[-1])
        if run.resumed is not None and latest <= run.resumed:
            reached = settings.sampling.hours.local(run.resumed).isoformat()
            warn(f"nothing is new: the state in {state} already reaches {reached}")
        run.finish()
        backend = run.monitor.backend
        summary = Summary.of(run.monitor.timeline, source.counts | run.counts, backend.counts, period_counts)
        summary = replace(summary, out_of_step=shifted)
        # A short history can still warm up a state.
        if not period_counts.ready and not (state and summary.increments):
            raise InputError(summary.why_no_estimate(settings, backend.window))
    return summary


def _out_of_step(source: TickSource, settings: Settings) -> list[str]:
    read = set(source.symbols)
    return out_of_step(source, [name for name in settings.symbols if name in read], settings.targets)


def sample(
    source: TickSource, settings: Settings, timeline: Timeline, progress: Progress | None = None
) -> Iterator[Step]:
    """All that a replay tells its estimator, without estimating."""
    sampler = Sampler(settings.sampling, len(settings.symbols), bars=source.bars)
    for ticks in _batches(source, settings, progress):
        for samples in sampler.push(ticks):
            yield from timeline.update(samples)[0]
    for samples in sampler.finish():
        yield from timeline.update(samples)[0]
    yield from timeline.periods.finish()


@dataclass(frozen=True)
class SampledPeriod:
    """One period's increments, indexed by their ends; NaN where a symbol was absent."""

    start: pd.Timestamp
    end: pd.Timestamp
    complete: bool
    expected: int  # the length from which a replay takes its window
    X: pd.DataFrame
    Y: pd.DataFrame


def sampled_periods(source: TickSource, settings: Settings) -> Iterator[SampledPeriod]:
    zone, factors = settings.sampling.zone, len(settings.factors)
    parts: list[Increments] = []
    expected = 0
    for step in sample(source, settings, settings.timeline()):
        if isinstance(step, Increments):
            parts.append(step)
        elif isinstance(step, PeriodEnd):
            times = pd.to_datetime(np.concatenate([part.end for part in parts]), utc=True).tz_convert(zone)
            frame = pd.DataFrame(
                np.concatenate([part.values for part in parts]), times, settings.factors + settings.targets
            )
            start, end = (pd.Timestamp(time, tz="UTC").tz_convert(zone) for time in (step.start, step.end))
            parts = []
            yield SampledPeriod(
                start, end, step.complete, expected, frame.iloc[:, :factors], frame.iloc[:, factors:]
            )
        else:
            expected = step.rows


@contextmanager
def _backend(cluster: Any, settings: Settings, saves: bool) -> Iterator[BackendFactory]:
    if cluster is None:
        yield LocalBackend
        return
    from ted_stream.pipeline.cluster import ClusterBackend, connect

    with connect(cluster, len(settings.targets)) as client:
        yield partial(ClusterBackend, client, saves)


def _numbered(source: TickSource, settings: Settings, former: Set[str]) -> Iterator[TickBatch]:
    """The ticks by `settings.symbols`. The `former` members of a state's baskets need not be in the files."""
    read = {name: place for place, name in enumerate(settings.symbols) if name not in former}
    places = np.array(list(read.values()), np.int32)
    for ticks in source.batches(list(read)):
        yield replace(ticks, symbol=places[ticks.symbol]) if former else ticks


def _batches(
    source: TickSource, settings: Settings, progress: Progress | None, former: Set[str] = frozenset()
) -> Iterator[TickBatch]:
    if progress is None:
        yield from _numbered(source, settings, former)
        return
    done = 0.0
    for ticks in _numbered(source, settings, former):
        # A small file comes as one batch, which may take a minute to estimate from.
        size = math.ceil(len(ticks) / max(_PROGRESS_STEPS * (source.fraction - done), 1))
        for first in range(0, len(ticks), size):
            part = slice(first, first + size)
            yield TickBatch(ticks.time[part], ticks.symbol[part], ticks.price[part])
            progress(done + (source.fraction - done) * min(part.stop / len(ticks), 1))
        done = source.fraction
