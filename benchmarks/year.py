"""A simulated year of `live`, with listings, delistings, false stamps, outages, rotation and kills.

Each month drops a factor that has stopped trading and adds a new one, with `update_symbols`. The output must
equal that of replays that are never interrupted, make the same changes and see only the true ticks.
"""

import argparse
import asyncio
import logging
import multiprocessing
import os
import random
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import ted_stream as ts
from benchmarks.harness import print_table

FACTORS, BARS_A_DAY, ZONE = 5, 79, "America/New_York"
_RUN = {"every": "5min", "period": "week", "tz": ZONE, "threads": 1}
_FALSE_LEADS = [pd.Timedelta(days=days).value for days in (30, 365, 3650)]


class Year:
    """The bars that arrived, and the symbols and rows of each month."""

    def __init__(self, seed: int, months: int) -> None:
        rng = np.random.default_rng(seed)
        days = pd.bdate_range("2025-01-01", pd.Timestamp("2024-12-31") + pd.offsets.MonthEnd(months))
        times = days.repeat(BARS_A_DAY) + np.tile(pd.timedelta_range("9.5h", "16h", freq="5min"), len(days))
        times = times.tz_localize(ZONE)
        names = [f"F{number}" for number in range(FACTORS + months)]
        x = rng.normal(0, 1e-3, (len(times), len(names))) + rng.normal(0, 5e-4, (len(times), 1))
        y = x[:, :2] @ [[1.5, 0.3], [-0.5, 1.0]] + rng.normal(0, 5e-4, (len(times), 2))
        prices = pd.DataFrame(100 * np.exp(np.hstack([x, y]).cumsum(0)), times, [*names, "Y", "Z"])
        arrived = np.ones(len(times), bool)
        for first in rng.integers(len(times), size=2 * months):
            arrived[first : first + rng.choice([3, 20, 250])] = False
        self.outages = int(np.count_nonzero(np.diff(arrived.astype(int)) < 0))
        self.prices, self.months = prices[arrived].copy(), []
        for month in range(months):
            rows = np.flatnonzero(self.prices.index.month == month + 1)
            factors = [*names[:2], *names[2 + month : FACTORS + month]]
            self.prices.iloc[rows[-400] :, 2 + month] = np.nan  # delisted a week before it is dropped
            targets = ["Y", "Z"][: 1 + month % 3 // 2]
            # Each run is first sent again the day before it, as a feed that resends would.
            self.months.append((factors, targets, range(max(rows[0] - BARS_A_DAY, 0), rows[-1] + 1)))
        self.stamps = self.prices.index.as_unit("ns").asi8.tolist()
        self._values = self.prices.to_numpy().tolist()

    def frame(self, row: int, lead: int = 0) -> list[dict]:
        pairs = zip(self.prices.columns, self._values[row], strict=True)
        stamp = self.stamps[row] + lead
        return [{"symbol": name, "time": stamp, "price": price} for name, price in pairs if price > 0]


def _forked(work: Callable[[], object]) -> int | None:
    process = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    process.start()
    process.join(300)
    return process.exitcode


def _live(ticks: Iterator[list[dict]], factors: list[str], targets: list[str], **options: object) -> None:
    asyncio.run(ts.live(ticks, targets, factors=factors, **_RUN, **options))


def _files(folder: Path) -> dict[str, object]:
    files = {"state": "state", "out": "betas.csv", "alerts_out": "alerts.jsonl", "report": "report.html"}
    return {option: folder / name for option, name in files.items()} | {"update_symbols": True}


def _life(year: Year, month: int, fresh: int, doomed: int | None, folder: Path, seed: float) -> None:
    """Rows from `fresh` on have their mishaps. The process is killed a random while after row `doomed`."""
    rng, (factors, targets, rows) = random.Random(seed), year.months[month]

    def ticks() -> Iterator[list[dict]]:
        false = rng.randrange(fresh, (doomed or rows.stop - 10) + 1) if fresh < rows.stop - 10 else None
        for row in rows:
            if row == false:
                yield year.frame(row, rng.choice(_FALSE_LEADS))
                time.sleep(1.2 if rng.random() < 0.1 else 0.06)
                if (recording := folder / "ticks.csv").exists() and rng.random() < 0.3:
                    recording.rename(folder / f"ticks.{time.time_ns()}.csv")
            if row == doomed:
                threading.Timer(0.3 * rng.random(), os.kill, (os.getpid(), signal.SIGKILL)).start()
            if doomed is not None and row >= doomed:
                time.sleep(0.02)
            yield year.frame(row)
        time.sleep(0 if doomed is None else 10)

    _live(ticks(), factors, targets, record=folder / "ticks.csv", **_files(folder))


def _memory(year: Year, folder: Path) -> None:
    """One process through the whole year, noting its resident memory at each period's end."""
    health, sizes = ts.Health(), []

    class Gauge(ts.Observer):
        def notify(self, event: object) -> None:
            if isinstance(event, ts.PeriodReport):
                sizes.append(
                    int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
                )

    def ticks() -> Iterator[list[dict]]:
        for row in range(len(year.stamps)):
            while row > 500 and ((health.time or 0) < year.stamps[row - 500] or health.queue > 500):
                time.sleep(0.01)
            yield year.frame(row)

    _live(ticks(), *year.months[0][:2], health=health, observers={"gauge": Gauge()}, **_files(folder))
    np.save(folder / "sizes.npy", sizes)


def _recorded(folder: Path) -> set[tuple[int, str]]:
    ticks = pd.concat(map(pd.read_csv, folder.glob("ticks*.csv")))
    return set(ticks.query("price > 0")[["time", "symbol"]].itertuples(index=False, name=None))


def main(kills: int = 200, months: int = 12, seed: int = 0) -> None:
    logging.getLogger("ted_stream").setLevel(logging.ERROR)
    year, rng, killed, arrived = Year(seed, months), random.Random(seed), 0, set()
    with TemporaryDirectory() as scratch:
        unbroken, broken, whole = folders = [Path(scratch, name) for name in ("unbroken", "broken", "whole")]
        for folder in folders:
            folder.mkdir()
        _live(map(year.frame, range(100)), *year.months[0][:2])  # loads all that the forks will need
        for factors, targets, rows in year.months:
            prices = year.prices.iloc[rows][factors + targets]
            ts.replay(prices, targets, factors=factors, **_RUN, **_files(unbroken))
            new = (
                prices[(BARS_A_DAY - 1) * bool(rows.start) :].stack().dropna().index
            )  # from the open interval
            arrived |= {(stamp.value, name) for stamp, name in new}
        for month, (_, _, rows) in enumerate(year.months):
            count, fresh = (
                kills * (month + 1) // months - kills * month // months,
                rows.start + 2 * BARS_A_DAY,
            )
            for doomed in [*sorted(rng.sample(range(fresh, rows.stop - 30), count)), None]:
                arguments = year, month, min(fresh, doomed or fresh), doomed, broken, rng.random()
                status = _forked(lambda arguments=arguments: _life(*arguments))
                assert status == (0 if doomed is None else -signal.SIGKILL), f"a life ended with {status}"
                killed, fresh = killed + (doomed is not None), doomed or fresh
        assert _forked(lambda: _memory(year, whole)) == 0
        same = {
            name: (broken / name).read_bytes() == (unbroken / name).read_bytes()
            for name in ("betas.csv", "alerts.jsonl")
        }
        same["recordings"] = _recorded(broken) == arrived
        table, sizes = pd.read_csv(unbroken / "betas.csv"), np.load(whole / "sizes.npy") / 2**20
        rotations = len(list(broken.glob("ticks.*.csv")))
    periods = table.groupby("period_start")["complete"].all()
    print_table(
        f"{months} months of live, seed {seed}",
        ["", "result"],
        [
            ["kills, outages, rotations", f"{killed}, {year.outages}, {rotations}"],
            ["periods, and those marked incomplete", f"{len(periods)}, {(~periods).sum()}"],
            ["mean beta on F0 (truth 1.5)", table.query("target == 'Y' and factor == 'F0'")["beta"].mean()],
            ["--out equals the unbroken run's, byte for byte", same["betas.csv"]],
            ["so does --alerts-out", same["alerts.jsonl"]],
            ["the recordings hold every true tick and no false one", same["recordings"]],
            ["MB resident after each quarter", ", ".join(f"{q[-1]:.0f}" for q in np.array_split(sizes, 4))],
        ],
    )
    if not all(same.values()):
        raise SystemExit("the soak failed")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("kills", 200), ("months", 12), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    main(**vars(parser.parse_args()))
