"""How a live run is doing."""

from collections import Counter
from time import monotonic, time_ns
from typing import Any

from ted_stream.market.durations import SECOND
from ted_stream.sources.feeds.inbox import DUPLICATES, MALFORMED, MISSED


class Health:
    """Each attribute is written by one thread of the run. `snapshot` may be called from any other."""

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
        """JSON values. `silence`: seconds since a message. `lag`: how far the feed's clock is behind ours."""
        plain = "feed address status connected messages ticks reconnects outages late wild queue".split()  # noqa: SIM905
        return {name: getattr(self, name) for name in plain} | {
            "malformed": self.counts[MALFORMED],
            "duplicates": self.counts[DUPLICATES],
            "missed": self.counts[MISSED],
            "silence": None if self.heard is None else monotonic() - self.heard,
            "lag": None if self.time is None else (time_ns() - self.time) / SECOND,
        }
