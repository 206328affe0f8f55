"""All that can be shown of a run, for any thread to read."""

from collections.abc import Sequence
from typing import Any

import orjson

from ted_stream.market.durations import NEVER, SECOND, format_duration
from ted_stream.outputs.alerts import Alert, Alerts
from ted_stream.outputs.alerts.staleness import FeedHealth, has_ended
from ted_stream.outputs.dashboard import views
from ted_stream.outputs.dashboard.groups import Groups
from ted_stream.outputs.dashboard.history import Snapshot
from ted_stream.outputs.dashboard.views import View
from ted_stream.pipeline.monitor import Monitor


def encode(value: Any) -> bytes:
    """JSON, with null for NaN and infinity."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


class DashboardData:
    """The estimating thread replaces `snapshot` whole, so a reader needs no lock and never makes it wait."""

    def __init__(
        self, monitor: Monitor, alerts: Alerts | None, groups: Groups | None, health: FeedHealth | None
    ) -> None:
        self.monitor, self.alerts, self.settings = monitor, alerts, monitor.settings
        self._groups, self._health = groups, health
        self.snapshot = Snapshot()
        self.finished = False

    @property
    def recent_alerts(self) -> tuple[Alert, ...]:
        return () if self.alerts is None else self.alerts.recent

    @property
    def feed(self) -> dict[str, Any] | None:
        return None if self._health is None else dict(self._health())

    @property
    def phase(self) -> str:
        if self.finished:
            return "finished"
        if (feed := self.feed) is not None and not feed["connected"] and not has_ended(feed):
            return "disconnected"
        return "running" if self.snapshot.windows_seen else "warming up"

    def outline(self) -> View:
        """What does not change during a run."""
        settings, sampling = self.settings, self.settings.sampling
        return {
            "type": "outline",
            "targets": settings.targets,
            "factors": settings.factors,
            "groups": self._groups and self._groups.names,
            "every": format_duration(sampling.every),
            "period": sampling.period,
            "zone": sampling.zone,
            "method": settings.method,
            "live": self._health is not None,
            "alerting": self.alerts is not None,
            "plotted": [views.PLOTTED, views.MOST_PLOTTED],
        }

    def status(self) -> View:
        timeline, stream, time = self.monitor.timeline, self.monitor.stream, self.snapshot.time
        return {
            "type": "status",
            "phase": self.phase,
            "time": None if time is None else time / SECOND,
            "clock": None if timeline.until == NEVER else timeline.until / SECOND,
            "pending": stream.pending,
            "window": stream.window if stream.rows else None,
            "windows": self.snapshot.windows_seen,
            "counts": timeline.counts | stream.counts,
            "stale": timeline.differencer.stale,
            "feed": self.feed,
            "webhook": self.alerts and self.alerts.deliveries,
        }

    def overview(self) -> View:
        breaches = [] if self.alerts is None else self.alerts.breaches
        return views.overview(self.snapshot, self.recent_alerts) | {"breaches": breaches}

    def target(self, target: int, factors: Sequence[int] | None = None, count: int = views.PLOTTED) -> View:
        snapshot, alerts = self.snapshot, self.recent_alerts
        if factors is None:
            factors = views.notable(snapshot, target, alerts, self.settings.factors, count)
        return views.target_view(snapshot, target, factors, alerts, self._groups)

    def betas(self, targets: Sequence[int]) -> View:
        snapshot = self.snapshot
        time = None if snapshot.time is None else self.settings.sampling.hours.local(snapshot.time)
        found = views.betas(snapshot, self.settings.factors, targets)
        return {"time": time, "status": self.phase, "targets": found}
