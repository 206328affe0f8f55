"""Fitting files to a run: its spelling of the symbols, and a saved state's level of an index made of returns."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.errors import Warn
from ted_stream.market.ticks import TickBatch
from ted_stream.pipeline.runner import Runner
from ted_stream.pipeline.settings import Settings, mentioned
from ted_stream.pipeline.state.checkpoints import Checkpoints
from ted_stream.sources.files import TickSource
from ted_stream.sources.files.parse.returns import START
from ted_stream.storage.files import Location


def spelled_as_asked(source: TickSource, choices: Mapping[str, Any]) -> Mapping[str, Any]:
    """Call the source's symbols what `choices` call them. A column that was passed over may still be excluded."""
    lists = (choices.get(flag) for flag in ("targets", "factors", "exclude", "market", "hedge_with"))
    asked = mentioned(*(each for each in lists if each is not None))
    if (holdings := choices.get("baskets")) is not None:
        asked = (asked | holdings.symbols) - set(holdings.names)
    source.respell(asked)
    if choices.get("exclude") is None:
        return choices
    names = mentioned(choices["exclude"])
    if not (gone := (names & source.passed_over) - set(source.symbols)):
        return choices
    return {
        **choices,
        "exclude": [name for name in names - gone if "," not in name or name in source.symbols],
    }


def spelled_as_saved(source: TickSource, settings: Settings, folder: Location | None, warn: Warn) -> Settings:
    """Call the symbols what the state calls them, in the source and in the settings that are returned."""
    if folder is None or not source.has_other_names or not Path(folder).expanduser().is_dir():
        return settings
    checkpoints = Checkpoints(folder)
    try:
        saved = (checkpoints.load(warn) or {}).get("settings", {})
    finally:
        checkpoints.close()
    new = source.respell([*saved.get("factors", ()), *saved.get("targets", ())])
    factors, targets = (
        tuple(new.get(name, name) for name in names) for names in (settings.factors, settings.targets)
    )
    options = {
        flag: new.get(value, value) if flag == "market" else value for flag, value in settings.options.items()
    }
    return replace(settings, factors=factors, targets=targets, options=options)


def levelled(batches: Iterator[TickBatch], source: TickSource, run: Runner) -> Iterator[TickBatch]:
    """Every run compounds its returns from 100, so scale them to meet the last prices of the run before."""
    indices = source.indices
    if not indices or run.resumed is None:
        return batches
    quotes = run.sampler.state()["quotes"]
    prices = np.where([name in indices for name in run.settings.symbols], quotes["price"], np.nan)
    return _scaled(batches, quotes["time"], prices)


def _scaled(batches: Iterator[TickBatch], times: Ints, prices: Floats) -> Iterator[TickBatch]:
    levels = np.full(len(prices), START)
    for ticks in batches:
        old = ticks.time <= times[ticks.symbol]
        levels[ticks.symbol[old]] = ticks.price[old]
        yield replace(ticks, price=ticks.price * np.where(prices > 0, prices / levels, 1.0)[ticks.symbol])
