"""Noticing that a connected feed gives no tick that counts. See "Health" in docs/operating.md."""

from collections import Counter, deque
from collections.abc import Callable
from time import time_ns

import numpy as np

from ted_stream.errors import Warn
from ted_stream.market.durations import SECOND
from ted_stream.market.sampling import Sampling
from ted_stream.market.ticks import OUTAGE, TickBatch
from ted_stream.sources.feeds.health import Health
from ted_stream.sources.feeds.inbox import DUPLICATES, FOREIGN, MALFORMED, UNUSABLE_QUOTES
from ted_stream.sources.feeds.leaps import LeapGuard

BLIND_SECONDS = 30.0
QUIET_SECONDS = 50.0

_LATE, _AHEAD = "they are stamped before {until}, which has been sampled", "they are stamped far ahead"
_UNUSABLE = "their prices are zero, negative or infinite"
_PARSERS = {
    MALFORMED: "they are malformed",
    DUPLICATES: "they repeat earlier ones",
    FOREIGN: "they are of other symbols",
    UNUSABLE_QUOTES: "their quotes are one-sided or crossed",
}
_PAUSES_REMEMBERED = 4
_SECONDS_BETWEEN_LOOKS = 1.0  # at the calendar


class Blindness:
    """Keeps `health.blind` and `health.closed` up to date, on the thread that samples."""

    def __init__(
        self,
        health: Health,
        sampling: Sampling,
        lateness: int,
        silence: float,
        is_open: Callable[[int], bool],
        warn: Warn,
    ) -> None:
        self._health, self._hours, self._is_open, self._warn = health, sampling.hours, is_open, warn
        self._every, self._lateness = sampling.every / SECOND, lateness / SECOND
        self._quiet = max(QUIET_SECONDS, silence, 2 * self._every, sampling.gap_limit / SECOND)
        self._totals: Counter[str] = Counter()
        self._seen: Counter[str] = Counter()  # the totals when a tick last counted
        self._counted, self._waiting = False, 0
        self._pauses: deque[float] = deque([0.0], _PAUSES_REMEMBERED)  # between ticks that counted
        self._last: float | None = None  # when a tick last counted, or could not be expected
        self._refused: float | None = None  # when the first one since then did not
        self._looked = -np.inf

    def sampled(self, ticks: TickBatch, late: int) -> None:
        """Of these ticks the first `late` came after their interval had closed."""
        price = ticks.price[late:]
        usable = int(np.count_nonzero((price > 0) & (price < np.inf)))
        self._counted |= usable > 0
        self._totals[_LATE] += late
        self._totals[_UNUSABLE] += int(np.count_nonzero(price != OUTAGE)) - usable

    def update(self, guard: LeapGuard, until: int, now: float) -> None:
        """`now` is in seconds on a monotonic clock."""
        health, totals = self._health, self._totals
        for kind, phrase in _PARSERS.items():
            totals[phrase] = health.counts[kind]
        totals[_AHEAD] = health.wild + guard.waiting * guard.implausible
        # A leap that may well be true is decided within a few intervals, and its ticks then count.
        counted = self._counted or (guard.waiting > self._waiting and not guard.implausible)
        self._counted, self._waiting = False, guard.waiting
        if now - self._looked >= _SECONDS_BETWEEN_LOOKS:
            self._looked, health.closed = now, not self._is_open(health.time or time_ns())
        refusals = totals - self._seen
        excused = health.closed and not (refusals[_LATE] or refusals[_AHEAD])
        if counted or excused or self._last is None:
            if counted and self._last is not None and now - self._last > 1:
                self._pauses.append(min(now - self._last, self._every))
            if counted and health.blind:
                self._warn("ticks count again")
            self._last, self._refused, self._seen, health.blind = now, None, totals.copy(), None
            return
        if self._refused is None and refusals.total() > 1:
            self._refused = now
        if health.blind is None and (cause := self._cause(refusals, now - self._last, now)):
            health.blind = cause.format(until=self._hours.local(max(until, 0)).isoformat())
            if self._refused is not None:  # a plain silence is the connection's to report
                self._warn(health.blind)

    def _cause(self, refusals: Counter[str], idle: float, now: float) -> str | None:
        # Between the bars of a slow feed nothing counts either, so its usual pause is allowed for.
        overdue = idle > max(self._pauses) + BLIND_SECONDS
        if overdue and self._refused is not None and refusals and now - self._refused > BLIND_SECONDS:
            cause = refusals.most_common(1)[0][0]
            advice = "; if that time is false, see ted-stream rewind" * (cause == _LATE)
            return f"messages arrive but no tick counts: {cause}{advice}"
        return "no tick comes, though the market is open" if idle > self._quiet + self._lateness else None
