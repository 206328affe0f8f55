"""Ticks kept in sorted runs in a temporary file, and merged into time order in bounded memory."""

import tempfile
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ted_stream.arrays import Ints
from ted_stream.errors import InputError
from ted_stream.market.ticks import TickBatch

IN_MEMORY = 16 << 20  # bytes kept before a file is made
STRIDE = 512  # ticks between the stamps that stay in memory as an index
MARKS_PER_BATCH = 256
_EVER = -(2**62), 2**62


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
        self._runs.append(_Run(rank, self._end, size, int(ticks.time[0]), _marks(ticks.time)))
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

    def rewrite(self, tables: Collection[int], change: Callable[[TickBatch], TickBatch]) -> None:
        """Change the times or prices of some tables' ticks in place. Their order must stay."""
        for at, run in enumerate(self._runs):
            if run.rank[0] in tables:
                ticks = change(self._part(run, 0, run.size))
                self._runs[at] = replace(run, first=int(ticks.time[0]), marks=_marks(ticks.time))
                self._file.seek(run.offset)
                self._file.write(ticks.time.tobytes() + ticks.price.tobytes())
        self._file.seek(self._end)

    def spans(self, count: int, size: int) -> list[tuple[int, int]]:
        """Spans of time with about `size` ticks each, spread over all; one span if that makes no fewer."""
        if self.size <= count * size:
            return [_EVER]
        step = max(size // 256, 1)
        times = []
        for run in self._runs:
            rows = np.minimum(np.arange(len(run.marks) + 1) * STRIDE, run.size)
            sampled = np.arange(-(run.offset // 20) % step, run.size, step)
            times.append(np.interp(sampled, rows, np.append(run.first, run.marks)))
        ordered = np.sort(np.concatenate(times))
        width = min(size // step, len(ordered) - 1)
        starts = np.linspace(0, len(ordered) - 1 - width, count).astype(int)
        return [(int(ordered[start]) - 1024, int(ordered[start + width]) + 1024) for start in starts]

    def between(self, start: int, end: int, most: int) -> tuple[TickBatch, Ints]:
        """Up to about `most` ticks of a span, in no order but for ties, and the table of each."""
        parts, tables, total = [], [], 0
        for run in sorted(self._runs, key=lambda run: run.rank):
            if run.first <= end and run.marks[-1] >= start and total < most:
                first, last = run.marks.searchsorted(start), run.marks.searchsorted(end, "right") + 1
                ticks = self._part(run, int(first) * STRIDE, min(int(last) * STRIDE, run.size))
                rows = np.arange(ticks.time.searchsorted(start), ticks.time.searchsorted(end, "right"))
                parts.append(select(ticks, rows))
                tables.append(np.full(len(rows), run.rank[0]))
                total += len(rows)
        return joined(parts), np.concatenate([np.zeros(0, np.int64), *tables])

    def _part(self, run: _Run, start: int, stop: int) -> TickBatch:
        ticks = TickBatch(
            np.empty(stop - start, np.int64), np.empty(stop - start, np.int32), np.empty(stop - start)
        )
        self._read(run.offset + 8 * start, ticks.time)
        self._read(run.offset + 8 * (run.size + start), ticks.price)
        self._read(run.offset + 16 * run.size + 4 * start, ticks.symbol)
        return ticks

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _read(self, offset: int, into: NDArray[Any]) -> None:
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(into.view(np.uint8).data)


def _marks(time: Ints) -> Ints:
    return time.take(np.minimum(np.arange(STRIDE, len(time) + STRIDE, STRIDE), len(time)) - 1)


def _side(run: int, owner: int) -> Literal["left", "right"]:
    """Ticks at the stamp of a cut fall before it in the runs that rank before the cut's own."""
    return "right" if run <= owner else "left"


def select(ticks: TickBatch, which: Any) -> TickBatch:
    return TickBatch(ticks.time[which], ticks.symbol[which], ticks.price[which])


def joined(parts: Sequence[TickBatch]) -> TickBatch:
    parts = [TickBatch(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0)), *parts]
    return TickBatch(
        *(np.concatenate([getattr(each, name) for each in parts]) for name in ("time", "symbol", "price"))
    )


def by_symbol(ticks: TickBatch) -> Ints:
    """The order by symbol and then by time, with ties as they are."""
    order = np.argsort(ticks.time, kind="stable")
    symbol = ticks.symbol[order]
    small = symbol.astype(np.uint16) if symbol.max(initial=0) < 1 << 16 else symbol  # sorts in linear time
    return np.asarray(order[np.argsort(small, kind="stable")])


def by_time(ticks: TickBatch) -> TickBatch:
    return select(ticks, np.argsort(ticks.time, kind="stable"))
