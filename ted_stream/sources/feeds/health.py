"""How a live run is doing."""

from collections import Counter
from time import monotonic, time_ns
from typing import Any

from ted_stream.market.durations import SECOND
from ted_stream.sources.feeds.inbox import DUPLICATES, MALFORMED, MISSED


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

    def snapshot(self) -> dict[str, Any]:
        """The state and the counts as JSON values.

        `silence` is the seconds since a message, and `lag` the seconds by which the feed's clock is behind
        ours. Both are None until they are known.

        Examples
        --------
        >>> import ted_stream as ts
        >>> now = ts.Health().snapshot()
        >>> now["reconnects"], now["silence"]
        (0, None)
        """
        plain = "feed address status connected messages ticks reconnects outages late wild queue".split()  # noqa: SIM905
        return {name: getattr(self, name) for name in plain} | {
            "malformed": self.counts[MALFORMED],
            "duplicates": self.counts[DUPLICATES],
            "missed": self.counts[MISSED],
            "silence": None if self.heard is None else monotonic() - self.heard,
            "lag": None if self.time is None else (time_ns() - self.time) / SECOND,
        }
