"""The default method against one `LassoCV(cv=5)` fit: a week of crypto, a whole market, and a long stream."""

import sys
import time
import warnings
from statistics import median

import numpy as np

import ted_stream as ts
from benchmarks.harness import Sample, panel_increments, print_table, race, run_child, threads
from ted_stream.arrays import Floats

WEEK = 2016


def new_stream(n_factors: int, n_targets: int, period: int) -> ts.Stream:
    return ts.Stream(range(n_factors), [f"y{t}" for t in range(n_targets)], period)


def market(n_factors: int, n_targets: int, period: int, periods: int) -> None:
    """Stream a simulated market with sectors, and print the total, median and longest seconds of a window."""
    rng = np.random.default_rng(0)
    loadings = rng.uniform(0.6, 1.4, (1, n_factors))
    sector = rng.integers(20, size=n_factors)
    betas = rng.normal(0.3, 0.3, (n_factors, n_targets)) * (
        rng.random((n_factors, n_targets)) < 8 / n_factors
    )

    def rows(count: int) -> tuple[Floats, Floats]:
        common = (
            rng.standard_normal((count, 1)) * loadings + 0.6 * rng.standard_normal((count, 20))[:, sector]
        )
        x = 1e-3 * (common + rng.standard_t(5, (count, n_factors)))
        return x, x @ betas + 1e-3 * rng.standard_t(5, (count, n_targets))

    new_stream(n_factors, n_targets, 16).update(*rows(4))  # loads the kernels
    stream, seconds = new_stream(n_factors, n_targets, period), []
    while stream.rows < period * periods:
        window = rows(min(stream.window, period - stream.rows % period))
        started = time.perf_counter()
        stream.update(*window)
        seconds.append(time.perf_counter() - started)
    print(sum(seconds), median(seconds), max(seconds))


def in_child(*sizes: int) -> tuple[list[float], float]:
    child = run_child([sys.executable, "-m", "benchmarks.engine_speed", *map(str, sizes)])
    return [float(each) for each in child.output.split()], child.peak_megabytes


def crypto_week() -> Sample | None:
    """Returns the seconds of one LassoCV fit."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LassoCV

    if (week := panel_increments("crypto_2025", WEEK)) is None:
        return None
    warnings.simplefilter("ignore", ConvergenceWarning)
    targets = week.columns[:: week.shape[1] // 10][:10]
    x, y = week.drop(columns=targets).to_numpy(), week[targets].to_numpy()
    peers = {
        "lasso": lambda: [LassoCV(cv=5).fit(x, each) for each in y.T],
        "ten": lambda: new_stream(x.shape[1], 10, WEEK).update(x, y),
        "fifty": lambda: new_stream(x.shape[1], 50, WEEK).update(x, np.tile(y, 5)),
    }
    with threads(1):
        peers["ten"]()
        seconds = race(peers, rounds=3, warm_up=False)
    one_fit, further = seconds["lasso"] / 10, (seconds["fifty"] - seconds["ten"]) / 40
    table = [
        ["10 targets, all windows", seconds["ten"], seconds["lasso"] / seconds["ten"]],
        ["each further target", further, one_fit / further],
        ["one LassoCV fit", one_fit, 1],
    ]
    title = f"A week of crypto, {x.shape[1]} factors, one thread"
    print_table(title, ["job", "seconds", "times faster than a LassoCV fit for each target"], table)
    return one_fit


def main() -> None:
    one_fit = crypto_week()
    (_, typical, longest), memory = in_child(1000, 500, 1638, 2)
    table = [
        [name, seconds, seconds / one_fit.median if one_fit else "no data", memory]
        for name, seconds in (("median", typical), ("longest", longest))
    ]
    header = ["window", "seconds", "in LassoCV fits of the crypto week", "peak MB"]
    print_table("1,000 factors and 500 targets, two periods", header, table)
    rounds = [(in_child(100, 20, 1638, 3), in_child(100, 20, 1638, 30)) for _ in range(3)]
    times = Sample(tuple(long[0][0] / short[0][0] for short, long in rounds))
    memories = Sample(tuple(long[1] / short[1] for short, long in rounds))
    print_table(
        "30 periods against 3, at 100 factors and 20 targets", ["time", "memory"], [[times, memories]]
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        market(*map(int, sys.argv[1:]))
    else:
        main()
