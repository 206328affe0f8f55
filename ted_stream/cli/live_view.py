"""A running monitor on standard error: a panel that redraws itself on a terminal, log lines elsewhere."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import TYPE_CHECKING

from ted_stream.cli.betas import describe_current, describe_fit, with_interval
from ted_stream.cli.terminal import inform, printable, warn
from ted_stream.estimator.events import WindowClosed
from ted_stream.market.durations import SECOND, format_duration
from ted_stream.market.increments import Gap, Staleness
from ted_stream.pipeline.events import Event
from ted_stream.pipeline.monitor import Observer
from ted_stream.pipeline.settings import listed
from ted_stream.sources.feeds.health import Health

if TYPE_CHECKING:
    from rich.text import Text

    from ted_stream.pipeline.monitor import Monitor

_TARGETS_SHOWN = 8
_HEADING = "betas now (± is a 95% interval):"
_BAR_WIDTH = 20
_SECONDS_BETWEEN_LINES = 60.0
_TROUBLES = ("reconnects", "outages", "malformed", "duplicates", "missed", "late", "wild")


class View(Observer):
    """Told of events on the thread that estimates; `lines` may be called on any other."""

    def __init__(self, health: Health, *, logging: bool) -> None:
        self._health, self._logging = health, logging
        self._monitor: Monitor | None = None
        self._betas: list[str] = []
        self._warned: set[str] = set()
        self._window_logged = -_SECONDS_BETWEEN_LINES
        self._rate, self._counted = 0.0, (monotonic(), 0)

    def attach(self, monitor: "Monitor") -> None:
        self._monitor = monitor
        self._read_betas(monitor)

    def notify(self, event: Event) -> None:
        monitor = self._monitor
        assert monitor is not None
        if isinstance(event, WindowClosed):
            self._read_betas(monitor)
        if monitor.recovering:
            return
        if isinstance(event, Gap):
            inform(f"gap left out, from {self._moment(event.since)} to {self._moment(event.time)}")
        elif isinstance(event, Staleness):
            if event.stale:
                warn(f"{self._moment(event.time)}: stale, and left out: {listed(event.stale)}")
            if event.fresh:
                inform(f"{self._moment(event.time)}: ticking again: {listed(event.fresh)}")
        elif isinstance(event, WindowClosed) and self._logging and self._may_log_window():
            inform(f"{self._moment(event.time or 0)}: window closed; {_HEADING}")
            for line in self._betas:
                inform(line)

    def lines(self) -> list[str]:
        """The feed's health, the window's progress, and then the betas."""
        betas = [_HEADING, *self._betas] if self._betas else []
        return [*self._describe_feed(), *self._describe_progress(), *betas]

    def log(self) -> None:
        inform("; ".join([*self._describe_feed(), *self._describe_progress()]))

    def _may_log_window(self) -> bool:
        if monotonic() - self._window_logged < _SECONDS_BETWEEN_LINES:
            return False
        self._window_logged = monotonic()
        return True

    def _read_betas(self, monitor: "Monitor") -> None:
        stream, targets, lines = monitor.stream, monitor.settings.targets, []
        rows_a_year, ready = monitor.timeline.periods.rows_a_year(), False
        for target in targets[:_TARGETS_SHOWN]:
            now, average = stream.current(target), stream.rolling(target)
            if not now.ready:
                lines.append(f"  {target}: not ready")
                continue
            ready, market = True, ""
            if now.market is not None:
                beta = with_interval(average.simple_beta[now.market], average.simple_stderr[now.market])
                market = f"market beta {beta}, "
            fit = describe_fit(average.r2, average.specific_vol, rows_a_year)
            lines.append(f"  {target}: {describe_current(now, average)}")
            lines.append(f"    average of {average.counts['windows']:,} windows: {market}{fit}")
            if average.warnings:
                lines.append("    these betas may mislead: see the warning")
            if average.warnings and target not in self._warned:
                self._warned.add(target)
                warn(" ".join(average.warnings))
        if len(targets) > _TARGETS_SHOWN:
            lines.append(f"  and {len(targets) - _TARGETS_SHOWN:,} more targets")
        self._betas = lines if ready else []

    def _describe_feed(self) -> Iterator[str]:
        health, now = self._health.snapshot(), monotonic()
        if now - self._counted[0] >= 1:
            self._rate = (health["ticks"] - self._counted[1]) / (now - self._counted[0])
            self._counted = now, health["ticks"]
        parts = [health["status"], f"{health['ticks']:,} ticks ({self._rate:,.0f} a second)"]
        if health["silence"] is not None and health["silence"] >= 2:
            parts.append(f"silent for {_span(health['silence'])}")
        yield f"{health['feed'] or 'feed'}: {', '.join(parts)}"
        troubles = [f"{name} {health[name]:,}" for name in _TROUBLES if health[name]]
        if health["queue"] > 1:
            troubles.append(f"intervals waiting for the estimator {health['queue']:,}")
        if troubles:
            yield ", ".join(troubles)

    def _describe_progress(self) -> Iterator[str]:
        monitor, now = self._monitor, self._health.time
        if monitor is None or now is None:
            yield "sampling the first ticks" if self._health.ticks else "waiting for the first ticks"
            return
        stream, every = monitor.stream, monitor.settings.sampling.every
        clock, period = f"feed time {self._moment(now)}", monitor.timeline.periods.current
        if period is None:
            yield f"{clock}, waiting for the period's first increment (one every {format_duration(every)})"
            return
        _, end, rows = period
        ending = "" if end is None else f", ends {self._moment(end)}"
        yield f"{clock}, period has {rows:,} increments{ending}"
        window = stream.window
        have = min(stream.pending, window)
        left = (window - have) * every - min(max(now - monitor.timeline.until, 0), every)
        left = left if end is None else min(left, end - now)
        filled = _BAR_WIDTH * have // window
        bar = "" if self._logging else f"[{'#' * filled}{'.' * (_BAR_WIDTH - filled)}] "
        stage = "next window" if self._betas else "warming up"
        wait = "solving" if have == window else f"due in {_span(max(left, 0) / SECOND)} of trading"
        yield f"{stage}: {bar}{have} of {window} increments, {wait}"

    def _moment(self, time: int) -> str:
        assert self._monitor is not None
        return f"{self._monitor.settings.sampling.hours.local(time):%Y-%m-%d %H:%M:%S %Z}"


@contextmanager
def live_view(health: Health) -> Iterator[View]:
    from rich.console import Console

    console = Console(stderr=True)
    on_terminal = sys.stderr.isatty() and console.is_terminal and not console.is_dumb_terminal
    view = View(health, logging=not on_terminal)
    if on_terminal:
        from rich.live import Live

        with Live(
            console=console,
            get_renderable=lambda: _panel(view),
            refresh_per_second=2,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        ):
            yield view
        return
    over = threading.Event()
    threading.Thread(target=_log_until, args=(view, over), name="ted-stream log", daemon=True).start()
    try:
        yield view
    finally:
        over.set()


def _log_until(view: View, over: threading.Event) -> None:
    pause = _SECONDS_BETWEEN_LINES / 12  # the first line comes early, to show that all is well
    while not over.wait(pause):
        with suppress(OSError):
            view.log()
        pause = _SECONDS_BETWEEN_LINES


def _panel(view: View) -> "Text":
    from rich.text import Text

    first, *others = map(printable, view.lines())
    style = "green" if ": connected," in first else "yellow"
    return Text.assemble("\n", (first, style), "\n", "\n".join(others), overflow="ellipsis", no_wrap=True)


def _span(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return (
        f"{hours}h {minutes:02}min" if hours else f"{minutes}min {seconds:02}s" if minutes else f"{seconds}s"
    )
