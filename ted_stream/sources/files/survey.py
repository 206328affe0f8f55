"""What a source holds: each symbol's span and pace, the gaps, and an interval that suits them."""

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ted_stream.arrays import Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.sources.files.source import TickSource

# Each divides the next, so a tick in the last one's interval of one length is so for all longer ones.
_INTERVALS = np.array([1, 5, 15, 30, 60, 300, 900, 1800, 3600, 86_400]) * 10**9
_SHORTEST_GAP = 600 * 10**9
_STALE = 0.1  # share of intervals without a tick that is tolerated
_BUSY = 10  # ticks that an interval under a minute should hold, against bid-ask bounce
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
    """Go over the ticks twice: for the usual step between stamps, then for all else."""
    step = _usual_step(source)
    gap_length = max(_SHORTEST_GAP, 5 * step)
    count = len(source.symbols)
    state = np.zeros((4, count), np.int64)
    filled, empty = np.zeros((2, count, len(_INTERVALS)), np.int64)
    last_price = np.full(count, np.nan)
    gaps = non_positive = 0
    longest: list[tuple[int, int]] = []
    before = None
    for ticks in source.batches():
        steps = np.diff(ticks.time, prepend=ticks.time[0] if before is None else before)
        after_gap = steps > gap_length
        stretch = gaps + np.cumsum(after_gap)
        _tally(ticks.time, ticks.symbol, stretch, _INTERVALS, state, filled, empty)
        last_price[ticks.symbol] = ticks.price
        found = zip((ticks.time - steps)[after_gap].tolist(), ticks.time[after_gap].tolist(), strict=True)
        longest = heapq.nlargest(_LONGEST_LISTED, [*longest, *found], key=lambda gap: gap[1] - gap[0])
        gaps, before = int(stretch[-1]), ticks.time[-1]
        non_positive += int(np.count_nonzero(ticks.price <= 0))
    counts, first, last, _ = state
    with np.errstate(invalid="ignore"):
        stale = empty / (empty + filled)
    best = _suitable(stale, counts, filled, step)
    every = None if best is None else int(_INTERVALS[best])
    stale = np.full(count, np.nan) if best is None else stale[:, best]
    return Survey(counts, first, last, last_price, stale, every, gap_length, gaps, longest, non_positive)


def _usual_step(source: TickSource) -> int:
    """The median over batches of the median step between different stamps."""
    medians, before = [], None
    for ticks in source.batches():
        steps = np.diff(ticks.time, prepend=ticks.time[0] if before is None else before)
        before = ticks.time[-1]
        if steps.any():
            medians.append(np.quantile(steps[steps > 0], 0.5, method="lower"))
    return int(np.quantile(medians, 0.5, method="lower")) if medians else 0


def _suitable(stale: Floats, counts: Ints, filled: Ints, step: int) -> int | None:
    """The shortest interval that suits three symbols in four."""
    active = counts > 2
    for index, interval in enumerate(_INTERVALS if active.any() else ()):
        # Bars, one to an interval, are as busy as they can be.
        busy = (counts >= _BUSY * filled[:, index]) | (interval >= 60 * 10**9) | (interval == step > 10**9)
        suits = (stale[:, index] <= _STALE) & busy
        if interval >= step and suits[active].mean() >= 0.75:
            return index
    return len(_INTERVALS) - 1 if active.any() else None


@kernel
def _tally(
    time: Ints,
    symbol: NDArray[np.int32],
    stretch: Ints,
    intervals: Ints,
    state: Ints,
    filled: Ints,
    empty: Ints,
) -> None:
    """Count each symbol's intervals with and without a tick, in place.

    time, symbol, stretch (gaps so far): (ticks,). filled, empty: (symbols, intervals).
    state: (4, symbols), holding the count of ticks, the first and the last time, and the last stretch.
    """
    for tick in range(len(time)):
        code, now = symbol[tick], time[tick]
        if state[0, code] == 0:
            state[1, code] = now
        else:
            for index in range(len(intervals)):
                passed = (now - 1) // intervals[index] - (state[2, code] - 1) // intervals[index]
                if passed == 0:
                    break
                filled[code, index] += 1
                if state[3, code] == stretch[tick]:
                    empty[code, index] += passed - 1
        state[0, code] += 1
        state[2, code], state[3, code] = now, stretch[tick]
