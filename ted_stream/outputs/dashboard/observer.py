"""Following a run for the dashboard and the report."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from time import monotonic
from typing import Self

from ted_stream.arrays import State
from ted_stream.errors import InputError, Warn, log_warning
from ted_stream.estimator.events import WindowClosed
from ted_stream.outputs.alerts import Alerts
from ted_stream.outputs.alerts.staleness import FeedHealth
from ted_stream.outputs.dashboard.access import TOKEN_VARIABLE, Access
from ted_stream.outputs.dashboard.data import DashboardData
from ted_stream.outputs.dashboard.groups import Groups, read_groups
from ted_stream.outputs.dashboard.history import History
from ted_stream.outputs.dashboard.page import write_report
from ted_stream.outputs.dashboard.server import Server
from ted_stream.pipeline.events import Event, PeriodReport
from ted_stream.pipeline.monitor import Monitor, Observer
from ted_stream.storage.files import Location, check_destination

_REPLAY_SHARE = 0.05  # of a replay's time goes to keeping the page current
_REPORT_SECONDS = 60.0  # a live run rewrites its report at a period's end, but no more often than this


class Dashboard(Observer):
    """Pass one among the `observers` of `replay` or `live`, after the `Alerts` that it shows.

    It goes on serving when the run has ended, until `stop` is called or its `with` block is left.

    Parameters
    ----------
    address
        A port on loopback (0 picks a free one), or "HOST:PORT". None serves nothing.
    report
        An HTML file to write when the run ends, and in a live run as periods end.
    alerts, health
        The run's `Alerts`, and a live feed's `Health.snapshot`.
    groups
        Each factor's group, or a CSV file of factor and group, for each group's total beta.
    token
        What a visitor must show. The default is the variable TED_STREAM_DASHBOARD_TOKEN.
    warn
        Called with the text of each warning. The default logs it.

    Attributes
    ----------
    url
        Where it is served, or None.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np, pandas as pd, ted_stream as ts
    >>> sim = ts.simulate(n=400, p=8, seed=1)
    >>> prices = 100 * np.exp(sim.X.assign(y=sim.y).cumsum() / 100)
    >>> prices.index = pd.date_range("2024-01-01", periods=400, freq="5min", tz="UTC")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = pathlib.Path(folder, "report.html")
    ...     betas = ts.replay(prices, "y", period=399, observers={"dashboard": ts.Dashboard(report=report)})
    ...     report.exists()
    True
    """

    def __init__(
        self,
        address: int | str | None = None,
        *,
        report: Location | None = None,
        alerts: Alerts | None = None,
        health: FeedHealth | None = None,
        groups: Mapping[str, str] | Location | None = None,
        token: str | None = None,
        warn: Warn = log_warning,
    ) -> None:
        if report is not None and Path(report).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"the report is a web page: end the name of {report} in .html")
        self._report = None if report is None else check_destination(report)
        self._groups = groups if groups is None or isinstance(groups, Mapping) else read_groups(groups)
        self._alerts, self._health, self._warn = alerts, health, warn
        token = token or os.environ.get(TOKEN_VARIABLE) or None
        self._server = None if address is None else Server(Access(address, token))
        self.url = None if self._server is None else self._server.url
        self._board: DashboardData | None = None
        self._refresh_due = 0.0 if self._server else math.inf
        self._report_due = math.inf if health is None else 0.0

    def attach(self, monitor: Monitor) -> None:
        if self._board is not None:
            raise InputError("a Dashboard follows one run; make another for the next")
        groups = None if self._groups is None else Groups(self._groups, monitor.settings.factors, self._warn)
        self._history = History(monitor.stream, monitor.settings.options.get("rolling"))
        self._board = DashboardData(monitor, self._history, self._alerts, groups, self._health)
        self._board.refresh()
        if self._server is not None:
            self._server.start(self._board)

    def notify(self, event: Event) -> None:
        if isinstance(event, WindowClosed):
            self._history.add_window(event)
        elif isinstance(event, PeriodReport):
            self._history.add_period(event)
        else:
            return
        if monotonic() >= self._refresh_due:
            self._refresh()
        if isinstance(event, PeriodReport) and monotonic() >= self._report_due:
            self._report_due = monotonic() + _REPORT_SECONDS
            try:
                self._write_report()
            except InputError as error:  # the last report stands, and the monitor matters more
                self._warn(str(error))

    def close(self, failed: bool) -> None:
        if failed or self._board is None:
            self.stop()
            return
        self._board.refresh(ended=True)
        self._board.finished = True
        self._write_report()

    def stop(self) -> None:
        """Stop serving, and free the port."""
        if self._server is not None:
            self._server.stop()

    def state(self) -> State:
        return self._history.state()

    def restore(self, state: State) -> None:
        self._history.restore(state)
        self._refresh()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()

    def _refresh(self) -> None:
        assert self._board is not None
        started = monotonic()
        self._board.refresh()
        if self._server is not None and self._health is None:
            self._refresh_due = started + (monotonic() - started) / _REPLAY_SHARE

    def _write_report(self) -> None:
        if self._report is not None and self._board is not None:
            if not self._board.finished:
                self._refresh()
            write_report(self._report, self._board)
