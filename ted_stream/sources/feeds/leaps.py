"""Leaps of a feed's clock, held back until they are borne out. See "Time" in docs/live.md."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ted_stream.market.durations import DAY, LONGEST_CLOSURE, MINUTE, NEVER
from ted_stream.market.ticks import TickBatch, join, select

_INTERVALS = 3  # that a symbol must go on for at the new time; twice as many at the old time refute it
_MOST_WAITING = 1 << 20
_TICKS_AT_ONCE = 1 << 10


@dataclass
class _Leap:
    """A leap on trial: the ticks that wait for the verdict, and where each symbol has stood since."""

    origin: int  # the latest stamp believed when it came
    length: int  # beyond what wall time explains
    stamp: int
    wall: int
    latest: int = NEVER
    waiting: list[TickBatch] = field(default_factory=list)
    size: int = 0
    # Whether it is at the new time, its last interval, and the intervals that it has moved on by there.
    symbols: dict[int, tuple[bool, int, int]] = field(default_factory=dict)

    @property
    def has_majority(self) -> bool:
        return 2 * sum(ahead for ahead, _, _ in self.symbols.values()) >= len(self.symbols)

    @property
    def is_contested(self) -> bool:
        return not all(ahead for ahead, _, _ in self.symbols.values())

    @property
    def has_moved_on(self) -> bool:
        return any(ahead and steps for ahead, _, steps in self.symbols.values())


class LeapGuard:
    """Lets ticks through in arrival order, except those that would move the clock by more than `stride`.

    Such a leap waits, while ticks at the old time still pass. Nothing is sampled or stored from it until it
    is borne out, so that a false one costs only its own ticks. It reads no clock itself.

    Attributes
    ----------
    dropped
        Ticks of leaps that were refuted.
    waiting
        Ticks of the leap on trial.
    """

    def __init__(self, every: int, stride: int, lateness: int, resumed: int | None = None) -> None:
        self._every, self._stride, self._lateness = every, stride + lateness, lateness
        self._front, self._front_set = NEVER if resumed is None else resumed, 0
        self._wall, self._machine = 0, NEVER
        self._punctual: bool | None = None  # whether the feed has been keeping the machine's time
        self._leap: _Leap | None = None
        self._passed: list[TickBatch] = []
        self._early: list[TickBatch] = []
        self.dropped = 0

    @property
    def waiting(self) -> int:
        return 0 if self._leap is None else self._leap.size

    @property
    def implausible(self) -> bool:
        """Whether the leap on trial goes from the past into the future, without running like a simulation."""
        leap = self._leap
        if leap is None or not NEVER < leap.origin <= self._machine + self._stride:
            return False
        future = leap.stamp > self._machine + (self._stride if self._punctual else DAY + self._stride)
        return future and leap.latest - leap.stamp <= 2 * (self._wall - leap.wall) + self._stride

    def screen(self, ticks: TickBatch, wall: int, machine: int) -> tuple[TickBatch, TickBatch]:
        """The ticks that may move the clock, and those that are only to wait for their time.

        `wall` is the time listened so far, and `machine` the time of day by this machine's clock.
        """
        self._wall, self._machine = wall, machine
        if (leap := self._leap) and not leap.is_contested and self._is_due(leap.stamp):
            ticks = join([self._settle(leap, believed=True), ticks])
        self._screen(ticks)
        if (leap := self._leap) and leap.size > _MOST_WAITING:
            self._screen(self._settle(leap, leap.has_majority and not self.implausible))
        return self._hand_over()

    def conclude(self, *, ended: bool) -> tuple[TickBatch, TickBatch]:
        """As `screen`, when no more evidence will come. A leap needs two of three things in its favour."""
        while leap := self._leap:
            usual = leap.origin == NEVER or leap.length <= LONGEST_CLOSURE
            likely = ended + usual + leap.has_moved_on >= 2
            self._screen(self._settle(leap, likely and leap.has_majority and not self.implausible))
        return self._hand_over()

    def retreat(self, front: int) -> None:
        """What was let through after `front` has been found wild."""
        self._front = min(self._front, front)

    @property
    def _expected(self) -> int:
        return self._front + self._wall - self._front_set

    def _is_due(self, stamp: int) -> bool:
        """Whether the wall or the machine's clock bears the stamp out."""
        vouched = self._punctual is not False and abs(stamp - self._machine) <= self._stride
        return vouched or stamp <= self._expected + self._lateness

    def _screen(self, ticks: TickBatch) -> None:
        work = deque([ticks])
        while work:
            if not len(ticks := work.popleft()):
                continue
            left = self._take_plain(ticks) if self._leap is None else self._try(self._leap, ticks)
            for part in reversed(left):  # in pieces, so that many leaps do not each cost a pass over it all
                firsts = range(0, len(part), _TICKS_AT_ONCE)
                work.extendleft(select(part, slice(at, at + _TICKS_AT_ONCE)) for at in reversed(firsts))

    def _take_plain(self, ticks: TickBatch) -> list[TickBatch]:
        """Pass the ticks before the first leap, and return the others."""
        before = np.maximum.accumulate(np.concatenate([[self._expected], ticks.time[:-1]]))
        leaps = np.flatnonzero(ticks.time > before + self._stride)
        count = int(leaps[0]) if len(leaps) else len(ticks)
        self._pass(select(ticks, slice(count)))
        if count == len(ticks):
            return []
        stamp = int(ticks.time[count])
        if self._is_due(stamp):
            self._move_to(stamp)
        else:
            self._leap = _Leap(self._front, stamp - self._expected, stamp, self._wall)
        return [select(ticks, slice(count, None))]

    def _try(self, leap: _Leap, ticks: TickBatch) -> list[TickBatch]:
        """Hear ticks up to the verdict, if they bring one. Returns those that are then to be screened."""
        expected, verdict, waits = self._expected, None, []
        for stamp, symbol in zip(ticks.time.tolist(), ticks.symbol.tolist(), strict=True):
            beyond = stamp > expected + self._stride or not leap.symbols
            ahead = beyond and stamp >= leap.stamp - self._stride
            waits.append(beyond)
            expected = expected if beyond else max(expected, stamp)
            if stamp > leap.origin and (verdict := self._hear(leap, symbol, stamp, ahead)) is not None:
                break
        heard, held = select(ticks, slice(len(waits))), np.array(waits)
        self._pass(select(heard, ~held))
        if held.any():
            leap.waiting.append(select(heard, held))
            leap.size += sum(waits)
        if verdict is None:
            return []
        return [self._settle(leap, verdict), select(ticks, slice(len(waits), None))]

    def _hear(self, leap: _Leap, symbol: int, stamp: int, ahead: bool) -> bool | None:
        """Whether the leap is true; None while that is open."""
        interval = (stamp - 1) // self._every
        side, last, steps = leap.symbols.get(symbol, (None, 0, 0))
        if side == ahead and interval == last:
            return None
        steps = steps + (interval > last) if side == ahead else 0
        leap.symbols[symbol] = ahead, interval, steps
        if not ahead:
            return False if steps >= 2 * _INTERVALS else None
        leap.latest = max(leap.latest, stamp)
        return leap.has_majority if steps >= _INTERVALS and not self.implausible else None

    def _settle(self, leap: _Leap, believed: bool) -> TickBatch:
        """End the trial. Returns the ticks that waited and are now to be screened afresh."""
        ticks, self._leap = join(leap.waiting), None
        if believed:
            self._move_to(leap.stamp)
            return ticks
        false = ticks.time >= leap.stamp - self._stride
        # A symbol whose stamps run less than a minute ahead of the others' is early rather than wrong.
        near = MINUTE + self._lateness
        early = false & (ticks.time <= self._expected + near) & (leap.length <= near)
        self._early.append(select(ticks, early))
        self.dropped += int(np.count_nonzero(false & ~early))
        return select(ticks, ~false)

    def _pass(self, ticks: TickBatch) -> None:
        if len(ticks):
            self._passed.append(ticks)
            self._move_to(int(ticks.time.max()))

    def _move_to(self, stamp: int) -> None:
        if stamp > self._front:
            self._front, self._front_set = stamp, self._wall
            self._punctual = abs(stamp - self._machine) <= self._stride

    def _hand_over(self) -> tuple[TickBatch, TickBatch]:
        passed, early = join(self._passed), join(self._early)
        self._passed, self._early = [], []
        return passed, early
