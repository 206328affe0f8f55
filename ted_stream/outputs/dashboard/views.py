"""A snapshot as the JSON values that the page draws. Symbols are referred to by position, times in seconds."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.estimator.current.result import Current
from ted_stream.estimator.results.estimate import Estimate
from ted_stream.market.durations import SECOND
from ted_stream.outputs.alerts import Alert
from ted_stream.outputs.alerts.alert import MARKET
from ted_stream.outputs.dashboard.curves import Curves, current_betas, hedge_r2, market_betas
from ted_stream.outputs.dashboard.groups import Groups
from ted_stream.outputs.dashboard.history import FOLLOWED, Singles, Snapshot
from ted_stream.outputs.exposures import Z95, Exposures, by_share, held_by

View = dict[str, Any]
Limits = Mapping[Hashable, tuple[float, float]]  # a target's bounds, by factor or MARKET

PLOTTED, MOST_PLOTTED = 5, 8
_IN_OVERVIEW, _SPARK_POINTS = 4, 24
_ALERTS_SHOWN, _HEAT_ROWS = 200, 12
_BY_FACTOR = ("beta", "debiased", "stderr", "beta_stderr", "simple_beta", "simple_stderr", "variance_share")
_CURVES = ("current", "spot", "rolling", "integral")


def overview(snapshot: Snapshot, alerts: Sequence[Alert], limits: Mapping[Hashable, Limits]) -> View:
    """A line for each target. Its alerts are those of the windows that its betas cover."""
    windows = snapshot.windows[-_SPARK_POINTS - snapshot.span :]
    sparks = hedge_r2(windows, min(snapshot.span, 4))[-_SPARK_POINTS:] if windows else None
    since = snapshot.windows_seen - snapshot.span
    lately = Counter(each.target for each in alerts if not each.resolved and (each.window or 0) >= since)
    rows = []
    for target, (now, estimate) in enumerate(zip(snapshot.current, snapshot.rolling, strict=True)):
        beta, held = now.beta.to_numpy(), held_by(now, estimate)
        sure = now.conf_int().prod(axis=1).to_numpy() > 0
        rows.append(
            _headline(snapshot, target)
            | {
                "ready": estimate.ready,
                "held": held.significant + held.stand_ins,
                "top": [[factor, beta[factor], sure[factor]] for factor in held.significant[:_IN_OVERVIEW]],
                "outside": bool(_outside(now, limits.get(now.target, {}))),
                "stand_ins": len(held.stand_ins),
                "spark": [] if sparks is None else _rounded(sparks[:, target]),
                "alerts": lately[estimate.target],
            }
        )
    view = {"type": "overview", "rows": rows, "span": snapshot.span, "rows_a_year": snapshot.rows_a_year}
    covered = snapshot.windows[-snapshot.span :]
    view["since"] = covered[0].time / SECOND if covered else None
    return view | {"alerts": _alerts(alerts), "breaches": snapshot.breaches}


def notable(
    snapshot: Snapshot, target: int, alerts: Sequence[Alert], factors: Sequence[str], count: int
) -> list[int]:
    """Factors worth plotting: those beyond a limit, the largest, and the last to raise an alert."""
    estimate = snapshot.rolling[target]
    held, since = held_by(snapshot.current[target], estimate), snapshot.windows_seen - snapshot.span
    recent = [(each.target, each.factor) for each in alerts if (each.window or 0) >= since]
    breached, alerted = (
        [factors.index(factor) for name, factor in pairs if name == estimate.target and factor in factors]
        for pairs in (snapshot.breaches, recent)
    )
    chosen = [*breached, *held.significant[: PLOTTED - 1], *alerted[-1:], *held.significant]
    return list(dict.fromkeys(chosen or held.stand_ins[:3]))[:count]


def target_view(
    snapshot: Snapshot,
    target: int,
    plotted: Sequence[int],
    alerts: Sequence[Alert],
    groups: Groups | None,
    limits: Limits,
) -> View:
    estimate, windows = snapshot.rolling[target], snapshot.windows
    own = [each for each in alerts if each.target == estimate.target]
    view = {"type": "target", "target": target, "ready": estimate.ready, "alerts": _alerts(own)}
    if not windows:
        return view | {"ready": False}
    curves = Curves(snapshot, target, plotted)
    lines = current_betas(windows, target, plotted), curves.spot(), curves.rolling(), curves.integral()
    bands, headline = dict(zip(_CURVES, lines, strict=True)), _headline(snapshot, target)
    market = market_betas(windows, target, headline["market"]["factor"] if headline["market"] else -1)
    alone = [window._replace(hedge=window.hedge[:, target : target + 1]) for window in windows]
    return (
        view
        | headline
        | {
            "span": snapshot.span,
            "covers": estimate.counts["windows"],
            "followed": target < FOLLOWED,
            "seen": snapshot.windows_seen,
            "times": [window.time / SECOND for window in windows],
            "opens": [number for number, window in enumerate(windows) if window.opens],
            "exposures": _exposures(snapshot, target, plotted, limits),
            "limits": [[factor, *bounds] for factor, bounds in limits.items()],
            "curves": [
                {"factor": factor}
                | {name: [_rounded(line[:, column]) for line in band] for name, band in bands.items()}
                for column, factor in enumerate(plotted)
            ],
            "hedge_lines": int(np.count_nonzero(np.nan_to_num(snapshot.hedges[target].to_numpy()))),
            "left_out": _left_out(snapshot, target),
            "market_curve": [_rounded(line) for line in market],
            "groups": groups.totals(estimate) if groups is not None and estimate.ready else None,
            "hedge": [_rounded(hedge_r2(alone, span)[:, 0]) for span in (1, snapshot.span)],
            "periods": _periods(snapshot, target),
        }
    )


def shortened(view: View, windows: int) -> View:
    """A target's view with only its last `windows` windows."""
    if (cut := len(view.get("times", ())) - windows) <= 0:
        return view
    return view | {
        "times": view["times"][cut:],
        "opens": [number - cut for number in view["opens"] if number >= cut],
        "hedge": [line[cut:] for line in view["hedge"]],
        "market_curve": [line[cut:] for line in view["market_curve"]],
        "curves": [
            curve | {name: [line[cut:] for line in curve[name]] for name in _CURVES}
            for curve in view["curves"]
        ],
    }


def betas(snapshot: Snapshot, factors: Sequence[str], targets: Sequence[int]) -> View:
    """The body of /betas: every factor of these targets, with NaN, which becomes null, for what is not ready."""
    found: dict[Any, View] = {}
    for target in targets:
        now, estimate = snapshot.current[target], snapshot.rolling[target]
        columns = {name: getattr(estimate, name) for name in _BY_FACTOR}
        columns |= {"hedge": snapshot.hedges[target], "current": now.beta, "current_stderr": now.stderr}
        market, error = now.market_beta()
        found[estimate.target] = {
            "ready": estimate.ready,
            "windows": estimate.counts["windows"],
            "hedge_r2": snapshot.hedge_r2[target],
            "market": now.market,
            "current_market_beta": market,
            "current_market_stderr": error,
            "r2": estimate.r2,
            "specific_vol": estimate.specific_vol * math.sqrt(snapshot.rows_a_year),
            "breaches": [factor for name, factor in snapshot.breaches if name == estimate.target],
            "warnings": list(estimate.warnings),
            "significant": dict(zip(factors, estimate.significant.tolist(), strict=True)),
            **{
                name: dict(zip(factors, (each + 0.0).tolist(), strict=True)) for name, each in columns.items()
            },
        }
    return found


def _headline(snapshot: Snapshot, target: int) -> View:
    """Volatilities are per increment: the page annualises them once the market's hours are known."""
    now, estimate = snapshot.current[target], snapshot.rolling[target]
    return {
        "market": _market(now, estimate),
        "r2": estimate.r2,
        "volatility": estimate.volatility,
        "specific_vol": estimate.specific_vol,
        "hedge_r2": snapshot.hedge_r2[target],
        "warnings": list(estimate.warnings),
    }


def _market(now: Current, estimate: Estimate) -> View | None:
    if not estimate.ready or now.market is None:
        return None
    beta, stderr = now.market_beta()
    return {
        "factor": estimate.beta.index.get_loc(now.market),
        "now": [beta, Z95 * stderr],
        "average": [estimate.simple_beta[now.market], Z95 * estimate.simple_stderr[now.market]],
    }


def _outside(now: Current, limits: Limits) -> list[Hashable]:
    """The betas that lie past their limits, surely or not."""
    betas = now.beta.to_dict() | {MARKET: now.market_beta()[0]} if limits else {}
    return [name for name, (low, high) in limits.items() if betas[name] < low or betas[name] > high]


def _left_out(snapshot: Snapshot, target: int) -> View | None:
    """Nights and jumps in the last complete period, or failing that the last."""
    measured = [each for each in snapshot.periods if len(each.discontinuities)]
    if not measured:
        return None
    period = max(measured, key=lambda each: (each.complete, each.number))
    nights, jumps = period.discontinuities[target].reshape(2, 3) * [1, 1, Z95]
    return {"start": period.start, "end": period.end, "Nights": nights.tolist(), "Jumps": jumps.tolist()}


def _exposures(snapshot: Snapshot, target: int, plotted: Sequence[int], limits: Limits) -> list[View]:
    """The factors held now or on average, by share of variance, and then those that are only looked at."""
    now, estimate = snapshot.current[target], snapshot.rolling[target]
    interval = now.conf_int().to_numpy()
    columns = {
        "now": now.beta.to_numpy(),
        "lower": interval[:, 0],
        "upper": interval[:, 1],
        "average": estimate.beta.to_numpy(),
        "reach": Z95 * estimate.beta_stderr.to_numpy(),
        "share": estimate.variance_share.to_numpy(),
        "alone": estimate.simple_beta.to_numpy(),
        "hedge": snapshot.hedges[target].to_numpy(),
    }
    held, average = held_by(now, estimate), _held_on_average(estimate)
    significant = dict.fromkeys([*held.significant, *average.significant])
    stand_ins = dict.fromkeys(
        each for each in (*held.stand_ins, *average.stand_ins) if each not in significant
    )
    # A limit on every factor would list them all, so only those are added that are or may be beyond theirs.
    watched = _outside(now, limits) + [factor for name, factor in snapshot.breaches if name == now.target]
    breached = np.flatnonzero(now.beta.index.isin(watched))
    return [
        {
            "factor": factor,
            "role": "significant" if factor in significant else "stand-in" if factor in stand_ins else None,
        }
        | {name: np.float32(each[factor]) for name, each in columns.items()}
        for factor in dict.fromkeys([*significant, *stand_ins, *breached.tolist(), *plotted])
    ]


def _held_on_average(estimate: Estimate) -> Exposures:
    return by_share(
        *(each.to_numpy() for each in (estimate.beta, estimate.significant, estimate.variance_share))
    )


def _periods(snapshot: Snapshot, target: int) -> View:
    """The heat map, a column for each period: the market, factors that were ever significant, and the rest."""
    width = len(snapshot.hedges[target])
    spans = [
        {"start": each.start, "end": each.end, "complete": each.complete, "lost": each.lost}
        for each in snapshot.periods
    ]
    beta, stderr = np.zeros((2, len(spans) + bool(snapshot.so_far), width))
    significant, market = np.zeros(beta.shape, bool), np.full((len(beta), 3), np.nan)
    for row, period in enumerate(snapshot.periods):
        part = slice(*np.searchsorted(period.cells, [target * width, (target + 1) * width]))
        factors = period.cells[part] - target * width
        beta[row, factors], stderr[row, factors] = period.beta[part], period.stderr[part]
        significant[row, factors] = period.significant[part]
        market[row] = period.market[target] if len(period.market) else np.nan
    if snapshot.so_far:
        so_far = snapshot.so_far[target]
        beta[-1], stderr[-1], significant[-1] = so_far.beta, so_far.beta_stderr, so_far.significant
        if so_far.ready and so_far.market is not None:
            at = so_far.beta.index.get_loc(so_far.market)
            market[-1] = at, so_far.simple_beta.iloc[at], so_far.simple_stderr.iloc[at]
        spans.append({"open": True})
    size = np.abs(np.nan_to_num(beta))
    ever = _largest((size * significant).sum(axis=0))
    return {
        "spans": spans,
        "markets": [
            {"factor": int(factor)}
            | {"beta": _rounded(np.where(market[:, 0] == factor, market[:, 1], np.nan))}
            | {"reach": _rounded(Z95 * market[:, 2])}
            for factor in np.unique(market[np.isfinite(market[:, 0]), 0])
        ],
        "rows": [
            {"factor": factor, "significant": significant[:, factor].tolist()}
            | {"beta": _rounded(beta[:, factor]), "reach": _rounded(Z95 * stderr[:, factor])}
            for factor in ever[:_HEAT_ROWS]
        ],
        "stand_ins": [np.flatnonzero(row).tolist() for row in (size > 0) & ~significant],
        "more": len(ever[_HEAT_ROWS:]),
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
