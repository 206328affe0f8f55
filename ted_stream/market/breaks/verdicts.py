"""Following nights and outsized moves until the ticks after them have said what they were."""

from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.market.breaks.nights import Nights
from ted_stream.market.breaks.splits import fits_split
from ted_stream.market.durations import NEVER
from ted_stream.market.increments import OUTSIZED, OUTSIZED_MOVE, RESUMED, Break, Differenced
from ted_stream.market.sampler import Records
from ted_stream.market.sampling import Sampling
from ted_stream.storage.keys import expect_keys, restored_records

BREAK_COUNTS = (
    "nights measured",
    "overnight moves taken for a split",
    "masked moves found to be real jumps",
)
_NIGHTS, _NIGHT_SPLITS, _JUMPS = range(len(BREAK_COUNTS))

PATIENCE = 512  # intervals for which a verdict may still change
_FOLLOWING_MOVES = 5
# In multiples of the symbol's usual move: what trading may add to a split's ratio within one interval, and the
# mean size of the moves that follow news. A split is followed by ordinary ones.
_NOISE, _TURBULENT = 5.0, 5.0
_LARGEST_NEWS = np.log(2.4)

_SYMBOL = np.dtype(
    [
        ("value", "<f8"),  # the return as it stands, NaN if absent or not believed
        ("before", "<f8"),  # the price that it starts from
        ("size", "<f8"),  # the move in doubt, or 0
        ("usual", "<f8"),
        ("travel", "<f8"),  # the sum of the absolute moves since
        ("moves", "<i8"),
        ("split", "?"),  # it has the ratio of one
        ("awaited", "?"),  # yet to give its first price after the night
    ],
    align=True,
)


@dataclass
class _Case:
    """A night, or an increment with outsized moves."""

    start: int
    time: int  # the end of its increment, or of the first one after the night; NEVER until then
    night: bool
    deadline: int  # for first prices after a night
    symbols: Records
    age: int = 0
    changed: bool = False

    @property
    def open(self) -> bool:
        waiting = self.symbols["size"].any() or self.symbols["awaited"].any()
        return self.age < PATIENCE and bool(self.changed or waiting)


class Verdicts:
    """Applies the rules of docs/replay.md for nights, jumps, splits and bad prints."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling, self._nights = sampling, Nights(sampling)
        self._cases: list[_Case] = []
        self._counts = np.zeros(len(BREAK_COUNTS), np.int64)

    @property
    def counts(self) -> dict[str, int]:
        return dict(zip(BREAK_COUNTS, self._counts.tolist(), strict=True))

    def update(self, rows: Differenced) -> list[tuple[Break, Floats]]:
        """Each new or amended break, with the prices (symbols,) that its returns start from."""
        found: list[tuple[Break, Floats]] = []
        starters = np.flatnonzero((rows.gaps != NEVER) | (rows.why == OUTSIZED).any(axis=1))
        row = learnt = 0
        while row < len(rows.end):
            if not self._cases:
                if not len(starters := starters[starters >= row]):
                    break
                row = int(starters[0])
            if rows.gaps[row] != NEVER:
                self._learn(rows, slice(learnt, row))
                learnt = row
                self._begin_gap(rows, row)
            self._take(rows, row)
            if rows.keep[row]:
                found += self._announce(int(rows.end[row]))
            self._cases = [case for case in self._cases if case.open]
            row += 1
        self._learn(rows, slice(learnt, None))
        return found

    def state(self) -> State:
        cases = [
            {
                "start": case.start,
                "time": case.time,
                "night": case.night,
                "deadline": case.deadline,
                "symbols": case.symbols.copy(),
                "age": case.age,
                "changed": case.changed,
            }
            for case in self._cases
        ]
        return {"nights": self._nights.state(), "cases": cases, "counts": self._counts.tolist()}

    def restore(self, state: State) -> None:
        expect_keys(state, "the breaks", "nights", "cases", "counts")
        self._nights.restore(state["nights"])
        self._counts, self._cases = np.array(state["counts"], np.int64), []
        for case in state["cases"]:
            expect_keys(case, "a break", "start", "time", "night", "deadline", "symbols", "age", "changed")
            symbols = restored_records(case["symbols"], "a break's symbols", _SYMBOL)
            self._cases.append(_Case(**case | {"symbols": symbols}))

    def _learn(self, rows: Differenced, part: slice) -> None:
        self._nights.learn(rows.start[part][rows.keep[part]], rows.end[part][rows.keep[part]])

    def _begin_gap(self, rows: Differenced, row: int) -> None:
        since = int(rows.gaps[row])
        if self._nights.is_night(since, int(rows.start[row])):
            symbols = _blank(rows.before[row])
            symbols["awaited"] = True
            # A night after which no increment came has no period to count in.
            self._cases = [case for case in self._cases if case.time != NEVER]
            deadline = int(rows.end[row]) + self._sampling.stale_limit
            self._cases.append(_Case(since, NEVER, True, deadline, symbols))

    def _take(self, rows: Differenced, row: int) -> None:
        why = rows.why[row]
        omitted = np.where(why > 0, rows.omitted[row], np.nan)
        ordinary = rows.values[row] if rows.keep[row] else np.zeros(len(why))
        undone = np.zeros(len(why))  # the bad prints from which this row is the way back
        for case in self._cases:
            case.age += 1
            undone += self._follow(case, omitted, np.nan_to_num(np.where(why > 0, omitted, ordinary)))
        for case in self._cases:
            if rows.end[row] > case.deadline:
                case.symbols["awaited"] = False
            if (first := case.symbols["awaited"] & (why == RESUMED)).any():
                self._add_to_night(case, first, omitted + undone, rows.usual[row])
        if (outsized := (why == OUTSIZED) & (undone == 0)).any():
            case = _Case(int(rows.start[row]), int(rows.end[row]), False, NEVER, _blank(rows.before[row]))
            case.symbols["value"] = rows.values[row]
            noise = np.inf if self._sampling.daily else _NOISE * rows.usual[row][outsized]
            _doubt(case.symbols, outsized, omitted, rows.usual[row], noise)
            self._cases.append(case)

    def _add_to_night(self, case: _Case, first: Bools, moves: Floats, usual: Floats) -> None:
        symbols = case.symbols
        symbols["awaited"][first], symbols["value"][first], case.changed = False, moves[first], True
        if (large := first & (np.abs(moves) > OUTSIZED_MOVE)).any():
            _doubt(symbols, large, moves, usual, np.inf)
            splits = large & symbols["split"]
            symbols["value"][splits] = np.nan
            self._counts[_NIGHT_SPLITS] += splits.sum()

    def _follow(self, case: _Case, omitted: Floats, moves: Floats) -> Floats:
        """Weigh one more interval. Returns the sizes (symbols,) of the moves that it takes back."""
        symbols, undone = case.symbols, np.zeros(len(moves))
        for column in np.flatnonzero((symbols["size"] != 0) & (moves != 0)):
            symbol, size = symbols[column], symbols["size"][column]
            symbol["moves"] += 1
            symbol["travel"] += abs(moves[column])
            settled = symbol["moves"] >= _FOLLOWING_MOVES
            if abs(size + omitted[column]) < abs(size) / 4:
                undone[column], settled = size, True
                value = size + omitted[column] if case.night else np.nan
            else:
                turbulent = symbol["travel"] > _FOLLOWING_MOVES * _TURBULENT * symbol["usual"] > 0
                news = settled and turbulent and abs(size) < _LARGEST_NEWS
                value = size if news or not symbol["split"] else np.nan
            believed = int(not np.isnan(value)) - int(not np.isnan(symbol["value"]))
            self._counts[_NIGHT_SPLITS if case.night else _JUMPS] += -believed if case.night else believed
            case.changed |= bool(believed or (case.night and undone[column]))
            symbol["value"], symbol["size"] = value, 0.0 if settled else size
        return undone

    def _announce(self, time: int) -> list[tuple[Break, Floats]]:
        found = []
        for case in self._cases:
            if case.changed:
                if case.time == NEVER:
                    case.time = time
                    self._counts[_NIGHTS] += 1
                told = Break(case.start, case.time, time, case.night, case.symbols["value"].copy())
                found.append((told, case.symbols["before"].copy()))
                case.changed = False
        return found


def _blank(before: Floats) -> Records:
    symbols = np.zeros(len(before), _SYMBOL)
    symbols["value"], symbols["before"] = np.nan, before
    return symbols


def _doubt(symbols: Records, chosen: Bools, moves: Floats, usual: Floats, noise: Floats | float) -> None:
    """Begin to follow the `chosen` moves. The market's move is the median of the other symbols'."""
    others = symbols["value"][~chosen & ~np.isnan(symbols["value"])]
    noise, market = np.broadcast_to(noise, chosen.sum()), np.median(others) if len(others) else 0.0
    symbols["size"][chosen], symbols["usual"][chosen] = moves[chosen], usual[chosen]
    symbols["split"][chosen] = fits_split(moves[chosen], noise) | fits_split(moves[chosen] - market, noise)
