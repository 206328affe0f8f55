"""How a live run is doing."""

from collections import Counter
from time import monotonic, time_ns
from typing import Any

from ted_stream.market.durations import SECOND
from ted_stream.sources.feeds.inbox import DUPLICATES, MALFORMED

BEHIND_SECONDS = 60.0


class Health:
    """The state and the counts of a live feed. It takes no arguments: pass it to `live` as `health`.

    Each attribute is written by one thread of the run. `snapshot` may be called from any other, and is what
    `Dashboard` takes as its `health`.

    Examples
    --------
    >>> import ted_stream as ts
    >>> health = ts.Health()
    >>> health.status, health.connected, health.ticks
    ('starting', False, 0)
    """

    def __init__(self) -> None:
        self.feed = self.address = ""
        self.status = "starting"
        self.connected = False
        self.messages = self.ticks = self.reconnects = self.outages = self.late = self.wild = 0
        self.counts: Counter[str] = Counter()  # what the parser left out
        self.heard: float | None = None  # when the last message came, on the monotonic clock
        self.time: int | None = None  # the feed's clock, in UTC nanoseconds
        self.queue = 0  # sampled intervals that wait for the estimator
        self.missed = 0  # trades, going by their ids; it never falls
        self.closed = False  # the calendar says so
        self.blind: str | None = None  # why no tick counts, if that has gone on for long
        self.waiting_since: float | None = None  # of the oldest samples not yet estimated, as for `heard`

    def snapshot(self) -> dict[str, Any]:
        """The state and the counts as JSON values.

        `silence` is the seconds since a message, and `lag` the seconds by which the feed's clock is behind
        ours. Both are None until they are known. `trouble` is "blind" while no tick counts, "behind" while
        the estimates are over a minute late, and otherwise None; `cause` says it in a sentence.

        Examples
        --------
        >>> import ted_stream as ts
        >>> now = ts.Health().snapshot()
        >>> now["reconnects"], now["silence"]
        (0, None)
        """
        plain = "feed address status connected messages ticks reconnects outages late wild queue".split()  # noqa: SIM905
        trouble, cause = self._trouble()
        return {name: getattr(self, name) for name in plain} | {
            "malformed": self.counts[MALFORMED],
            "duplicates": self.counts[DUPLICATES],
            "missed": self.missed,
            "closed": self.closed,
            "trouble": trouble,
            "cause": cause,
            "silence": None if self.heard is None else monotonic() - self.heard,
            "lag": None if self.time is None else (time_ns() - self.time) / SECOND,
        }

    def _trouble(self) -> tuple[str | None, str | None]:
        since, blind = self.waiting_since, self.blind
        if since is not None and monotonic() - since > BEHIND_SECONDS:
            return "behind", "the estimates have fallen far behind the feed"
        return (None, None) if blind is None else ("blind", blind)
