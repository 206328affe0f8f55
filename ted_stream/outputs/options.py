"""The options that ask for tables, pages and alerts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ted_stream.options import COMMON, OptionGroup, option
from ted_stream.storage.files import Location

WEBHOOK_VARIABLE, NOTIFY_VARIABLE = "TED_STREAM_WEBHOOK", "TED_STREAM_NOTIFY"


@dataclass(frozen=True, kw_only=True)
class TableOptions(OptionGroup):
    SECTION = "Tables"

    out: Location | None = option(
        Path,
        "FILE",
        "Write every beta to a .csv, .parquet or .jsonl file. {period} in the name makes a file for each period.",
        section=COMMON,
    )
    detail: bool | None = option(
        bool,
        None,
        "Add significance, errors, simple betas and shares of variance to --out, and list the stand-ins.",
        flag="--detail/--no-detail",
    )
    held_only: bool | None = option(
        bool, None, "Leave the factors that are not held out of --out.", flag="--held-only/--no-held-only"
    )
    risk: Location | None = option(
        Path, "FILE", "Write each period's R2, volatilities, and shares of nights and jumps."
    )
    series: Location | None = option(Path, "FILE", "Write the current betas at the end of every window.")
    hedge_out: Location | None = option(
        Path, "FILE", "Write each window's hedge, with the units to hold.", section="Hedging"
    )


@dataclass(frozen=True, kw_only=True)
class PageOptions(OptionGroup):
    SECTION = "Dashboard and report"

    dashboard: int | str | None = option(
        str, "[HOST:]PORT", "Serve a live page, /betas, /healthz and /metrics."
    )
    report: Location | None = option(Path, "FILE", "Write the dashboard's views to one .html file.")
    groups: Mapping[str, str] | Location | None = option(
        Path, "FILE", "A CSV file of factor and group, for each group's total beta."
    )


@dataclass(frozen=True, kw_only=True)
class AlertOptions(OptionGroup):
    SECTION = "Alerts"

    alerts: str | Iterable[str] | None = option(
        list[str],
        "KINDS",
        "all, none, or some of shift, enter, leave, limit, hedge and stale. "
        "Default: all; for replay none, unless another flag needs them.",
    )
    alerts_out: Location | None = option(Path, "FILE", "Add each alert to a .jsonl file.")
    webhook: str | None = option(str, "URL", f"Post each alert here. Default for live: ${WEBHOOK_VARIABLE}.")
    notify: str | Iterable[str] | None = option(
        list[str], "URL", f"Send each alert to this Apprise address. Default for live: ${NOTIFY_VARIABLE}."
    )


@dataclass(frozen=True, kw_only=True)
class AlertRules(OptionGroup):
    """Arguments of `Alerts`."""

    SECTION = "Alerts"

    limits: str | Iterable[str] | None = option(
        list[str],
        "TARGET:FACTOR=LOW..HIGH",
        "Alert when this beta leaves these bounds.",
        flag="--limit --limits",
    )
    false_alarms: float | None = option(
        float, "N", "False shift alerts to allow a target in a period. Default: 0.05."
    )
    min_shift: float | None = option(
        float, "X", "The smallest change of a beta worth an alert. Default: 0.1."
    )
    min_r2: float | None = option(float, "X", "Alert when a hedge's R2 falls below this.")
