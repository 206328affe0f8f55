"""Putting a table's pieces in time order, and noticing files that cover the same time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ted_stream.errors import InputError
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.parse.spool import by_time, select
from ted_stream.sources.files.read_log import ReadLog, shown, some

_DISORDER = "ticks out of order, sorted into place"


class RowOrder:
    """Sorts a table's pieces, counting the disorder. One that runs backwards is turned round."""

    def __init__(self, read_log: ReadLog) -> None:
        self._read_log = read_log
        self._pieces = 0
        self._last = 0
        self._newest_first = False

    def sort(self, ticks: TickBatch) -> tuple[TickBatch, int]:
        """The piece in time order, and its place among the table's pieces where stamps tie."""
        back = _steps_back(ticks)
        if (
            not self._pieces
            and back
            and not (ticks.time[1:] > ticks.time[:-1]).any()
            and (back > 1 or len(ticks) == 2)
        ):
            self._newest_first = True
            self._read_log.note("Files that list the newest row first are read from the bottom up.")
        if self._newest_first:
            ticks = select(ticks, slice(None, None, -1))
            back = _steps_back(ticks)
        elif self._pieces:
            self._read_log.count(_DISORDER, int(ticks.time[0] < self._last))
        self._read_log.count(_DISORDER, back)
        self._pieces, self._last = self._pieces + 1, ticks.time[-1]
        return by_time(ticks) if back else ticks, -self._pieces if self._newest_first else self._pieces


def _steps_back(ticks: TickBatch) -> int:
    return int(np.count_nonzero(ticks.time[1:] < ticks.time[:-1]))


@dataclass
class Extent:
    """The stamps and the prices that a file of one symbol covers."""

    label: str
    start: float = math.inf
    end: float = -math.inf
    low: float = math.inf
    high: float = -math.inf

    def add(self, ticks: TickBatch) -> None:
        self.start, self.end = min(self.start, ticks.time[0]), max(self.end, ticks.time[-1])
        prices = ticks.price[ticks.price > 0]
        self.low, self.high = prices.min(initial=self.low), prices.max(initial=self.high)


def check_overlaps(by_symbol: Mapping[tuple[str, bool], list[Extent]], read_log: ReadLog) -> None:
    """Refuse files named for one symbol whose prices never meet, though their times do."""
    overlapping = []
    for (name, _), extents in sorted(by_symbol.items()):
        extents.sort(key=lambda extent: extent.start)
        before = extents[0]
        for after in extents[1:]:
            if after.start < before.end:
                if after.low > 1.001 * before.high or before.low > 1.001 * after.high:
                    raise InputError(
                        f"{before.label} and {after.label} both seem to hold {shown(name)}, but at "
                        "different prices at the same time; tell them apart with --symbol-pattern"
                    )
                overlapping.append(name)
            before = max(before, after, key=lambda extent: extent.end)
    if overlapping:
        read_log.note(f"Files that overlap in time are merged for {some(dict.fromkeys(overlapping))}.")
