"""The lead-lag correction: on trades at random times beside two rivals, on real ticks, and on synchronous prices.

The trades go through the sampler and its rules for nights and stale symbols, as in a replay.
"""

import argparse
import logging
from itertools import product

import numpy as np

import ted_stream as ts
from benchmarks.harness import find_data, print_table
from benchmarks.panels import CRYPTO, INDIA, US
from ted_stream.market.durations import DAY, SECOND
from ted_stream.market.ticks import TickBatch
from ted_stream.pipeline.monitor import Observer
from ted_stream.pipeline.runner import Runner
from ted_stream.pipeline.settings import Settings

DAYS, SESSION, OPEN = 21, 23_400, np.datetime64("2025-03-03T14:30", "ns").astype(np.int64)
GAPS, INTERVALS = (2, 15, 45, 120), (15, 60, 300)
LIQUID = 1.0  # the mean gap, in seconds, of the side that is not stale
STEP = 0.5  # seconds between changes of the true prices
VOLATILITY = 0.01 / np.sqrt(SESSION)  # of a factor, a second; so is half the bid-ask spread
TARGETS = 20  # each has a beta of 1 on one factor, and an R² of a half


def trading_day(rng, factors, gaps):
    """Each symbol's times (seconds) and log prices. Factors correlate by 0.5; gaps are (factors', targets')."""
    steps = int(SESSION / STEP)
    moves = rng.standard_normal((factors + TARGETS + 1, steps), np.float32)
    moves[:factors] = (moves[:factors] + moves[-1]) / np.float32(np.sqrt(2))
    moves[factors:-1] += moves[np.arange(TARGETS) % factors]
    paths = np.cumsum(moves[:-1], axis=1) * np.float32(VOLATILITY * np.sqrt(STEP))
    trades = []
    for path, gap in zip(paths, np.repeat(gaps, [factors, TARGETS]), strict=True):
        # Trades crowd no closer than the steps, and only the last in each is ever sampled.
        at = np.flatnonzero(rng.random(steps, np.float32) < -np.expm1(-STEP / gap))
        trades.append(((at + 1) * STEP, path[at] + VOLATILITY * rng.choice([-1.0, 1.0], len(at))))
    return trades


def as_ticks(trades, day):
    """The last trade in each 15 seconds, which is all that these intervals sample."""
    last = [np.diff(np.ceil(time / min(INTERVALS)), append=np.inf) > 0 for time, _ in trades]
    time, price = (
        np.concatenate([each[at][keep] for each, keep in zip(trades, last, strict=True)]) for at in (0, 1)
    )
    symbol, order = (
        np.repeat(np.arange(len(trades), dtype=np.int32), [each.sum() for each in last]),
        time.argsort(),
    )
    # A microsecond early, or a trade on the minute would pass for a bar.
    stamps = OPEN + (day + day // 5 * 2) * DAY + (time * SECOND).astype(np.int64) - 1000
    return TickBatch(stamps[order], symbol[order], 100 * np.exp(price[order]))


def hayashi_yoshida(factor, target):
    """The sum of the products of all overlapping returns, and the factor's variance, freed of bounce as Zhou does."""
    (times, x), (own, y) = factor, target
    first = np.maximum(np.searchsorted(times, own[:-1], "right") - 1, 0)
    last = np.minimum(np.searchsorted(times, own[1:]), len(x) - 1)
    moves = np.diff(x)
    return np.diff(y) @ (x[last] - x[first]), moves @ moves + 2 * moves[1:] @ moves[:-1]


def refresh_time(factor, target):
    """Sums of products and of squares, sampled each time that both have traded again."""
    times, own = factor[0], target[0]
    merged = np.union1d(times, own)
    due = np.maximum(
        *(np.append(each, np.inf)[np.searchsorted(each, merged, "right")] for each in (times, own))
    )
    following, place, chosen = np.searchsorted(merged, due).tolist(), 0, []
    while (place := following[place]) < len(merged):
        chosen.append(place)
    dx, dy = (np.diff(p[np.searchsorted(t, merged[chosen], "right") - 1]) for t, p in (factor, target))
    return dx @ dy, dx @ dx


class LastReport(Observer):
    def notify(self, event):
        if isinstance(event, ts.PeriodReport):
            self.report = event


def replayed(days, factors, every, lead_lag):
    """The targets' true factors: debiased betas, their errors, and the same of `beta`."""
    names = {"factors": [f"x{j}" for j in range(factors)], "targets": [f"y{j}" for j in range(TARGETS)]}
    settings = Settings.parse(**names, every=f"{every}s", period=DAYS * SESSION // every, lead_lag=lead_lag)
    last = LastReport()
    with Runner(settings, {"last": last}) as run:
        for ticks in days:
            run.push(ticks)
        run.finish()
    true = np.arange(TARGETS), np.arange(TARGETS) % factors
    return [getattr(last.report, name)[true] for name in ("debiased", "stderr", "beta", "beta_stderr")]


def simulated(factors, runs, mean_gaps):
    rows = []
    for stale, gap in product(("target", "factors"), mean_gaps):
        found, rivals = {every: [] for every in INTERVALS}, np.zeros((2, 2))
        for run in range(runs):
            rng, days = np.random.default_rng([factors, gap, run, stale == "target"]), []
            for day in range(DAYS):
                trades = trading_day(rng, factors, (LIQUID, gap) if stale == "target" else (gap, LIQUID))
                rivals += [rival(trades[0], trades[factors]) for rival in (hayashi_yoshida, refresh_time)]
                days.append(as_ticks(trades, day))
            for every in INTERVALS:
                found[every].append(replayed(days, factors, every, "auto"))
        cells = []
        for debiased, stderr, beta, beta_stderr in (np.hstack(each) for each in found.values()):
            covered = [np.mean(abs(b - 1) < 1.96 * s) for b, s in ((debiased, stderr), (beta, beta_stderr))]
            cells += [
                f"{debiased.mean():.3f} ± {stderr.mean():.3f}, {covered[0]:.0%}; {beta.mean():.3f}, {covered[1]:.0%}"
            ]
        rows.append([stale, gap, *cells, *(rivals[:, 0] / rivals[:, 1])])
    header = ["stale", "gap, s", *(f"{every} s" for every in INTERVALS), "Hayashi-Yoshida", "refresh time"]
    title = "mean `debiased` ± its mean error, coverage; mean `beta`, coverage"
    print_table(f"{factors} factors, {runs * TARGETS} betas of 1 a cell: {title}", header, rows)


def recorded():
    rows = []
    for name, factor, targets in (
        ("taq/three_symbols.csv", "ETF", ["AAA", "BBB"]),
        ("lean_equity_ticks", "SPY", ["AIG", "BAC", "IBM"]),
    ):
        for lead_lag in ("auto", "off") if (path := find_data(f"native/{name}")) else ():
            options = {"factors": factor, "period": "day", "calendar": "XNYS", "lead_lag": lead_lag}
            tables = [
                ts.replay(path, targets, every=every, **options) for every in ("1s", "5s", "15s", "1min")
            ]
            for at, target in enumerate(targets):
                rows.append(
                    [target, lead_lag, *(f"{t.debiased[at]:.2f} ± {t.stderr[at]:.3f}" for t in tables)]
                )
    print_table("One day of real trades", ["target", "--lead-lag", "1 s", "5 s", "15 s", "1 min"], rows)


def synchronous():
    cases = {}
    for panel in (US, INDIA, CRYPTO):
        if (table := panel.increments()) is not None:
            table = table.drop(columns=list(panel.derived)).iloc[: panel.period]
            targets = table.columns[:: len(table.columns) // 14][:14]
            cases[panel.name] = [(table.drop(columns=targets), table[targets])]
    cases["paper"] = [
        (each.X, each.y.to_frame()) for each in (ts.simulate(1000, 100, seed) for seed in range(20))
    ]
    rows = []
    for name, samples in cases.items():
        growth, touched = [], []
        for x, y in samples:
            on, off = (
                ts.Stream(x.columns, y.columns, len(x), missing="mask", lead_lag=each)
                .update(x, y)[-1]
                .estimates
                for each in ("auto", "off")
            )
            growth += [(on[target].stderr / off[target].stderr).median() - 1 for target in y]
            touched += [on[target].lead_lag > 0 for target in y]
        rows.append(
            [name, f"{np.median(growth):.1%}", f"{np.max(growth):.1%}", f"{sum(touched)} of {len(touched)}"]
        )
    print_table("Growth of the standard errors", ["data", "median", "most", "targets corrected"], rows)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["5", "100", "recorded", "synchronous"])
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--gaps", type=int, nargs="+", default=GAPS)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for part in arguments.parts:
        if part.isdecimal():
            simulated(int(part), arguments.runs, arguments.gaps)
        else:
            {"recorded": recorded, "synchronous": synchronous}[part]()


if __name__ == "__main__":
    main()
