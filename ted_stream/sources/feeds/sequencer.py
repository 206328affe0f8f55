"""A feed's clock, and its ticks put in order behind that clock. See "Time" in docs/live.md."""

import numpy as np
from numpy.typing import NDArray

from ted_stream.arrays import Bools, Ints
from ted_stream.compiled import kernel
from ted_stream.market.durations import DAY, MINUTE, NEVER, SECOND
from ted_stream.market.ticks import NO_TICKS, OUTAGE, TickBatch, join, select
from ted_stream.sources.feeds.leaps import LeapGuard

_LEAP = MINUTE  # beyond the allowance for lateness
_SETTLED = SECOND  # without a tick to say otherwise, a leap on which two symbols agree is believed
_MOST_UNJUDGED = 1 << 17
_MOST_HELD = 1 << 22


class Sequencer:
    """Holds ticks for `lateness`, and marks outages. It is told of wall time, and reads no clock itself.

    A run that carries on gives the time up to which it has sampled as `resumed`. That is an outage too,
    unless the feed takes up again with a tick no later than `joins_by`. Ticks pass the `guard` first, if there is one.

    Attributes
    ----------
    until
        No tick at or before this time is waited for.
    """

    def __init__(
        self,
        symbols: int,
        lateness: int,
        *,
        resumed: int | None = None,
        joins_by: int = NEVER,
        guard: LeapGuard | None = None,
    ) -> None:
        self._symbols, self._lateness, self._leap = symbols, lateness, lateness + _LEAP
        self._wall = 0
        self._clock, self._clock_set = NEVER, 0  # the latest stamp believed, and the wall time when it came
        self._newest = NEVER  # of the ticks accepted
        self._unjudged, self._arrivals = NO_TICKS, np.empty(0, np.int64)
        self._held: list[tuple[int, TickBatch]] = []  # each batch with its earliest stamp
        self._lost = resumed  # the first tick after this time ends an outage...
        self._excused = joins_by  # ...unless a tick up to this one came
        self.until = NEVER if resumed is None else resumed
        self._guard, self._wild = guard, 0

    @property
    def wild(self) -> int:
        """Ticks dropped because the feed did not bear their stamps out."""
        return self._wild + (self._guard.dropped if self._guard else 0)

    @property
    def now(self) -> int | None:
        """The latest stamp believed, moved on by the silence since."""
        return None if self._clock == NEVER else self._clock + self._wall - self._clock_set

    def take(self, ticks: TickBatch, waited: int, machine: int = NEVER) -> None:
        """Take what arrived over `waited` nanoseconds of wall time, up to `machine` by this machine's clock."""
        self._wall += waited
        self._admit(*self._guard.screen(ticks, self._wall, machine) if self._guard else (ticks, NO_TICKS))
        if len(self._unjudged):
            settled = self._wall - self._arrivals[0] >= _SETTLED
            self._judge(self.now or NEVER, settled)
        if len(self._unjudged) > _MOST_UNJUDGED:  # one symbol alone, for so long that it must be believed
            self._judge(int(np.median(self._unjudged.time)) + self._leap, settled=True)
        if len(self._unjudged) > _MOST_UNJUDGED:
            self._conclude(self._leap)

    def interrupt(self, *, broken: bool) -> None:
        """The connection has ended. If it `broken` off, even the interval it was in cannot be trusted."""
        if self._guard:
            self._admit(*self._guard.conclude(ended=False))
        self._conclude(self._leap)
        if self._clock != NEVER:
            self._lost, self._excused = max(self._clock, self._lost or NEVER), NEVER
            if broken:
                self._mark_outage(self._newest + 1)

    def release(self) -> TickBatch:
        """The ticks that have waited long enough, in time order. Moves `until` on."""
        if (now := self.now) is not None:
            self.until = max(self.until, now - self._lateness - 1)
        if sum(len(ticks) for _, ticks in self._held) > _MOST_HELD:
            self.until = max(self.until, int(np.median(np.concatenate([t.time for _, t in self._held]))))
        return self._release(self.until)

    def drain(self, *, ended: bool) -> TickBatch:
        """All that is held, at the end of a run. If the data has `ended`, its last tick needs no witness."""
        if self._guard:
            self._admit(*self._guard.conclude(ended=ended))
        self._conclude(max(DAY, self._leap) if ended else self._leap)
        return self._release(-2 * NEVER - 1)

    def _admit(self, ticks: TickBatch, early: TickBatch) -> None:
        self._hold(early)
        if len(ticks):
            self._unjudged = join([self._unjudged, ticks])
            self._arrivals = np.concatenate([self._arrivals, np.full(len(ticks), self._wall)])

    def _conclude(self, benefit_of_doubt: int) -> None:
        """Judge what waits for a witness, since none will come."""
        self._judge(NEVER, settled=True)
        if len(self._unjudged):
            known = self.now or int(self._unjudged.time.min())
            believed = self._unjudged.time <= known + benefit_of_doubt
            self._wild += int(np.count_nonzero(~believed))
            self._hold(select(self._unjudged, believed))
            self._unjudged, self._arrivals = NO_TICKS, self._arrivals[:0]

    def _judge(self, reached: int, settled: bool) -> None:
        ticks = self._unjudged
        believed = np.ones(len(ticks), np.bool_)
        judged, clock, last = _judge(
            ticks.time, ticks.symbol, self._clock, reached, self._lateness, self._leap, settled, believed
        )
        if last >= 0:
            self._clock, self._clock_set = clock, int(self._arrivals[last])
        self._unjudged, self._arrivals = select(ticks, slice(judged, None)), self._arrivals[judged:]
        accepted = select(ticks, slice(judged))
        if wild := len(ticks) - int(np.count_nonzero(believed)):
            self._wild += wild
            accepted = select(accepted, believed[:judged])
            if self._guard and self._clock != NEVER:
                self._guard.retreat(int(self._unjudged.time.max(initial=self._clock)))
        self._hold(accepted)

    def _hold(self, ticks: TickBatch) -> None:
        if not len(ticks):
            return
        earliest, latest = int(ticks.time.min()), int(ticks.time.max())
        if earliest <= self._excused:
            self._lost, self._excused = None, NEVER
        if self._lost is not None and latest > self._lost:
            self._mark_outage(int(ticks.time[ticks.time > self._lost].min()))
            self._lost, self._excused = None, NEVER
        self._held.append((earliest, ticks))
        self._newest = max(self._newest, latest)

    def _mark_outage(self, time: int) -> None:
        time, count = max(time, self.until + 1), self._symbols
        samples = TickBatch(np.full(count, time), np.arange(count, dtype=np.int32), np.full(count, OUTAGE))
        self._held.append((time, samples))

    def _release(self, until: int) -> TickBatch:
        due, held = [], []
        for earliest, ticks in self._held:
            if earliest <= until:
                ready = ticks.time <= until
                due.append(select(ticks, ready))
                ticks = select(ticks, ~ready)
            if len(ticks):
                held.append((earliest if earliest > until else int(ticks.time.min()), ticks))
        self._held = held
        ticks = join(due)
        return select(ticks, np.argsort(ticks.time, kind="stable"))


@kernel
def _judge(
    time: Ints, symbol: NDArray[np.int32], clock: int, reached: int,
    lateness: int, leap: int, settled: bool, believed: Bools,
) -> tuple[int, int, int]:  # fmt: skip
    """Move the clock over ticks in arrival order, each as far as its witness agrees.

    A witness is the next tick of another symbol that is not late. For a leap it must bear another stamp
    too, unless `settled`. A stamp that wall time has `reached` needs none. Clears believed (ticks,) for
    the wild. Returns how many were judged, the clock, and the last tick that stood at it (-1 for none).
    """
    last, witness = -1, 0
    for tick in range(len(time)):
        stamp = time[tick]
        if stamp > clock:
            if witness <= tick or symbol[tick] != symbol[tick - 1]:
                witness = tick + 1
            leaps = stamp > clock + leap and not settled
            while witness < len(time) and (
                symbol[witness] == symbol[tick]
                or time[witness] < clock - lateness
                or (leaps and time[witness] == stamp)
            ):
                witness += 1
            if witness == len(time):
                if stamp > reached:
                    return tick, clock, last
                clock = stamp
            elif time[witness] < stamp - leap:
                believed[tick] = False
                continue
            else:
                clock = max(clock, min(stamp, time[witness]))
        if stamp >= clock:
            last = tick
    return len(time), clock, last
