"""Symbols that stop, and a feed that stops."""

import threading
from collections.abc import Callable, Iterator, Mapping
from time import monotonic, time_ns
from typing import Any

from ted_stream.arrays import State
from ted_stream.market.durations import SECOND
from ted_stream.market.hours import ONE_DAY
from ted_stream.market.increments import Staleness
from ted_stream.market.sampling import Sampling
from ted_stream.outputs.alerts.alert import Alert
from ted_stream.storage.keys import expect_keys

FeedHealth = Callable[[], Mapping[str, Any]]

QUIET_WINDOWS = (
    24  # a thin symbol comes and goes all day: it is announced once until it has kept up this long
)
GRACE_SECONDS = 30.0  # a reconnection that takes less is no alert
POLL_SECONDS = 1.0


def has_ended(health: Mapping[str, Any]) -> bool:
    """The run has let go of its feed, and is only working off its queue."""
    return health.get("status") == "stopped"


class StaleSymbols:
    def __init__(self, sampling: Sampling) -> None:
        self._hours = sampling.hours
        self._announced: set[str] = set()
        self._stale_until: dict[str, int] = {}  # the window in which each symbol last came back
        self._muted: set[str] = set()  # stale now, but too soon after the last time to say so

    def update(self, event: Staleness, window: int) -> Iterator[Alert]:
        time, index = self._hours.local(event.time), window if window >= 0 else None
        stale = [name for name in event.stale if self._cooled_down(name, window)]
        fresh = [name for name in event.fresh if name in self._announced]
        self._announced = (self._announced | set(stale)) - set(fresh)
        self._muted = (self._muted | set(event.stale)) - self._announced - set(event.fresh)
        self._stale_until |= dict.fromkeys(event.fresh, window)
        if stale:
            yield Alert("stale", time, index, symbols=tuple(stale))
        if fresh:
            yield Alert("stale", time, index, symbols=tuple(fresh), resolved=True)

    def overdue(self, time: int, window: int) -> Iterator[Alert]:
        """A symbol that was passed over as merely thin, and has not come back, is announced after all."""
        if late := sorted(name for name in self._muted if self._cooled_down(name, window)):
            self._muted -= set(late)
            self._announced |= set(late)
            yield Alert("stale", self._hours.local(time), window, symbols=tuple(late))

    def state(self) -> State:
        return {
            "announced": sorted(self._announced),
            "muted": sorted(self._muted),
            "until": list(self._stale_until.items()),
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the stale symbols", "announced", "muted", "until")
        self._announced, self._muted = set(state["announced"]), set(state["muted"])
        self._stale_until = dict(state["until"])

    def _cooled_down(self, name: str, window: int) -> bool:
        return name not in self._stale_until or window - self._stale_until[name] > QUIET_WINDOWS


class FeedWatch:
    """A dead or useless feed sends no event, so this one test runs on the wall clock, on a thread of its own."""

    def __init__(self, health: FeedHealth, sampling: Sampling, announce: Callable[[Alert], None]) -> None:
        self._health, self._sampling, self._announce = health, sampling, announce
        self.down = False
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="feed-watch", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _watch(self) -> None:
        well = monotonic()
        while not self._stop.wait(POLL_SECONDS):
            health, now = self._health(), time_ns()
            if has_ended(health):
                continue
            cause = health.get("cause") if health["connected"] or health.get("trouble") == "behind" else None
            silent = (health.get("silence") or 0) * SECOND > self._sampling.stale_limit
            if cause:
                down = True
            elif health["connected"] and not silent and health.get("messages", 1):
                down, well = False, monotonic()
            elif health.get("closed") or (health["connected"] and not self._trading(now)):
                down, well = self.down, monotonic()
            else:
                down = self.down or monotonic() - well > GRACE_SECONDS
            if down != self.down:
                self.down = down
                self._announce(
                    Alert("stale", self._sampling.hours.local(now), resolved=not down, cause=cause)
                )

    def _trading(self, now: int) -> bool:
        hours = self._sampling.hours
        if hours.calendar is None:
            return True
        day = hours.day_of(now)
        opens, closes = hours.sessions(day - ONE_DAY, day + ONE_DAY)
        return bool(((opens < now) & (now <= closes)).any())
