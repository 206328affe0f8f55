"""What the benchmarks share: timing peers side by side, tables, the real data and peak memory."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Sample:
    """A figure measured once a round. `slow / fast` pairs the rounds; `sample * number` rescales."""

    values: tuple[float, ...]

    @property
    def median(self) -> float:
        return median(self.values)

    def __truediv__(self, other: "Sample | float") -> "Sample":
        if isinstance(other, Sample):
            return Sample(tuple(a / b for a, b in zip(self.values, other.values, strict=True)))
        return self * (1 / other)

    def __sub__(self, other: "Sample") -> "Sample":
        return Sample(tuple(a - b for a, b in zip(self.values, other.values, strict=True)))

    def __mul__(self, factor: float) -> "Sample":
        return Sample(tuple(value * factor for value in self.values))

    def __str__(self) -> str:
        return f"{figure(self.median)} ({figure(min(self.values))} to {figure(max(self.values))})"


def race(
    peers: Mapping[str, Callable[[], object]],
    *,
    rounds: int = 5,
    clock: Callable[[], float] = time.perf_counter,
    warm_up: bool = True,
) -> dict[str, Sample]:
    """Seconds per call of each peer. They take turns, so that a busy spell on the machine slows all alike.

    A first, untimed call leaves out compiling. A quick peer is repeated until its turn has lasted 0.2 s.
    """
    if warm_up:
        for peer in peers.values():
            peer()
    seconds: dict[str, list[float]] = {name: [] for name in peers}
    for _ in range(rounds):
        for name, peer in peers.items():
            calls, started, until = 0, clock(), time.perf_counter() + 0.2
            while calls == 0 or time.perf_counter() < until:
                peer()
                calls += 1
            seconds[name].append((clock() - started) / calls)
    return {name: Sample(tuple(values)) for name, values in seconds.items()}


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Give ted_stream `count` threads, and BLAS one."""
    from ted_stream.threads import get_threads, set_threads, single_threaded_blas

    before = get_threads()
    set_threads(count)
    try:
        with single_threaded_blas():
            yield
    finally:
        set_threads(before)


def figure(value: object) -> str:
    """A table cell. Floats keep three significant digits, or all of those before the point."""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table that also lines up on a terminal."""
    cells = [list(header), *([figure(value) for value in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def find_data(name: str = "") -> Path | None:
    """A file or folder of the real market data; or None, after saying why its benchmark is skipped."""
    path = Path(os.environ.get("TED_STREAM_DATA", Path(__file__).parents[2] / "shared" / "data")) / name
    if path.exists():
        return path
    print(f"skipped: {name or 'the market data'} not found; set TED_STREAM_DATA to the market data folder")
    return None


def panel_increments(name: str, rows: int | None = None) -> "pd.DataFrame | None":
    """The first `rows` one-bar log returns of a panel such as "crypto_2025"; None if it is absent.

    Nights are left out, and so are symbols that never move or miss over 1% of the rows. Other holes are 0.
    """
    import numpy as np
    import pandas as pd

    if (path := find_data(f"panels/{name}.parquet")) is None:
        return None
    prices = pd.read_parquet(path)
    if "time" in prices:
        prices = prices.set_index("time")
    gaps = prices.index.to_series().diff()
    increments = np.log(prices.astype(float)).diff()[gaps == gaps.min()].iloc[:rows]
    return increments.loc[:, increments.any() & (increments.isna().mean() <= 0.01)].fillna(0.0)


# A process starts with its parent's peak memory on record, so a small go-between starts the command.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:])
print(f"\\n{time.perf_counter() - started} {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss}", end="")
sys.exit(code)
"""


@dataclass(frozen=True)
class Child:
    """What a finished process cost, and its standard output."""

    seconds: float
    peak_megabytes: float
    output: str


def run_child(command: Sequence[str | Path], env: Mapping[str, str] | None = None) -> Child:
    """Run a command, with `env` added to the environment. Raises if it fails."""
    measured = [sys.executable, "-S", "-c", _MEASURE, *map(str, command)]
    done = subprocess.run(measured, env={**os.environ, **(env or {})}, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} exited with status {done.returncode}:\n{done.stderr}")
    output, _, costs = done.stdout.rpartition("\n")
    seconds, peak = map(float, costs.split())
    return Child(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, output)


def describe_machine() -> str:
    """The hardware and versions, to stand beside the figures."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "highspy"))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}"
