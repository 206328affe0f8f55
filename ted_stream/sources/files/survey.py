"""What a source holds: each symbol's span and pace, the gaps, and an interval that suits them."""

import heapq
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.market.durations import DAY, MINUTE, MONTH, SECOND
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.source import TickSource

# Each divides the next, so a tick in the last one's interval of one length is so for all longer ones.
_INTERVALS = np.array([1, 5, 15, 30, 60, 300, 900, 1800, 3600, 86_400]) * SECOND
_SHORTEST_GAP = 10 * MINUTE
_STALE = 0.1  # share of intervals without a tick that is tolerated
_QUARTER = 15 * MINUTE
_QUIET = 0.1  # of the typical pace: below it lie extended hours, which do not count towards staleness
_FEWEST = 4  # intervals from which to judge one
_DENSE = 10  # ticks that an interval under a minute should hold, against bid-ask bounce
_LONGEST_LISTED = 3


@dataclass(frozen=True)
class Survey:
    """Arrays are by symbol. A gap is a silence of all symbols; staleness is measured between gaps."""

    ticks: Ints
    first: Ints
    last: Ints
    last_price: Floats
    stale: Floats  # share of the intervals of length `every` that hold no tick
    every: int | None  # None: too few ticks to tell
    gap_length: int  # longer silences are gaps
    gaps: int
    longest_gaps: list[tuple[int, int]]  # (start, end)
    non_positive: int


def survey(source: TickSource) -> Survey:
    """Go over the ticks twice: for the market's pace, then for all else."""
    step, busy_quarters = _pace(source)
    gap_length = max(_SHORTEST_GAP, 5 * step)
    count = len(source.symbols)
    state = np.zeros((5, count), np.int64)
    filled, empty = np.zeros((2, count, len(_INTERVALS)), np.int64)
    last_price = np.full(count, np.nan)
    gaps = breaks = non_positive = 0
    longest: list[tuple[int, int]] = []
    for ticks, steps in _with_steps(source):
        after_gap, busy = steps > gap_length, np.isin(ticks.time // _QUARTER, busy_quarters)
        stretch = breaks + np.cumsum(after_gap | ~busy)
        _tally(ticks.time, ticks.symbol, busy, stretch, _INTERVALS, state, filled, empty)
        last_price[ticks.symbol] = ticks.price
        found = zip((ticks.time - steps)[after_gap].tolist(), ticks.time[after_gap].tolist(), strict=True)
        longest = heapq.nlargest(_LONGEST_LISTED, [*longest, *found], key=lambda gap: gap[1] - gap[0])
        gaps, breaks = gaps + int(after_gap.sum()), int(stretch[-1])
        non_positive += int(np.count_nonzero(ticks.price <= 0))
    counts, busy_counts, first, last, _ = state
    with np.errstate(invalid="ignore"):
        stale = empty / (empty + filled)
    best = _suitable(stale, busy_counts, filled, step)
    every = None if best is None else int(_INTERVALS[best])
    if every is None and step >= 6 * DAY:
        every = 7 * DAY if step < 27 * DAY else round(step / MONTH) * MONTH
    stale = np.full(count, np.nan) if best is None else stale[:, best]
    return Survey(counts, first, last, last_price, stale, every, gap_length, gaps, longest, non_positive)


def _with_steps(source: TickSource) -> Iterator[tuple[TickBatch, Ints]]:
    """Each batch, and the time from the tick before to each of its ticks."""
    before = None
    for ticks in source.batches():
        yield ticks, np.diff(ticks.time, prepend=ticks.time[0] if before is None else before)
        before = ticks.time[-1]


def _pace(source: TickSource) -> tuple[int, Ints]:
    """The usual step between different stamps, and the quarters of an hour in which the market is busy."""
    medians = []
    by_quarter: Counter[int] = Counter()
    for ticks, steps in _with_steps(source):
        if steps.any():
            medians.append(np.quantile(steps[steps > 0], 0.5, method="lower"))
        quarters, counts = np.unique(ticks.time // _QUARTER, return_counts=True)
        by_quarter.update(dict(zip(quarters.tolist(), counts.tolist(), strict=True)))
    sizes = np.sort(list(by_quarter.values()))
    typical = sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 2)]  # as the median tick finds it
    busy = np.array([quarter for quarter, size in by_quarter.items() if size >= _QUIET * typical])
    return int(np.quantile(medians, 0.5, method="lower")) if medians else 0, busy


def _suitable(stale: Floats, counts: Ints, filled: Ints, step: int) -> int | None:
    """The shortest interval that suits three symbols in four."""
    active = filled[:, 0] >= _FEWEST
    for index, interval in enumerate(_INTERVALS if active.any() else ()):
        # Bars, one to an interval, are as dense as they can be.
        dense = (counts >= _DENSE * filled[:, index]) | (interval >= MINUTE) | (interval == step > SECOND)
        suits = (stale[:, index] <= _STALE) & dense & (filled[:, index] >= _FEWEST)
        if interval >= step and suits[active].mean() >= 0.75:
            return index
    return None


@kernel
def _tally(
    time: Ints, symbol: NDArray[np.int32], busy: Bools, stretch: Ints, intervals: Ints,
    state: Ints, filled: Ints, empty: Ints,
) -> None:  # fmt: skip
    """Count each symbol's intervals with and without a tick, in place.

    time, symbol, busy, stretch (changes at a gap or a quiet time): (ticks,).
    state: (5, symbols): ticks, ticks in busy times, the first time, the last time and the last stretch.
    filled, empty: (symbols, intervals).
    """
    for tick in range(len(time)):
        code, now = symbol[tick], time[tick]
        if state[0, code] == 0:
            state[2, code] = now
        elif busy[tick]:
            for index in range(len(intervals)):
                passed = (now - 1) // intervals[index] - (state[3, code] - 1) // intervals[index]
                if passed == 0:
                    break
                filled[code, index] += 1
                if state[4, code] == stretch[tick]:
                    empty[code, index] += passed - 1
        state[0, code] += 1
        state[1, code] += busy[tick]
        state[3, code], state[4, code] = now, stretch[tick]
