"""How often alerts are false, how quickly a real shift is flagged, and how many real markets raise."""

from collections import Counter
from math import isqrt

import numpy as np
import pandas as pd

import ted_stream as ts
from benchmarks.harness import find_data, print_table
from ted_stream.outputs.alerts.alert import KINDS

FACTORS, FIRST_SEED = 100, 70_000
QUIET_RUNS, QUIET_PERIODS = 10, 20
JUMP_RUNS, JUMP, DEADLINE = 100, 0.5, 3
SPLICES = 24
OF_BETAS = ("shift", "enter", "leave")

LEVERAGED = (
    *("FAS", "FNGU", "JNUG", "LABD", "LABU", "NAIL", "NUGT", "NVDL", "SOXL", "SOXS"),
    *("SPXL", "SPXS", "SQQQ", "TECL", "TNA", "TQQQ", "TSLL", "UDOW", "UPRO", "WEBL"),
)
PANELS = (
    ("US, leveraged funds", "us_2025", LEVERAGED, (), "month"),
    (
        "US, stocks",
        "us_2025",
        ("AMZN", "BAC", "CAT", "CVX", "MSFT", "NFLX", "NKE", "WMT"),
        LEVERAGED,
        "month",
    ),
    ("India", "india_2024", ("NIFTYBANK", "NIFTY50", "INFY", "HINDALCO", "CIPLA", "NTPC"), (), "month"),
    ("Crypto", "crypto_2025", ("WBTCUSDT", "ADAUSDT", "AVAXUSDT", "LTCUSDT", "UNIUSDT"), (), "week"),
)


def false_alerts(n: int, runs: int, **method: object) -> list[object]:
    """Constant betas, with jumps in prices, over many periods in a row."""
    counts, low = Counter[str](), 0
    for run in range(runs):
        stream = ts.Stream([f"x{j + 1}" for j in range(FACTORS)], ["y"], n, **method)
        detector, unfloored = ts.Detector(stream), ts.Detector(stream, min_shift=0)
        for period in range(QUIET_PERIODS):
            sample = ts.simulate(n, FACTORS, FIRST_SEED + run * QUIET_PERIODS + period, beta="constant")
            events = stream.update(sample.X, sample.y)
            counts.update(alert.kind for alert in detector.update(events) if not alert.resolved)
            low += sum(alert.kind in OF_BETAS for alert in unfloored.update(events))
    periods = runs * QUIET_PERIODS
    label = ", ".join([stream.method, *(f"{key}={method[key]}" for key in method if key != "method")])
    return [label, n, periods, *(counts[kind] for kind in (*OF_BETAS, "hedge")), low]


def power(n: int, beta: str) -> list[object]:
    """One beta jumps, up or down, at any row after the period's first quarter. Its window is the first of three."""
    jumping, window = (0, 1, 2, 3, FACTORS // 2), isqrt(n)
    hits, drifts = np.zeros(len(jumping)), 0
    for seed in range(FIRST_SEED + 1000, FIRST_SEED + 1000 + JUMP_RUNS):
        sample, smooth = (ts.simulate(n, FACTORS, seed, beta=beta, jumps=jumps) for jumps in (True, False))
        rng = np.random.default_rng([seed, 1])
        rows = rng.integers(n // 4, n - (DEADLINE + 1) * window, len(jumping))
        steps = rng.choice([-JUMP, JUMP], len(jumping)) * (np.arange(n)[:, None] >= rows)
        y = sample.y.to_numpy()[:, None] + np.pad(steps * smooth.X.to_numpy()[:, jumping], ((0, 0), (0, 1)))
        stream = ts.Stream(range(FACTORS), [*(f"jump {j}" for j in jumping), "unchanged"], n)
        alerts = ts.Detector(stream).update(stream.update(sample.X.to_numpy(), y))
        drifts += sum(alert.target == "unchanged" and alert.kind in OF_BETAS for alert in alerts)
        for case, (factor, row) in enumerate(zip(jumping, rows, strict=True)):
            hits[case] += any(
                (alert.target, alert.factor) == (f"jump {factor}", factor)
                and 0 <= alert.window - row // window < DEADLINE
                and (alert.after - alert.before) * steps[-1, case] > 0
                for alert in alerts
            )
    shares = hits / JUMP_RUNS
    return [beta, n, f"{shares[:-1].mean():.1%}", f"{shares[-1]:.0%}", drifts / JUMP_RUNS]


def replayed(
    prices: pd.DataFrame, targets: list[str], exclude: tuple[str, ...], period: str
) -> tuple[list, int]:
    found: list[ts.Alert] = []
    betas = ts.replay(
        prices, targets, exclude=exclude, period=period, observers={"alerts": ts.Alerts(found.append)}
    )
    return [alert for alert in found if not alert.resolved], betas["period_start"].nunique()


def read_panel(name: str) -> pd.DataFrame | None:
    path = find_data(f"panels/{name}.parquet")
    prices = None if path is None else pd.read_parquet(path)
    return prices.set_index("time") if prices is not None and "time" in prices else prices


def splices(prices: pd.DataFrame) -> None:
    """TQQQ, less one QQQ from a random bar on."""
    moves = np.log(prices[["TQQQ", "QQQ"]].ffill()).diff().fillna(0.0)
    bars = np.random.default_rng(FIRST_SEED).integers(len(prices) // 10, len(prices) - 400, SPLICES)
    spliced = {
        f"splice {number}": np.exp((moves["TQQQ"] - moves["QQQ"] * (np.arange(len(prices)) >= bar)).cumsum())
        for number, bar in enumerate(bars)
    }
    others = tuple(name for name in LEVERAGED if name != "TQQQ")
    alerts, months = replayed(
        pd.concat([prices, pd.DataFrame(spliced)], axis=1), [*spliced, "TQQQ"], others, "month"
    )
    delays = []
    for name, bar in zip(spliced, bars, strict=True):
        falls = [a.time for a in alerts if (a.target, a.factor) == (name, "QQQ") and a.after < a.before - 0.2]
        after = [late for time in falls if (late := prices.index.searchsorted(time) - bar) >= 0]
        delays.append(min(after, default=np.inf))
    day, own = (
        int(prices.groupby(prices.index.date).size().median()),
        [a for a in alerts if a.target == "TQQQ"],
    )
    print_table(
        f"3 x QQQ spliced to 2 x QQQ at {SPLICES} random bars; a trading day has {day}",
        [
            "flagged within a day",
            "median delay, bars",
            "longest",
            f"alerts of TQQQ itself in {months} months",
        ],
        [[f"{sum(delay <= day for delay in delays)} of {SPLICES}", np.median(delays), max(delays), len(own)]],
    )
    print("", *own, sep="\n")


def main() -> None:
    header = ["method", "n", "periods", *OF_BETAS, "hedge", "first three with min_shift=0"]
    rows = [false_alerts(n, QUIET_RUNS) for n in (1000, 4000)]
    rows += [false_alerts(1000, 3, method="paper"), false_alerts(1000, 1, method="paper", c_tau=2)]
    print_table("False alerts on constant betas", header, rows)
    print_table(
        f"A jump of {JUMP} flagged within {DEADLINE} windows, {JUMP_RUNS} runs",
        ["betas", "n", "in a true beta", "from zero", "alerts a period without the jump"],
        [*(power(n, "varying") for n in (4000, 2000, 1000)), power(1000, "constant")],
    )
    if (prices := read_panel("us_2025")) is not None:
        splices(prices)
    rows, kinds = [], [kind for kind in KINDS if kind != "limit"]
    for label, name, targets, exclude, period in PANELS:
        if (prices := read_panel(name)) is not None:
            alerts, periods = replayed(prices, list(targets), exclude, period)
            counts = Counter(alert.kind for alert in alerts)
            rates = [f"{counts[kind] / periods / len(targets):.2f}" for kind in kinds[:-1]]
            rows.append([label, len(targets), f"{periods} {period}s", *rates, counts["stale"]])
    header = ["panel", "targets", "span", *kinds[:-1], "stale, in all"]
    print_table("Alerts on real panels, for a target and period", header, rows)


if __name__ == "__main__":
    main()
