"""Following a run, and delivering its alerts."""

import threading
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any

from ted_stream.arrays import State
from ted_stream.errors import Warn, log_warning, unknown_name
from ted_stream.estimator.ahead import expect_kernels
from ted_stream.estimator.events import WindowClosed
from ted_stream.market.increments import Staleness
from ted_stream.outputs.alerts.alert import KINDS, Alert
from ted_stream.outputs.alerts.detector import FALSE_ALARMS, MIN_SHIFT, Detector, check_rules
from ted_stream.outputs.alerts.limits import parse_limit
from ted_stream.outputs.alerts.logfile import AlertFile
from ted_stream.outputs.alerts.notifier import notifiers
from ted_stream.outputs.alerts.staleness import FeedHealth, FeedWatch, StaleSymbols
from ted_stream.outputs.alerts.webhook import AlertQueue, Webhook
from ted_stream.pipeline.events import Event
from ted_stream.pipeline.monitor import Monitor, Observer
from ted_stream.storage.files import Location
from ted_stream.storage.keys import expect_keys

MOST_RECENT = 2000


class Alerts(Observer):
    """Pass one among the `observers` of `replay` or `live`.

    Parameters
    ----------
    callback
        Called with each `Alert`. An error in it is logged, and the run goes on.
    file, webhook
        A JSON Lines file to add each alert to; an address to post it to.
    notify
        One or more of Apprise's addresses, such as "discord://ID/TOKEN". It needs the extra "notify".
    outbox
        A file in which alerts wait for the webhook across a restart. Those of `notify` wait beside it.
    kinds
        The kinds to announce. The default is all.
    health
        A live feed's `Health.snapshot`, for an alert when the feed itself stops.
    false_alarms, min_shift, limits, min_r2
        As for `Detector`.
    warn
        Called with the text of each warning. The default logs it.

    Attributes
    ----------
    recent, counts
        The last 2,000 alerts, oldest first, and the number of each kind; both carry on from a saved state.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ted_stream as ts
    >>> sim = ts.simulate(n=400, p=8, seed=1)
    >>> prices = 100 * np.exp(sim.X.assign(y=sim.y).cumsum() / 100)
    >>> prices.index = pd.date_range("2024-01-01", periods=400, freq="5min", tz="UTC")
    >>> alerts = ts.Alerts(limits="y:x1=..1", kinds="limit")
    >>> betas = ts.replay(prices, "y", period=399, observers={"alerts": alerts})
    >>> [(alert.kind, alert.factor) for alert in alerts.recent]
    [('limit', 'x1')]
    """

    def __init__(
        self,
        callback: Callable[[Alert], object] | None = None,
        *,
        file: Location | None = None,
        webhook: str | None = None,
        notify: str | Iterable[str] | None = None,
        outbox: Location | None = None,
        kinds: str | Iterable[str] = KINDS,
        health: FeedHealth | None = None,
        false_alarms: float = FALSE_ALARMS,
        min_shift: float = MIN_SHIFT,
        limits: str | Iterable[str] = (),
        min_r2: float | None = None,
        warn: Warn = log_warning,
    ) -> None:
        self._kinds = [kinds] if isinstance(kinds, str) else list(kinds)
        for kind in self._kinds:
            if kind not in KINDS:
                raise unknown_name("kind of alert", kind, KINDS)
        check_rules(false_alarms, min_shift, min_r2)
        limits = [limits] if isinstance(limits, str) else list(limits)
        for limit in limits:
            parse_limit(limit)
        self._rules: dict[str, Any] = {
            "false_alarms": false_alarms,
            "min_shift": min_shift,
            "limits": limits,
            "min_r2": min_r2,
        }
        self._callback, self._health, self._warn = callback, health, warn
        self._file = None if file is None else AlertFile(file)
        outbox_path = None if outbox is None else Path(outbox).expanduser()
        self._queues: list[AlertQueue] = [] if webhook is None else [Webhook(webhook, warn, outbox_path)]
        self._queues += notifiers(notify or (), warn, outbox_path)
        self._detector: Detector | None = None
        self._watch: FeedWatch | None = None
        self._lock = threading.Lock()  # the feed's watch announces from its own thread
        self._window = -1
        self.recent: tuple[Alert, ...] = ()
        self.counts: dict[str, int] = dict.fromkeys(KINDS, 0)

    @property
    def deliveries(self) -> dict[str, int]:
        """What became of this run's posts to the webhook and to `notify`; empty without either."""
        each = [queue.counts | {"waiting": queue.waiting} for queue in self._queues]
        return {kind: sum(counts[kind] for counts in each) for kind in each[0]} if each else {}

    @property
    def breaches(self) -> list[tuple[Hashable, Hashable]]:
        """As for `Detector`, once a run has begun."""
        return [] if self._detector is None else self._detector.breaches

    @property
    def bounds(self) -> dict[tuple[Hashable, Hashable], tuple[float, float]]:
        """As for `Detector`, once a run has begun."""
        return {} if self._detector is None else self._detector.bounds

    def attach(self, monitor: Monitor) -> None:
        expect_kernels("current")
        self._monitor, sampling = monitor, monitor.settings.sampling
        self._detector = Detector(monitor.stream, zone=sampling.hours.zone, **self._rules)
        self._stale = StaleSymbols(sampling)
        for sink in (self._file, *self._queues):
            if sink is not None:
                sink.open()
        if self._health is not None:
            self._watch = FeedWatch(self._health, sampling, lambda alert: self._announce([alert]))

    def notify(self, event: Event) -> None:
        assert self._detector is not None
        if isinstance(event, WindowClosed):
            self._window = event.index
            found = self._detector.update([event]) + list(self._stale.overdue(event.time or 0, event.index))
        elif isinstance(event, Staleness):
            found = list(self._stale.update(event, self._window))
        else:
            return
        self._announce(found, again=self._monitor.recovering)

    def close(self, failed: bool) -> None:
        for part in (self._watch, *self._queues):
            if part is not None:
                part.close()

    def state(self) -> State:
        assert self._detector is not None
        return {
            "detector": self._detector.state(),
            "stale": self._stale.state(),
            "feed_down": self._watch is not None and self._watch.down,
            "window": self._window,
            "recent": [alert.as_dict() for alert in self.recent],
            "counts": self.counts,
        }

    def restore(self, state: State) -> None:
        assert self._detector is not None
        expect_keys(state, "the alerts", "detector", "stale", "feed_down", "window", "recent", "counts")
        expect_keys(state["counts"], "the counts of alerts", *KINDS)
        for alert in state["recent"]:
            expect_keys(
                alert, "an alert", "id", "kind", "time", "window", "target", "factor",
                "before", "after", "stderr", "limit", "symbols", "resolved", "text",
            )  # fmt: skip
        self._detector.restore(state["detector"])
        self._stale.restore(state["stale"])
        if self._watch is not None:
            self._watch.down = state["feed_down"]
        self._window, self.counts = state["window"], dict(state["counts"])
        self.recent = tuple(map(Alert.from_dict, state["recent"]))

    def _announce(self, found: list[Alert], again: bool = False) -> None:
        alerts = [alert for alert in found if alert.kind in self._kinds]
        if not alerts:
            return
        with self._lock:
            self.recent = (*self.recent, *alerts)[-MOST_RECENT:]
            for alert in alerts:
                self.counts[alert.kind] += not alert.resolved
            if again:
                return
            for queue in self._queues:
                queue.send(alerts)
            for alert in alerts:
                if self._file is not None:
                    self._file(alert)
                self._call_back(alert)

    def _call_back(self, alert: Alert) -> None:
        try:
            if self._callback is not None:
                self._callback(alert)
        except Exception as error:
            self._warn(f"the alert callback raised {error!r} on: {alert}")
