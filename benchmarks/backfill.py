"""The unit costs of a backfill at 1,000 factors, and what they come to for 5,000 targets over ten years.

Costs are CPU seconds on one thread. A run with few targets and one with many separate what all targets
share, which every Dask worker repeats, from what each target adds.
"""

import pickle
import time

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, threads
from ted_stream.market.increments import Increments
from ted_stream.market.periods import PeriodEnd, Step
from ted_stream.market.sampler import Sampler
from ted_stream.market.ticks import TickBatch
from ted_stream.market.timeline import Timeline
from ted_stream.outputs.tables.betas import BETAS
from ted_stream.pipeline.backend import LocalBackend
from ted_stream.pipeline.events import PeriodReport
from ted_stream.pipeline.settings import Settings

FACTORS, FEW, MANY = 1000, 1, 101
MARKET_TARGETS, MARKET_MONTHS = 5000, 120


def settings(targets: int) -> Settings:
    names = {"factors": [f"x{j}" for j in range(FACTORS)], "targets": [f"y{j}" for j in range(targets)]}
    return Settings.parse(**names, every="5min", period="month", calendar="XNYS")


def bars() -> TickBatch:
    """Two months of five-minute bars: a market, 20 sectors, and targets with five factors each."""
    rng = np.random.default_rng(0)
    grid = pd.date_range("2025-03-01", "2025-05-01", freq="5min", tz="America/New_York", unit="ns")
    grid = grid[grid.indexer_between_time("09:30", "16:00")]
    grid = grid[grid.day_of_week < 5].asi8
    sectors = rng.standard_normal((len(grid), 20))[:, np.arange(FACTORS) % 20]
    x = 0.6 * rng.standard_normal((len(grid), 1)) + 0.5 * sectors + 0.6 * rng.standard_normal(sectors.shape)
    y = x[:, rng.integers(FACTORS, size=(MANY, 5))].mean(axis=2) + 0.5 * rng.standard_normal((len(x), MANY))
    prices = 100 * np.exp(1e-3 * np.hstack([x, y]).cumsum(axis=0))
    symbols = np.arange(prices.shape[1], dtype=np.int32)
    return TickBatch(np.repeat(grid, len(symbols)), np.tile(symbols, len(grid)), prices.ravel())


def sampled(ticks: TickBatch) -> list[Step]:
    wanted = settings(MANY)
    sampler = Sampler(wanted.sampling, len(wanted.symbols))
    timeline = Timeline(wanted.sampling, wanted.factors, wanted.targets)
    return [
        step for samples in [*sampler.push(ticks), *sampler.finish()] for step in timeline.update(samples)[0]
    ]


def second_month(steps: list[Step], targets: int) -> tuple[float, int, PeriodReport]:
    """CPU seconds, bytes of state that travel with a month, and its report. The first month warms up."""
    width = FACTORS + targets
    steps = [
        Increments(s.start, s.end, s.values[:, :width]) if isinstance(s, Increments) else s for s in steps
    ]
    cut = 1 + next(i for i, step in enumerate(steps) if isinstance(step, PeriodEnd))
    engine = LocalBackend(settings(targets))
    list(engine.run(steps[:cut]))
    started = time.process_time()
    *_, (_, report) = engine.run(steps[cut:])
    seconds = time.process_time() - started
    assert isinstance(report, PeriodReport)
    return seconds, len(pickle.dumps(engine.state()["stream"]["method"])), report


def main() -> None:
    ticks = bars()
    sampled(ticks)
    started = time.process_time()
    steps = sampled(ticks)
    sampling = (time.process_time() - started) / 2 / (FACTORS + MANY)
    with threads(1):
        (few, few_bytes, _), (many, many_bytes, report) = (
            second_month(steps, count) for count in (FEW, MANY)
        )
    each, each_bytes = (many - few) / (MANY - FEW), (many_bytes - few_bytes) / (MANY - FEW)
    started = time.process_time()
    csv_bytes = sum(map(len, BETAS.as_csv(BETAS.rows(report, None)))) / MANY
    writing = (time.process_time() - started) / MANY

    months, target_months = MARKET_MONTHS, MARKET_TARGETS * MARKET_MONTHS
    rows = [
        ("sampling, a symbol", "CPU s", sampling, sampling * (MARKET_TARGETS + FACTORS) * months),
        ("shared by a worker's targets", "CPU s", few - each, (few - each) * months),
        ("a target", "CPU s", each, each * target_months),
        ("writing a target's rows as CSV", "CPU s", writing, writing * target_months),
        ("a target's rows as CSV", "MB", csv_bytes / 1e6, csv_bytes / 1e6 * target_months),
        ("state sent each way, a worker", "MB", few_bytes / 1e6, few_bytes / 1e6 * months),
        ("state sent each way, a target", "MB", each_bytes / 1e6, each_bytes / 1e6 * target_months),
    ]
    title = f"A month of {report.rows:,} five-minute increments of {FACTORS:,} factors"
    print_table(title, ["cost", "unit", "a month", f"{MARKET_TARGETS:,} targets, {months} months"], rows)


if __name__ == "__main__":
    main()
