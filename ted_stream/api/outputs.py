"""The observers that a run's options ask for."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ted_stream.errors import InputError, Warn, log_warning
from ted_stream.options import Given
from ted_stream.outputs.options import AlertOptions, AlertRules, PageOptions, TableOptions
from ted_stream.outputs.tables.betas import BETAS, HELD_BETAS
from ted_stream.outputs.tables.by_period import PLACEHOLDER, TableByPeriod
from ted_stream.outputs.tables.files import GrowingTable, WholeTable
from ted_stream.outputs.tables.hedges import HEDGES
from ted_stream.outputs.tables.risk import RISK
from ted_stream.outputs.tables.series import SERIES
from ted_stream.outputs.tables.table import Table
from ted_stream.pipeline.monitor import Observer, beside
from ted_stream.storage.files import Location, check_destination

if TYPE_CHECKING:
    from ted_stream.outputs.alerts import Alert, Alerts
    from ted_stream.outputs.alerts.staleness import FeedHealth


def betas_table(given: Given) -> Table:
    return (HELD_BETAS if given.get("held_only") else BETAS).with_detail(bool(given.get("detail")))


def tables(given: Given, inputs: Iterable[Location], *, live: bool) -> dict[str, Observer]:
    """A writer for each table. None may be one of the `inputs`."""
    options, resume = TableOptions.of(given), given.get("state") is not None
    taken = [*inputs, *(path for path in [given.get("baskets")] if isinstance(path, str | os.PathLike))]
    writers: dict[str, Observer] = {}
    for name, table in {
        "out": betas_table(given),
        "risk": RISK,
        "hedge_out": HEDGES,
        "series": SERIES,
    }.items():
        if (path := getattr(options, name)) is not None:
            if PLACEHOLDER in str(path):
                writers[name] = TableByPeriod(table, path, taken, resume=resume)
            elif live or resume:
                writers[name] = GrowingTable(table, path, taken, resume=resume)
            else:
                writers[name] = WholeTable(table, path, taken)
            taken.append(path)
    return writers


@contextmanager
def watching(
    given: Given,
    observers: Mapping[str, Observer],
    *,
    inputs: Iterable[object] = (),
    health: "FeedHealth | None" = None,
    always: bool = False,
    announce: "Callable[[Alert], object]" = lambda alert: log_warning(str(alert)),
    warn: Warn = log_warning,
    inform: Warn = log_warning,
) -> Iterator[dict[str, Observer]]:
    """`observers`, with the alerts and the dashboard that are asked for. A run with `health` is live.

    With `always`, a live run announces every kind of alert unasked, and any run with a state teaches them.
    The command sets it, and shows `groups` itself.
    """
    page, state = PageOptions.of(given), given.get("state")
    alerting = _is_set(AlertOptions.pick(given) | AlertRules.pick(given))
    showing = page.dashboard is not None or page.report is not None
    if page.groups is not None and not showing and not always:
        raise InputError("--groups is shown by the command, --dashboard or --report; give one of them")
    wanted = alerting or showing or (always and health is not None)
    learning = always and state is not None and given.get("cluster") is None
    if not wanted and not learning:
        yield dict(observers)
        return
    from ted_stream.outputs.alerts import Alerts

    others = (
        *inputs,
        *TableOptions.pick(given).values(),
        given.get("record"),
        given.get("baskets"),
        page.groups,
    )
    taken = [path for path in others if isinstance(path, str | os.PathLike)]
    taken += [check_destination(path, taken) for path in (given.get("alerts_out"), page.report) if path]

    alerts = next((each for each in observers.values() if isinstance(each, Alerts)), None)
    if alerts is None or alerting:
        kinds = _kinds(given.get("alerts") or ["all" if wanted else "none"])
        made = _alerts(given, kinds, health, announce, warn)
        observers = beside(observers, last={"alerts": made} if kinds or learning else {})
        alerts = made if kinds else None
    with ExitStack() as stack:
        if showing:
            from ted_stream.outputs.dashboard import Dashboard

            dashboard = Dashboard(
                page.dashboard,
                report=page.report,
                groups=page.groups,
                alerts=alerts,
                health=health,
                warn=warn,
            )
            observers = beside(observers, last={"dashboard": stack.enter_context(dashboard)})
            if dashboard.url:
                inform(f"dashboard: {dashboard.url}")
        yield dict(observers)


def _is_set(given: Mapping[str, Any]) -> bool:
    return any(value is not None for value in given.values())


def _kinds(given: str | Iterable[str]) -> list[str]:
    from ted_stream.outputs.alerts.alert import KINDS

    items = [given] if isinstance(given, str) else given
    named = [kind.strip().lower() for item in items for kind in item.split(",") if kind.strip()]
    if len(named) > 1 and {"all", "none"} & set(named):
        raise InputError("--alerts takes all, or none, or a list of kinds, but not a mix of these")
    return list(KINDS) if named == ["all"] else [] if named == ["none"] else named


def _alerts(
    given: Given,
    kinds: list[str],
    health: "FeedHealth | None",
    announce: "Callable[[Alert], object]",
    warn: Warn,
) -> "Alerts":
    from ted_stream.outputs.alerts import Alerts

    options, state = AlertOptions.of(given), given.get("state")
    return Alerts(
        announce,
        file=options.alerts_out,
        webhook=options.webhook,
        notify=options.notify,
        outbox=None if state is None else Path(state) / "webhook.json",
        kinds=kinds,
        health=health,
        warn=warn,
        **{name: value for name, value in AlertRules.pick(given).items() if value is not None},
    )
