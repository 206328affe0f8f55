"""The default method against one `LassoCV(cv=5)` fit: a week of crypto, a whole market, and a long stream."""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from statistics import mean, median

import numpy as np

import ted_stream as ts
from benchmarks.harness import Sample, panel_increments, print_table, race, run_child, threads
from ted_stream.arrays import Floats

WEEK = 2016


def new_stream(n_factors: int, n_targets: int, period: int) -> ts.Stream:
    return ts.Stream(range(n_factors), [f"y{t}" for t in range(n_targets)], period)


def cpu_seconds(job: Callable[..., object], *arguments: object) -> float:
    started = time.process_time()
    job(*arguments)
    return time.process_time() - started


def report(stream: ts.Stream, targets: tuple[str, ...]) -> list[object]:
    """What a period's report reads."""
    estimates = map(stream.estimate, targets)
    return [(each.beta_stderr, each.simple_beta, each.r2, each.warnings) for each in estimates]


def market(n_factors: int, n_targets: int, period: int, periods: int) -> None:
    """Stream a simulated market with sectors, on one thread. Prints the CPU seconds of all windows.

    Then come the median, mean and longest window, each over a product of 1,000 x 1,000 matrices that was timed
    just before it; the product's seconds; and the peak MB of the stream alone. Last are the seconds of a period's
    report, of the first target's `current`, and of each further one's.
    """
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

    stream = new_stream(8, 1, 100)  # loads the kernels
    stream.update(*(each[:, :width] for each, width in zip(rows(100), (8, 1), strict=True)))
    report(stream, stream.targets)
    stream.current().beta  # noqa: B018
    stream, seconds, products = new_stream(n_factors, n_targets, period), [], []
    square = np.ones((1000, 1000) if n_factors >= 1000 else (100, 100))
    while stream.rows < period * periods:
        window = rows(min(stream.window, period - stream.rows % period))
        products.append(cpu_seconds(np.matmul, square, square))
        seconds.append(cpu_seconds(stream.update, *window))
    ratios, peak = np.divide(seconds, products), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(sum(seconds), median(ratios), mean(ratios), max(ratios), median(products))
    print(peak * (1 if sys.platform == "darwin" else 1024) / 1e6, cpu_seconds(report, stream, stream.targets))
    stream.update(*rows(stream.window))
    current = [cpu_seconds(lambda each: stream.current(each).beta, each) for each in stream.targets[:20]]
    print(current[0], median(current))


def in_child(*sizes: int) -> tuple[list[float], float]:
    child = run_child([sys.executable, "-m", "benchmarks.engine_speed", *map(str, sizes)])
    return [float(each) for each in child.output.split()], child.peak_megabytes


def crypto_week() -> None:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LassoCV

    if (week := panel_increments("crypto_2025", WEEK)) is None:
        return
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
        seconds = race(peers, rounds=3, clock=time.process_time, warm_up=False)
    one_fit, further = seconds["lasso"] / 10, (seconds["fifty"] - seconds["ten"]) / 40
    table = [
        ["10 targets, all windows", seconds["ten"], seconds["lasso"] / seconds["ten"]],
        ["each further target", further, one_fit / further],
        ["one LassoCV fit", one_fit, 1],
    ]
    title = f"A week of crypto, {x.shape[1]} factors, one thread"
    print_table(title, ["job", "seconds", "times faster than a LassoCV fit for each target"], table)


def whole_market() -> None:
    (_, *windows, product, memory, period_end, first, further), peak = in_child(1000, 500, 1638, 2)
    jobs = dict(zip(("median window", "mean window", "longest window"), windows, strict=True))
    jobs["a period's report of all targets"] = period_end / product
    jobs |= {"current, of a first target": first / product, "of each further one": further / product}
    title = f"1,000 factors and 500 targets, two periods: {memory:.0f} MB, or {peak:.0f} with the results"
    table = [[job, cost * product, cost] for job, cost in jobs.items()]
    print_table(title, ["job", "CPU seconds", "products of 1,000 x 1,000 matrices"], table)


def main() -> None:
    crypto_week()
    whole_market()
    rounds = [(in_child(100, 20, 1638, 3), in_child(100, 20, 1638, 30)) for _ in range(3)]
    times = Sample(tuple(long[0][0] / short[0][0] for short, long in rounds))
    memories = Sample(tuple(long[1] / short[1] for short, long in rounds))
    print_table(
        "30 periods against 3, at 100 factors and 20 targets", ["time", "memory"], [[times, memories]]
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        with threads(1):
            market(*map(int, sys.argv[1:]))
    else:
        main()
