"""The flags for alerts, the dashboard and the report, and the observers that they ask for."""

import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING

from ted_stream.cli.flags import Flag, Given
from ted_stream.cli.terminal import inform, printable, warn
from ted_stream.errors import InputError

if TYPE_CHECKING:
    from ted_stream.outputs.alerts import Alert, Alerts
    from ted_stream.outputs.alerts.staleness import FeedHealth
    from ted_stream.pipeline.monitor import Observer

WEBHOOK_VARIABLE = "TED_STREAM_WEBHOOK"

WATCHING = {
    "dashboard": Flag(str, "[HOST:]PORT", "Serve a live page, /betas, /healthz and /metrics."),
    "report": Flag(Path, "FILE", "Write the dashboard's views to one .html file."),
    "groups": Flag(Path, "FILE", "A CSV file of factor and group, for a chart of exposure by group."),
    "alerts": Flag(
        list[str], "KINDS", "all, none, or some of shift, enter, leave, limit, hedge and stale. "
        "Default: all; for replay none, unless another flag needs them.",
    ),
    "alerts_out": Flag(Path, "FILE", "Add each alert to a .jsonl file."),
    "webhook": Flag(str, "URL", f"Post each alert here. Default for live: ${WEBHOOK_VARIABLE}."),
    "limits": Flag(
        list[str], "TARGET:FACTOR=LOW..HIGH", "Alert when this beta leaves these bounds.", "--limit --limits"
    ),
    "false_alarms": Flag(float, "N", "False shift alerts to allow a target in a period. Default: 0.05."),
    "min_shift": Flag(float, "X", "The smallest change of a beta worth an alert. Default: 0.1."),
    "min_r2": Flag(float, "X", "Alert when a hedge's R2 falls below this."),
}  # fmt: skip


@contextmanager
def watching(
    given: Given,
    *,
    state: Path | None = None,
    others: Iterable[str | os.PathLike[str] | None] = (),
    health: "FeedHealth | None" = None,
    windows: bool = True,
    simulated: bool = False,
) -> "Iterator[dict[str, Observer]]":
    """Observers for a run, which is live if it has `health`. `others` are the files it reads or writes.

    Pass `windows=False` for a run that gives only periods. A run with a `state` always teaches the alerts.
    The alerts of a `simulated` run never go to the environment's webhook.
    """
    live = health is not None
    wanted = bool(given) or live
    if not wanted and not (state and windows):
        yield {}
        return
    if "groups" in given and not given.keys() & {"dashboard", "report"}:
        raise InputError("--groups is for the charts of --dashboard or --report; give one of them")
    from ted_stream.storage.files import check_destination

    taken = [path for path in (*others, given.get("groups")) if isinstance(path, str | os.PathLike)]
    taken += [check_destination(given[flag], taken) for flag in ("alerts_out", "report") if flag in given]
    kinds = _kinds(given.get("alerts", ["all" if wanted else "none"]))
    if live and not simulated and (url := os.environ.get(WEBHOOK_VARIABLE)):
        given = {"webhook": url} | given
    alerts = _alerts(given, kinds, state, health)
    observers: dict[str, Observer] = {"alerts": alerts} if kinds or (state and windows) else {}
    with ExitStack() as stack:
        if given.keys() & {"dashboard", "report"}:
            from ted_stream.outputs.dashboard import Dashboard

            shown: Given = {"report": given.get("report"), "groups": given.get("groups"), "health": health}
            dashboard = Dashboard(
                given.get("dashboard"), alerts=alerts if kinds else None, warn=warn, **shown
            )
            observers["dashboard"] = stack.enter_context(dashboard)
            if dashboard.url:
                inform(f"dashboard: {dashboard.url}")
        yield observers


def keep_serving(given: Given) -> None:
    """Call it inside `watching` when the input has ended: the dashboard stays up until a signal comes."""
    if "dashboard" not in given:
        return
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with suppress(KeyboardInterrupt):
        inform("finished; the dashboard stays up until Ctrl-C")
        while True:
            sleep(1)


def _kinds(given: list[str]) -> list[str]:
    from ted_stream.outputs.alerts.alert import KINDS

    named = [kind.strip().lower() for item in given for kind in item.split(",") if kind.strip()]
    if len(named) > 1 and {"all", "none"} & set(named):
        raise InputError("--alerts takes all, or none, or a list of kinds, but not a mix of these")
    return list(KINDS) if named == ["all"] else [] if named == ["none"] else named


def _alerts(given: Given, kinds: list[str], state: Path | None, health: "FeedHealth | None") -> "Alerts":
    from ted_stream.cli.betas import show
    from ted_stream.outputs.alerts import Alerts

    def announce(alert: "Alert") -> None:
        show(printable(f"{'resolved' if alert.resolved else 'alert'}: {alert}"))

    rules = {name: given[name] for name in ("limits", "false_alarms", "min_shift", "min_r2") if name in given}
    return Alerts(
        announce,
        file=given.get("alerts_out"),
        webhook=given.get("webhook"),
        outbox=state and state / "webhook.json",
        kinds=kinds,
        health=health,
        warn=warn,
        **rules,
    )
