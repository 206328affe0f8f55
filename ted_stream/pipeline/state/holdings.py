"""A run's holdings through time: kept in the state folder, and in a live run taken up from their file."""

from collections.abc import Iterator
from pathlib import Path

import orjson
import pandas as pd

from ted_stream.errors import InputError, Warn
from ted_stream.market.baskets.holdings import Baskets
from ted_stream.market.durations import NEVER
from ted_stream.market.sampler import Samples
from ted_stream.pipeline.settings import Settings, listed
from ted_stream.sources.holdings.source import HoldingsSource, UnknownMembersError
from ted_stream.storage.files import atomic, writing

FILE_NAME = "holdings.jsonl"


def fill_with_past(settings: Settings, path: Path) -> None:
    """Give `settings.baskets` the holdings that a state folder's file has for them."""
    past = HoldingsSource(path, settings.baskets.units)
    known = {*settings.symbols, *past.symbols}  # it may have held symbols that are no longer read
    kept = [name for name in past.names if name in settings.baskets]
    settings.baskets.by_name = {**settings.baskets.by_name, **past.baskets(kept, "UTC", known).by_name}


class HoldingsKeeper:
    """Fills `settings.baskets`: as the folder has them up to `until`, and as they are now given from then on.

    Every change is dated and on disk before it is used, so the journal's prices meet the same holdings again.
    """

    def __init__(self, settings: Settings, folder: Path | None, until: int, warn: Warn) -> None:
        self._settings, self._warn = settings, warn
        self._path = folder and folder / FILE_NAME
        if not settings.baskets or self._path is None:
            return
        if until != NEVER and self._path.exists():
            fill_with_past(settings, self._path)
        elif until != NEVER:
            warn(f"{self._path} is missing, so the holdings now given stand for the earlier ones too")
        settings.baskets.continue_with(self._given(), until)
        self._save()

    def pieces(self, samples: Samples) -> Iterator[Samples]:
        """One interval at a time if the file is watched, so that a change can follow any window."""
        while self._watched and len(samples) > 1:
            first, samples = samples.split(1)
            yield first
        yield samples

    def take_up_edits(self, until: int) -> None:
        source = self._settings.holdings
        if source is None or not self._watched:
            return
        try:
            changed = self._settings.baskets.continue_with(self._given(), until) if source.refresh() else []
        except UnknownMembersError as error:
            self._warn(
                f"{source.label} now holds {listed(error.symbols)}, which this run does not follow, so the old "
                "holdings stand. Start it again with --update-symbols"
            )
        except InputError as error:
            self._warn(f"the old holdings stand: {error}")
        else:
            if changed:
                self._save()
                moment = self._settings.sampling.hours.local(until).isoformat()
                self._warn(f"took up the new holdings of {listed(changed)} at {moment}")

    @property
    def _watched(self) -> bool:
        return self._settings.holdings is not None and self._settings.holdings.watched

    def _given(self) -> Baskets:
        settings = self._settings
        assert settings.holdings is not None
        given = settings.holdings.baskets(settings.baskets.units, settings.sampling.zone, settings.symbols)
        for name, unit in settings.baskets.units.items():
            if given.units[name] != unit:
                raise InputError(f"{settings.holdings.label}: {name} was held by {unit}, and must stay so")
        return given

    def _save(self) -> None:
        if self._path is None:
            return
        with writing(self._path), atomic(self._path) as file:
            for name, basket in self._settings.baskets.by_name.items():
                for holding in basket.holdings:
                    time = (
                        None if holding.since == NEVER else pd.Timestamp(holding.since, tz="UTC").isoformat()
                    )
                    for symbol, amount in holding.amounts.items():
                        row = {"time": time, "name": name, "symbol": symbol, basket.unit: amount}
                        file.write(orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE))
