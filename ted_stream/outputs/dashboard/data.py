"""All that can be shown of a run, for any thread to read."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import orjson

from ted_stream.market.durations import NEVER, SECOND, format_duration
from ted_stream.outputs.alerts import Alert, Alerts
from ted_stream.outputs.alerts.staleness import FeedHealth, has_ended
from ted_stream.outputs.dashboard import views
from ted_stream.outputs.dashboard.book import Book, book_view, books
from ted_stream.outputs.dashboard.groups import Groups
from ted_stream.outputs.dashboard.history import History, Snapshot
from ted_stream.outputs.dashboard.views import View
from ted_stream.outputs.tables.series import SERIES, series_rows
from ted_stream.pipeline.monitor import Monitor


def encode(value: Any) -> bytes:
    """JSON, with null for NaN and infinity."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


class DashboardData:
    """The estimating thread replaces `snapshot` whole, so a reader needs no lock and never makes it wait."""

    def __init__(
        self,
        monitor: Monitor,
        history: History,
        alerts: Alerts | None,
        groups: Groups | None,
        health: FeedHealth | None,
    ) -> None:
        self.monitor, self.alerts, self.settings = monitor, alerts, monitor.settings
        self._history, self._groups, self._health = history, groups, health
        self.snapshot = Snapshot()
        self._books: dict[int, Book] = {}
        self.finished = False

    def refresh(self, ended: bool = False) -> None:
        """Call it on the estimating thread. Breaches are taken with the betas, so that the two agree."""
        breaches = [] if self.alerts is None else self.alerts.breaches
        rows_a_year = self.monitor.timeline.periods.rows_a_year(ended and self._health is None)
        self.snapshot = self._history.snapshot(rows_a_year, breaches)
        self._books = books(self.monitor, self.snapshot.time)

    @property
    def recent_alerts(self) -> tuple[Alert, ...]:
        return () if self.alerts is None else self.alerts.recent

    @property
    def _limits(self) -> dict[Hashable, dict[Hashable, tuple[float, float]]]:
        by_target: dict[Hashable, dict[Hashable, tuple[float, float]]] = {}
        for (target, factor), bounds in ({} if self.alerts is None else self.alerts.bounds).items():
            by_target.setdefault(target, {})[factor] = bounds
        return by_target

    @property
    def feed(self) -> dict[str, Any] | None:
        return None if self._health is None else dict(self._health())

    @property
    def phase(self) -> str:
        if self.finished:
            return "finished"
        if (feed := self.feed) is not None and not has_ended(feed):
            if not feed["connected"]:
                return "disconnected"
            if feed.get("trouble"):
                return str(feed["trouble"])
        return "running" if self.snapshot.windows_seen else "warming up"

    @property
    def health(self) -> View:
        """The body of /healthz. It has a `cause` when the monitor is not healthy."""
        phase, feed = self.phase, self.feed or {}
        if phase in ("finished", "running", "warming up"):
            return {"status": phase}
        return {"status": phase, "cause": feed.get("cause") or feed.get("status")}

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
            "market_named": settings.options.get("market") is not None,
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
        return views.overview(self.snapshot, self.recent_alerts, self._limits)

    def target(self, target: int, factors: Sequence[int] | None = None, count: int = views.PLOTTED) -> View:
        snapshot, alerts = self.snapshot, self.recent_alerts
        if factors is None:
            factors = views.notable(snapshot, target, alerts, self.settings.factors, count)
        limits = self._limits.get(self.settings.targets[target], {})
        view = views.target_view(snapshot, target, factors, alerts, self._groups, limits)
        return view | {"book": book_view(self._books.get(target), self._groups)}

    def follow(self, target: int) -> None:
        self._history.follow(target)

    def series(self, targets: Sequence[int], windows: int | None = None) -> bytes:
        """These targets' rows of `--series` as CSV, over the last `windows` or all that are kept."""
        parts, local = [SERIES.header("csv")], self.settings.sampling.hours.local
        for window in self.snapshot.windows[-(windows or 0) :]:
            held = window.held[np.isin(window.held[:, 0], targets)]
            # By way of text, so that no digits appear beyond those that were kept.
            parts += SERIES.as_csv(
                series_rows(local(window.time), held.astype(str).astype(float), self.settings)
            )
        return b"".join(parts)

    def betas(self, targets: Sequence[int]) -> View:
        snapshot = self.snapshot
        time = None if snapshot.time is None else self.settings.sampling.hours.local(snapshot.time)
        found = views.betas(snapshot, self.settings.factors, targets)
        return {"time": time, "status": self.phase, "targets": found}
