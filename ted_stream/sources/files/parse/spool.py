"""Ticks kept in sorted runs in a temporary file, and merged into time order in bounded memory."""

import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ted_stream.arrays import Ints
from ted_stream.errors import InputError
from ted_stream.market.ticks import TickBatch

IN_MEMORY = 16 << 20  # bytes kept before a file is made
STRIDE = 512  # ticks between the stamps that stay in memory as an index
MARKS_PER_BATCH = 256


@dataclass(frozen=True)
class _Run:
    """Ticks in time order, stored as all their times, then prices, then symbols."""

    rank: tuple[int, int]  # where stamps tie, the lower rank comes first
    offset: int
    size: int
    first: int
    marks: Ints  # the last stamp of each stride


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY, prefix="ted-stream-")  # noqa: SIM115
        self._lock = threading.Lock()
        self._runs: list[_Run] = []
        self._end = 0
        self.size = 0

    def add(self, ticks: TickBatch, rank: tuple[int, int]) -> None:
        """Store ticks that are in time order."""
        size = len(ticks)
        marks = ticks.time[np.minimum(np.arange(STRIDE, size + STRIDE, STRIDE), size) - 1]
        self._runs.append(_Run(rank, self._end, size, int(ticks.time[0]), marks))
        try:
            for column in (ticks.time, ticks.price, ticks.symbol):
                self._end += self._file.write(np.ascontiguousarray(column).data.cast("B"))
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot keep the ticks in {tempfile.gettempdir()}: {error.strerror}. "
                "They take 20 bytes each; set TMPDIR to a folder with more room"
            ) from error
        self.size += size

    def merged(self) -> Iterator[TickBatch]:
        """All the ticks in time order, in batches that the caller may change."""
        runs = sorted(self._runs, key=lambda run: run.rank)
        if not runs:
            return
        # Cutting at every so many marks of all runs together bounds a batch, however the runs overlap.
        marks = np.concatenate([run.marks for run in runs])
        ends = np.cumsum([len(run.marks) for run in runs])
        order = np.argsort(marks, kind="stable")
        cuts = np.append(order[MARKS_PER_BATCH - 1 : -1 : MARKS_PER_BATCH], order[-1])
        done = [0] * len(runs)
        waiting = np.array([run.first for run in runs])  # no unread tick of a run is earlier
        for cut in cuts:
            limit, owner = int(marks[cut]), int(np.searchsorted(ends, cut, "right"))
            active = np.flatnonzero(waiting <= limit).tolist()
            stops = {}
            for index in active:
                run = runs[index]
                if index == owner:
                    strides = int(cut - ends[index]) + len(run.marks) + 1
                else:
                    strides = int(run.marks.searchsorted(limit, _side(index, owner))) + 1
                stops[index] = min(run.size, strides * STRIDE)
            room = sum(stops[index] - done[index] for index in active)
            time, price, symbol = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int32)
            filled, in_order = 0, True
            for index in active:
                run, start = runs[index], done[index]
                times = time[filled : filled + stops[index] - start]
                self._read(run.offset + 8 * start, times)
                count = int(times.searchsorted(limit, _side(index, owner)))
                done[index] += count
                if done[index] == run.size:
                    waiting[index] = np.iinfo(np.int64).max
                elif count < len(times):
                    waiting[index] = times[count]
                if count:
                    in_order = in_order and (not filled or time[filled - 1] <= times[0])
                    self._read(run.offset + 8 * (run.size + start), price[filled : filled + count])
                    self._read(run.offset + 16 * run.size + 4 * start, symbol[filled : filled + count])
                    filled += count
            ticks = TickBatch(time[:filled], symbol[:filled], price[:filled])
            yield ticks if in_order else by_time(ticks)

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _read(self, offset: int, into: NDArray[Any]) -> None:
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(into.view(np.uint8).data)


def _side(run: int, owner: int) -> Literal["left", "right"]:
    """Ticks at the stamp of a cut fall before it in the runs that rank before the cut's own."""
    return "right" if run <= owner else "left"


def select(ticks: TickBatch, which: Any) -> TickBatch:
    return TickBatch(ticks.time[which], ticks.symbol[which], ticks.price[which])


def by_time(ticks: TickBatch) -> TickBatch:
    return select(ticks, np.argsort(ticks.time, kind="stable"))
