"""`Stream.current` against the beta of that moment, and limits against what it shows.

Three betas are planted on real factors, or on the simulation's, and judged at every fourth window after the
first period. The rivals are given the true factors and, in hindsight, their best window.
"""

from collections.abc import Iterator

import numpy as np
from statsmodels.regression.rolling import RollingOLS

import ted_stream as ts
from benchmarks.harness import print_table
from benchmarks.panels import CRYPTO, INDIA, US, Panel
from ted_stream.arrays import Floats

SEED, TARGETS, PERIODS, STRIDE = 80_000, 24, 3, 4
PEGGED = 0.1  # of the median factor's volatility: a stablecoin
KINDS = ("wandering", "steps", "constant")
WANDER, STEP = 0.5, (0.5, 1.0)  # a period's standard deviation; the least and greatest size
MEMORIES = (20, 40, 80, 160, 320, 640, 1280)  # rows
STOCKS = {"AAPL": "XLK", "MSFT": "XLK", "NVDA": "SMH", "AMD": "SMH", "JPM": "XLF"}
STOCKS |= {"BAC": "XLF", "XOM": "XLE", "CVX": "XLE", "AMZN": "QQQ", "META": "QQQ"}


def planted(rng: np.random.Generator, kind: str, rows: int, period: int) -> Floats:
    betas = np.tile([1.0, 0.8, -0.6], (rows, 1))
    if kind == "wandering":
        betas += np.cumsum(rng.standard_normal(betas.shape), axis=0) * WANDER / period**0.5
    for path in betas.T if kind == "steps" else ():
        row, side = rng.integers(period // 2, 3 * period // 2), rng.choice([-1, 1])
        while row < rows:
            path[row:] += side * rng.uniform(*STEP)
            row, side = row + rng.integers(period // 2, 3 * period // 2), -side
    return betas


def windows(stream: ts.Stream, x: Floats, y: Floats) -> Iterator[ts.WindowClosed]:
    """Each window, while the stream stands at its end."""
    while (start := stream.rows) < len(x):
        stop = start + min(stream.window, stream.period - start % stream.period)
        events = stream.update(x[start:stop], y[start:stop])
        yield from (event for event in events if isinstance(event, ts.WindowClosed))


def rivals(x: Floats, y: Floats, rows: list[int]) -> Floats:
    """Betas (rivals, rows, factors) of rolling and of exponentially weighted least squares."""
    fits = []
    for memory in MEMORIES:
        spans = [slice(row + 1 - memory, row + 1) for row in rows]
        fits.append([RollingOLS(y[at], x[at], memory).fit(params_only=True).params[-1] for at in spans])
        weighted = [x[: row + 1].T * 0.5 ** (np.arange(row, -1, -1) / (memory / 2)) for row in rows]
        fits.append([np.linalg.solve(w @ x[: w.shape[1]], w @ y[: w.shape[1]]) for w in weighted])
    return np.array(fits)


def tracking(name: str, x: Floats, period: int, r2: float) -> Iterator[list[object]]:
    rng, cases, y = np.random.default_rng(SEED), [], []
    for kind in np.repeat(KINDS, TARGETS):
        factors, betas = rng.choice(x.shape[1], 3, replace=False), planted(rng, kind, len(x), period)
        noise = (x[:, factors] @ betas[0]).std() * (1 / r2 - 1) ** 0.5
        y.append((x[:, factors] * betas).sum(axis=1) + noise * rng.standard_normal(len(x)))
        cases.append((factors, betas))
    stream, rows, seen = ts.Stream(range(x.shape[1]), [f"y{t}" for t in range(len(y))], period), [], []
    for window in windows(stream, x, np.transpose(y)):
        if window.period and window.index % STRIDE == 0:
            rows.append(window.stop - 1)
            for target, (factors, betas) in zip(stream.targets, cases, strict=True):
                now = stream.current(target)
                values = [now.beta, stream.rolling(target).debiased, *now.conf_int().to_numpy().T]
                seen.append(np.array(values)[:, factors] - betas[rows[-1]])
    errors = np.reshape(seen, (len(rows), len(KINDS), TARGETS, 4, 3))
    others = [rivals(x[:, at], each, rows) - betas[rows] for each, (at, betas) in zip(y, cases, strict=True)]
    for place, kind in enumerate(KINDS):
        ours, rolling, lower, upper = np.moveaxis(errors[:, place], 2, 0)
        best = np.sqrt(np.mean(np.square(others[place * TARGETS :][:TARGETS]), axis=(0, 2, 3))).min()
        error, held = np.sqrt(np.mean(ours**2)), np.mean((lower < 0) & (upper > 0))
        figures = error, error / np.sqrt(np.mean(rolling**2)), error / best, held
        yield [name, kind, *(f"{figure:.3f}" for figure in figures)]


def real_factors(panel: Panel) -> Floats | None:
    if (increments := panel.increments()) is None:
        return None
    increments = increments.drop(columns=list(panel.derived))[: PERIODS * panel.period]
    return increments.loc[:, increments.notna().mean() > 0.99].fillna(0).to_numpy()[:, :100]


def limits() -> None:
    """Each stock gets an upper limit on its sector fund, and one on the market, that it often crosses."""
    if (increments := US.increments()) is None:
        return
    x, y = increments.drop(columns=[*US.derived, *STOCKS]), increments[list(STOCKS)]
    stream = ts.Stream(x.columns, y.columns, US.period, missing="mask", market="SPY")
    bounds = dict.fromkeys(STOCKS.items(), 0.9) | {(s, "@market"): 1.0 for s in STOCKS}
    detector = ts.Detector(stream, limits=[f"{a}:{b}=..{high}" for (a, b), high in bounds.items()])
    alerts, clear, wrong = [], 0, 0
    for window in windows(stream, x.to_numpy(), y.to_numpy()):
        alerts += detector.update([window])
        for (stock, factor), high in bounds.items():
            now = stream.current(stock)
            beta, stderr = (
                now.market_beta() if factor == "@market" else (now.beta[factor], now.stderr[factor])
            )
            if abs(beta - high) > 2 * stderr:
                clear, wrong = clear + 1, wrong + (((stock, factor) in detector.breaches) != (beta > high))
    opened = sum(alert.kind == "limit" and not alert.resolved for alert in alerts)
    header = ["readings two errors from a limit", "at odds with the breaches", "breaches opened"]
    print_table("Limits on ten US stocks", header, [[clear, wrong, opened]])


def main() -> None:
    simulated = np.vstack([ts.simulate(2000, 100, SEED + run, jumps=False).X for run in range(PERIODS)])
    table = list(tracking("simulation", simulated, 2000, 0.9))
    for panel in (US, INDIA, CRYPTO):
        if (x := real_factors(panel)) is not None:
            table += tracking(panel.name, x, panel.period, 0.5)
            if (pegged := x.std(axis=0) < PEGGED * np.median(x.std(axis=0))).any():
                table += tracking(f"{panel.name}, no stablecoins", x[:, ~pegged], panel.period, 0.5)
    header = ["factors", "betas", "error", "over rolling's", "over the best rival's", "band holds"]
    print_table("The beta of now", header, table)
    limits()


if __name__ == "__main__":
    main()
