"""A snapshot as the JSON values that the page draws. Symbols are referred to by position, times in seconds."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.market.durations import SECOND
from ted_stream.outputs.alerts import Alert
from ted_stream.outputs.dashboard.curves import Curves, hedge_r2
from ted_stream.outputs.dashboard.groups import Groups
from ted_stream.outputs.dashboard.history import Singles, Snapshot

View = dict[str, Any]

PLOTTED, MOST_PLOTTED = 5, 8
_IN_OVERVIEW, _SPARK_POINTS = 4, 24
_ALERTS_SHOWN, _HEAT_ROWS = 200, 20


def overview(snapshot: Snapshot, alerts: Sequence[Alert]) -> View:
    """A line for each target. Its alerts are those of the windows that its betas cover."""
    windows = snapshot.windows[-_SPARK_POINTS - snapshot.span :]
    sparks = hedge_r2(windows, min(snapshot.span, 4))[-_SPARK_POINTS:] if windows else None
    since = snapshot.windows_seen - snapshot.span
    lately = Counter(each.target for each in alerts if not each.resolved and (each.window or 0) >= since)
    rows = []
    for target, estimate in enumerate(snapshot.rolling):
        beta = np.nan_to_num(estimate.beta.to_numpy())
        selected = _largest(beta)
        # Among many correlated factors none may be sure, though together they hedge well.
        shown = beta if selected else np.nan_to_num(snapshot.hedges[target].to_numpy())
        rows.append(
            {
                "ready": estimate.ready,
                "selected": selected,
                "top": [[factor, shown[factor]] for factor in _largest(shown)[:_IN_OVERVIEW]],
                "r2": snapshot.hedge_r2[target],
                "spark": [] if sparks is None else _rounded(sparks[:, target]),
                "alerts": lately[estimate.target],
            }
        )
    return {"type": "overview", "rows": rows, "span": snapshot.span, "alerts": _alerts(alerts)}


def notable(
    snapshot: Snapshot, target: int, alerts: Sequence[Alert], factors: Sequence[str], count: int
) -> list[int]:
    """Factors worth plotting: the largest and the last to raise an alert; failing those, the hedge's."""
    estimate = snapshot.rolling[target]
    selected = _largest(np.nan_to_num(estimate.beta.to_numpy()))
    since = snapshot.windows_seen - snapshot.span
    alerted = [
        factors.index(each.factor)
        for each in alerts
        if each.target == estimate.target and each.factor is not None and (each.window or 0) >= since
    ]
    chosen = list(dict.fromkeys([*selected[: PLOTTED - 1], *alerted[-1:], *selected]))[:count]
    return chosen or _largest(np.nan_to_num(snapshot.hedges[target].to_numpy()))[:3]


def target_view(
    snapshot: Snapshot, target: int, plotted: Sequence[int], alerts: Sequence[Alert], groups: Groups | None
) -> View:
    estimate, windows = snapshot.rolling[target], snapshot.windows
    own = [each for each in alerts if each.target == estimate.target]
    view = {"type": "target", "target": target, "ready": estimate.ready, "alerts": _alerts(own)}
    if not windows:
        return view | {"ready": False}
    curves = Curves(snapshot, target, plotted)
    bands = {"spot": curves.spot(), "rolling": curves.rolling(), "integral": curves.integral()}
    alone = [window._replace(hedge=window.hedge[:, target : target + 1]) for window in windows]
    return view | {
        "span": snapshot.span,
        "covers": estimate.counts["windows"],
        "seen": snapshot.windows_seen,
        "times": [window.time / SECOND for window in windows],
        "opens": [number for number, window in enumerate(windows) if window.opens],
        "exposures": _exposures(snapshot, target, plotted),
        "curves": [
            {"factor": factor}
            | {name: [_rounded(line[:, column]) for line in band] for name, band in bands.items()}
            for column, factor in enumerate(plotted)
        ],
        "r2": snapshot.hedge_r2[target],
        "hedge": [_rounded(hedge_r2(alone, span)[:, 0]) for span in (1, snapshot.span)],
        "periods": _periods(snapshot, target, groups),
    }


def shortened(view: View, windows: int) -> View:
    """A target's view with only its last `windows` windows."""
    if (cut := len(view.get("times", ())) - windows) <= 0:
        return view
    return view | {
        "times": view["times"][cut:],
        "opens": [number - cut for number in view["opens"] if number >= cut],
        "hedge": [line[cut:] for line in view["hedge"]],
        "curves": [
            curve | {name: [line[cut:] for line in curve[name]] for name in ("spot", "rolling", "integral")}
            for curve in view["curves"]
        ],
    }


def betas(snapshot: Snapshot, factors: Sequence[str], targets: Sequence[int]) -> View:
    """The body of /betas: every factor of these targets, with NaN, which becomes null, for what is not ready."""
    found: dict[Any, View] = {}
    for target in targets:
        estimate = snapshot.rolling[target]
        columns = {name: getattr(estimate, name) for name in ("beta", "debiased", "stderr")}
        columns["hedge"] = snapshot.hedges[target]
        found[estimate.target] = {
            "ready": estimate.ready,
            "windows": estimate.counts["windows"],
            "hedge_r2": snapshot.hedge_r2[target],
            **{
                name: dict(zip(factors, (each + 0.0).tolist(), strict=True)) for name, each in columns.items()
            },
        }
    return found


def _exposures(snapshot: Snapshot, target: int, plotted: Sequence[int]) -> list[View]:
    estimate, last = snapshot.rolling[target], snapshot.windows[-1]
    beta, interval = estimate.beta.to_numpy(), estimate.conf_int().to_numpy()
    moved = last.increments[target % len(last.increments)] > 0
    columns = {
        "beta": beta,
        "debiased": estimate.debiased.to_numpy(),
        "lower": interval[:, 0],
        "upper": interval[:, 1],
        "spot": np.where(moved, last.beta[target], np.nan),
        "hedge": snapshot.hedges[target].to_numpy(),
    }
    listed = dict.fromkeys([*_largest(np.nan_to_num(beta)), *plotted])
    return [
        {"factor": factor} | {name: np.float32(each[factor]) for name, each in columns.items()}
        for factor in listed
    ]


def _periods(snapshot: Snapshot, target: int, groups: Groups | None) -> View:
    """The heat map's cells, and each group's sum of absolute betas, a column for each period."""
    width = len(snapshot.hedges[target])
    spans = [{"start": each.start, "end": each.end, "complete": each.complete} for each in snapshot.periods]
    beta, stderr = np.zeros((2, len(spans) + bool(snapshot.so_far), width))
    for row, period in enumerate(snapshot.periods):
        first, stop = np.searchsorted(period.cells, [target * width, (target + 1) * width])
        factors = period.cells[first:stop] - target * width
        beta[row, factors], stderr[row, factors] = period.beta[first:stop], period.stderr[first:stop]
    if snapshot.so_far:
        beta[-1], stderr[-1] = snapshot.so_far[target].beta, snapshot.so_far[target].stderr
        spans.append({"open": True})
    size = np.abs(np.nan_to_num(beta))
    ever = _largest(size.sum(axis=0))
    return {
        "spans": spans,
        "rows": [
            {"factor": factor, "beta": _rounded(beta[:, factor]), "stderr": _rounded(stderr[:, factor])}
            for factor in ever[:_HEAT_ROWS]
        ],
        "more": len(ever[_HEAT_ROWS:]),
        "groups": None if groups is None else [_rounded(total) for total in groups.gross(size)],
    }


def _alerts(alerts: Sequence[Alert]) -> list[View]:
    """Newest first."""
    return [
        {name: getattr(each, name) for name in ("kind", "target", "factor", "window", "resolved", "text")}
        | {"time": each.time and each.time.timestamp()}
        for each in reversed(alerts[-_ALERTS_SHOWN:])
    ]


def _largest(values: Floats) -> list[int]:
    """Positions of the values that are not zero, largest in size first."""
    return list(np.argsort(-np.abs(values), kind="stable")[: np.count_nonzero(values)].tolist())


def _rounded(values: Floats) -> Singles:
    """To four or five digits of the typical value, which halves the JSON. The last, shown in figures, is whole."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    digits = 3 - math.floor(math.log10(sizes.mean())) if len(sizes) else 0
    with np.errstate(over="ignore"):
        return np.append(np.round(values[:-1], min(max(digits, 4), 30)), values[-1:]).astype(np.float32)
