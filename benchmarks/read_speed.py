"""Reading and sampling 20 million ticks of 300 symbols, against pyarrow's time to read the same file.

    python -m benchmarks.read_speed [TICKS]

The files take about 1.2 GB of temporary space. Peak memory is that of a fresh process, imports included.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.harness import print_table, race, run_child, threads
from ted_stream.market.increments import Increments
from ted_stream.market.timeline import Timeline
from ted_stream.pipeline.replay import open_prices, sample
from ted_stream.sources.files import ReadOptions

SYMBOLS = [f"S{number:03}" for number in range(300)]
TICKS_A_DAY = 1_000_000
SETTINGS = {"targets": SYMBOLS[0], "every": "1min", "period": "day"}
PYARROW = {".csv": pyarrow.csv.read_csv, ".parquet": pyarrow.parquet.read_table}


def sessions(ticks: int) -> Iterator[pa.Table]:
    """Random walks in cents, traded at random nanoseconds of 6.5 hours a day."""
    random = np.random.default_rng(0)
    levels = np.log(random.uniform(20, 500, len(SYMBOLS)))
    for day, done in enumerate(range(0, ticks, TICKS_A_DAY)):
        count = min(TICKS_A_DAY, ticks - done)
        opening = np.datetime64("2025-01-06T14:30", "ns") + np.timedelta64(day, "D")
        time = opening + np.sort(random.integers(0, 23_400 * 10**9, count))
        symbol = random.integers(0, len(SYMBOLS), count)
        price = np.empty(count)
        for number in range(len(SYMBOLS)):
            rows = np.flatnonzero(symbol == number)
            path = levels[number] + np.cumsum(np.append(0, random.normal(0, 3e-4, len(rows))))
            price[rows], levels[number] = np.round(np.exp(path[1:]), 2), path[-1]
        stamps = pa.array(time, pa.timestamp("ns", "UTC"))
        yield pa.table({"time": stamps, "symbol": pa.array(SYMBOLS).take(symbol), "price": price})


def write_files(stem: Path, ticks: int) -> list[Path]:
    paths = [stem.with_suffix(".csv"), stem.with_suffix(".parquet")]
    schema = next(sessions(1)).schema
    plain = pyarrow.csv.WriteOptions(quoting_style="none")
    with (
        pyarrow.csv.CSVWriter(paths[0], schema, write_options=plain) as text,
        pyarrow.parquet.ParquetWriter(paths[1], schema) as columns,
    ):
        for table in sessions(ticks):
            text.write(table)
            columns.write(table)
    return paths


def read_and_sample(path: Path | str) -> int:
    """All of a replay but the estimator. Returns the number of increments."""
    with open_prices(path, ReadOptions(), SETTINGS) as (source, settings):
        steps = sample(source, settings, Timeline(settings.sampling, settings.factors, settings.targets))
        return sum(len(step.end) for step in steps if isinstance(step, Increments))


@contextmanager
def same_threads(count: int) -> Iterator[None]:
    before = pa.cpu_count()
    pa.set_cpu_count(count)
    try:
        with threads(count):
            yield
    finally:
        pa.set_cpu_count(before)


def speed_rows(path: Path, ticks: int) -> Iterator[list[object]]:
    if read_and_sample(path) < 380 * (ticks // TICKS_A_DAY):
        raise RuntimeError("the sampler lost increments")
    for count in sorted({1, min(pa.cpu_count(), 4)}):
        with same_threads(count):
            peers = {"pyarrow": partial(PYARROW[path.suffix], path), "ours": partial(read_and_sample, path)}
            seconds = race(peers, rounds=3, warm_up=False)
        yield [
            path.suffix[1:],
            count,
            seconds["pyarrow"],
            seconds["ours"],
            seconds["ours"] / seconds["pyarrow"],
        ]


def memory_rows(small: Path, large: Path) -> Iterator[list[object]]:
    sampling = ["-c", f"import sys, {__spec__.name} as module; module.read_and_sample(sys.argv[1])"]
    replay = ["-c", "from ted_stream.cli import main; main()", "replay", "--target", SYMBOLS[0]]
    replay += ["--every", "1min", "--period", "day"]
    for name, command in (("reading and sampling", sampling), ("whole replay", replay)):
        # The first run may compile, which takes memory of its own.
        _, few, many = (
            run_child([sys.executable, *command, path]).peak_megabytes for path in (small, small, large)
        )
        yield [large.suffix[1:], name, few, many, many / few]


def main(ticks: int = 20_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            write_files(Path(folder, "small"), ticks // 10),
            write_files(Path(folder, "large"), ticks),
        )
        print_table(
            f"Seconds for {ticks:,} ticks of {len(SYMBOLS)} symbols",
            ["file", "threads", "pyarrow reads", "ted_stream reads and samples", "ratio"],
            [row for path in large for row in speed_rows(path, ticks)],
        )
        print_table(
            "Peak memory in MB",
            ["file", "work", f"{ticks // 10:,} ticks", f"{ticks:,} ticks", "ratio"],
            [row for pair in zip(small, large, strict=True) for row in memory_rows(*pair)],
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
