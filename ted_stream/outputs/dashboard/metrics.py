"""/metrics, in Prometheus's text format."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import isfinite, sqrt
from typing import Any

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ted_stream.market.durations import SECOND
from ted_stream.outputs.dashboard.data import DashboardData

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_FEED_GAUGES = {
    "connected": ("feed_connected", "1 while the feed is connected."),
    "silence": ("feed_silence_seconds", "Time since the feed's last message."),
    "lag": ("feed_lag_seconds", "How far the feed's clock is behind this machine's."),
    "queue": ("feed_queue_intervals", "Sampled intervals that wait for the estimator."),
}
_FEED_COUNTERS = (
    "messages",
    "ticks",
    "reconnects",
    "outages",
    "malformed",
    "duplicates",
    "missed",
    "late",
    "wild",
)

Samples = Mapping[tuple[str, ...], float | None]


class Metrics(Collector):
    def __init__(self, board: DashboardData) -> None:
        self._board, self._registry = board, CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        yield from self._estimates()
        yield from self._current()
        yield from self._progress()
        if (alerts := self._board.alerts) is not None:
            yield _counter("alerts", "Alerts raised.", _labelled(alerts.counts), "kind")
            if posts := alerts.deliveries:
                yield _gauge(
                    "webhook_waiting", "Alerts that wait for the webhook.", {(): posts.pop("waiting")}
                )
                yield _counter("webhook_posts", "Posts to the webhook.", _labelled(posts), "outcome")
        if (feed := self._board.feed) is not None:
            for key, (name, text) in _FEED_GAUGES.items():
                yield _gauge(name, text, {(): feed.get(key)})
            events = {(key,): feed.get(key) for key in _FEED_COUNTERS}
            yield _counter("feed_events", "What the feed sent and what went wrong with it.", events, "kind")

    def _estimates(self) -> Iterator[Metric]:
        """Only selected factors have a series: every pair would be tens of thousands."""
        snapshot, settings = self._board.snapshot, self._board.settings
        betas, errors, ready, selected, r2 = {}, {}, {}, {}, {}
        fits, volatilities = {}, {}
        for target, estimate, share in zip(
            settings.targets, snapshot.rolling, snapshot.hedge_r2, strict=True
        ):
            beta, stderr = np.nan_to_num(estimate.beta.to_numpy()), estimate.beta_stderr.to_numpy()
            for column in np.flatnonzero(beta):
                pair = target, settings.factors[column]
                betas[pair], errors[pair] = beta[column], stderr[column]
            fits[target], volatilities[target] = (
                estimate.r2,
                estimate.specific_vol * sqrt(snapshot.rows_a_year),
            )
            ready[target], r2[target] = float(estimate.ready), share
            if estimate.ready:
                selected[target] = float(np.count_nonzero(beta))
        yield _gauge("beta", "Rolling beta on a selected factor.", betas, "target", "factor")
        yield _gauge("beta_stderr", "Standard error of that beta.", errors, "target", "factor")
        yield _gauge("ready", "1 once the target has an estimate.", _labelled(ready), "target")
        yield _gauge("selected_factors", "Factors selected.", _labelled(selected), "target")
        yield _gauge("hedge_r2", "Rolling out-of-sample R squared of the hedge.", _labelled(r2), "target")
        yield _gauge("r2", "Rolling in-sample R squared of the betas.", _labelled(fits), "target")
        yield _gauge(
            "specific_vol", "Rolling specific volatility, annualised.", _labelled(volatilities), "target"
        )

    def _current(self) -> Iterator[Metric]:
        snapshot, settings = self._board.snapshot, self._board.settings
        betas, errors, markets, market_errors = {}, {}, {}, {}
        for target, now in zip(settings.targets, snapshot.current, strict=True):
            beta, stderr = np.nan_to_num(now.beta.to_numpy()), now.stderr.to_numpy()
            for column in np.flatnonzero(beta):
                pair = target, settings.factors[column]
                betas[pair], errors[pair] = beta[column], stderr[column]
            if now.market is not None:
                markets[target, now.market], market_errors[target, now.market] = now.market_beta()
        yield _gauge("current_beta", "Current beta on a factor that is held.", betas, "target", "factor")
        yield _gauge("current_beta_stderr", "Standard error of that beta.", errors, "target", "factor")
        yield _gauge("current_market_beta", "Current beta on the market alone.", markets, "target", "factor")
        yield _gauge(
            "current_market_stderr", "Standard error of that beta.", market_errors, "target", "factor"
        )
        breaches = dict.fromkeys(settings.targets, 0) | Counter(
            str(target) for target, _ in snapshot.breaches
        )
        yield _gauge("open_breaches", "Betas that are beyond a limit now.", _labelled(breaches), "target")

    def _progress(self) -> Iterator[Metric]:
        monitor, snapshot = self._board.monitor, self._board.snapshot
        last = None if snapshot.time is None else snapshot.time / SECOND
        yield _gauge("healthy", "1 while /healthz answers 200.", {(): "cause" not in self._board.health})
        yield _gauge("last_window_timestamp_seconds", "When the last window ended.", {(): last})
        yield _gauge(
            "stale_symbols", "Symbols that are stale now.", {(): len(monitor.timeline.differencer.stale)}
        )
        yield _counter("windows", "Windows estimated.", {(): snapshot.windows_seen})
        yield _counter("periods", "Periods completed.", {(): monitor.complete_periods})
        yield _counter("sampling", "What was taken, dropped or masked.", _labelled(monitor.counts), "kind")
        yield _counter(
            "estimator", "What was truncated or relaxed.", _labelled(monitor.stream.counts), "kind"
        )


def _labelled(values: Mapping[str, float]) -> Samples:
    return {(label,): value for label, value in values.items()}


def _gauge(name: str, text: str, samples: Mapping[Any, float | None], *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"ted_stream_{name}", text, labels=labels), samples)


def _counter(name: str, text: str, samples: Mapping[Any, float | None], *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"ted_stream_{name}", text, labels=labels), samples)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: Samples) -> Metric:
    for labels, value in samples.items():
        if value is not None and isfinite(value):
            family.add_metric(labels, float(value))
    return family
