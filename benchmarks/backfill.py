"""A whole market backfilled for real: three months of bars of 1,000 factors, on two Dask workers.

The run goes from a Parquet file to a Parquet file for each period, with `held_only` and `risk`. One worker is
killed in the second month. `--targets` takes several sizes, to show how the cost grows.
"""

import argparse
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil

import ted_stream as ts
from benchmarks.harness import print_table, threads
from ted_stream.market.hours import Hours
from ted_stream.pipeline.cluster import connect

WORKERS, HELD, ZONE = 2, 5, "America/New_York"
_KILLED_AFTER = 0.1  # of the first month's time, into the second


def write_market(path: Path, factors: int, targets: int, every: str) -> pd.DataFrame:
    """A market, 20 sectors, and targets with five factors each. Returns their true betas that are not 0."""
    rng = np.random.default_rng(0)
    sessions = Hours(ZONE, "XNYS").sessions(
        pd.Timestamp("2025-03-01").date(), pd.Timestamp("2025-05-31").date()
    )
    step = pd.Timedelta(every).value
    grid = np.concatenate(
        [np.arange(opens + step, closes + 1, step) for opens, closes in zip(*sessions, strict=True)]
    )
    sectors = rng.standard_normal((len(grid), 20))[:, np.arange(factors) % 20]
    x = 0.6 * rng.standard_normal((len(grid), 1)) + 0.5 * sectors + 0.6 * rng.standard_normal(sectors.shape)
    held = np.array([rng.choice(factors, HELD, replace=False) for _ in range(targets)])
    y = sum(x[:, each] for each in held.T) / HELD + 0.5 * rng.standard_normal((len(x), targets))
    names = np.array([f"x{j}" for j in range(factors)] + [f"y{j}" for j in range(targets)])
    times = pd.to_datetime(grid, utc=True).rename("time")
    pd.DataFrame(100 * np.exp(1e-3 * np.hstack([x, y]).cumsum(axis=0)), times, names).to_parquet(path)
    return pd.DataFrame({"target": names[factors:].repeat(HELD), "factor": names[held.ravel()]})


class Watch(ts.Observer):
    """Follows the memory and CPU time of this process and its workers, and kills one of them."""

    periods_only = True

    def __init__(self, victim: int) -> None:
        self.peak, self.killed = 0, False
        self._victim, self._cpu, self._over = psutil.Process(victim), {}, threading.Event()
        self._me = psutil.Process()
        self.marks = [self._look()]  # wall time, the client's CPU time and the workers', as each month ends
        threading.Thread(target=self._follow, daemon=True).start()

    def notify(self, event: object) -> None:
        if isinstance(event, ts.PeriodReport):
            self.marks.append(self._look())
            print(
                f"month {event.index + 1}: {np.diff(self.marks, axis=0)[-1].round()}, {self.peak / 1e9:.1f} GB",
                flush=True,
            )
            if len(self.marks) == 2:
                threading.Timer(_KILLED_AFTER * (self.marks[1][0] - self.marks[0][0]), self._kill).start()

    def close(self, failed: bool) -> None:
        self._over.set()

    def _kill(self) -> None:
        self._victim.kill()
        self.killed = not self._over.is_set()

    def _follow(self) -> None:
        while not self._over.wait(0.5):
            self._look()

    def _look(self) -> tuple[float, float, float]:
        memory = self._me.memory_info().rss
        for child in self._me.children(recursive=True):
            with suppress(psutil.Error):
                memory += child.memory_info().rss
                self._cpu[child.pid] = sum(child.cpu_times()[:2])
        self.peak = max(self.peak, memory)
        return time.perf_counter(), time.process_time(), sum(self._cpu.copy().values())


def backfill(folder: Path, factors: int, targets: int, every: str, saves: bool) -> list[object]:
    truth = write_market(folder / "prices.parquet", factors, targets, every)
    with threads(WORKERS), connect("local", targets) as client:
        watch = Watch(min(client.run(os.getpid).values()))
        ts.replay(
            folder / "prices.parquet", list(truth["target"].unique()), every=every, calendar="XNYS",
            cluster=client, out=folder / "betas" / "{period}.parquet", held_only=True, risk=folder / "risk.parquet",
            state=folder / "state" if saves else None, observers={"watch": watch},
        )  # fmt: skip
        seconds = time.perf_counter() - watch.marks[0][0]
    betas, months = pd.read_parquet(folder / "betas"), np.diff(watch.marks, axis=0)
    assert watch.killed and len(months) == 3 and betas["complete"].all()
    assert not betas.duplicated(["period_start", "target", "factor"]).any()
    assert pd.read_parquet(folder / "risk.parquet")["r2"].count() == 3 * targets
    found = truth.merge(betas)["beta"]
    written = sum(path.stat().st_size for path in (folder / "betas").iterdir())
    costs = [seconds, months[:, 1:].sum(), watch.peak / 1e9, *months[-1], written / 1e6]
    return [f"{targets:,}", *costs, len(found) / (3 * len(truth)), found.mean()]


def main(
    targets: tuple[int, ...] = (500, 5000), factors: int = 1000, every: str = "5min", state: bool = False
) -> None:
    header = [
        "targets",
        "seconds",
        "CPU s",
        "peak GB",
        "third month, s",
        "its client's CPU s",
        "its workers' CPU s",
    ]
    header += ["MB written", "true factors held", f"their mean beta (true {1 / HELD})"]
    rows = []
    for count in targets:
        with TemporaryDirectory() as folder:
            rows.append(backfill(Path(folder), factors, count, every, state))
    print_table(
        f"Three months of {every} bars of {factors:,} factors on {WORKERS} workers, one killed", header, rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", type=int, nargs="+", default=[500, 5000])
    parser.add_argument("--factors", type=int, default=1000)
    parser.add_argument("--every", default="5min")
    parser.add_argument("--state", action="store_true", help="keep a state, whose windows travel too")
    main(**vars(parser.parse_args()))
