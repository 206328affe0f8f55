"""How soon the command line answers: --help, a small replay, and the first replay after installing.

`--against FOLDER` times another copy of the package too, such as an earlier release.
"""

import argparse
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, race

PEER = "import pandas, pyarrow, numba"


def write_prices(path: Path) -> None:
    """Two days of five-minute prices of ten factors and a target."""
    rng = np.random.default_rng(0)
    x = rng.normal(0, 1e-3, (577, 10))
    moves = np.column_stack([x, 1.5 * x[:, 0] + rng.normal(0, 5e-4, len(x))])
    times = pd.date_range("2025-01-06", periods=len(x), freq="5min", tz="UTC", name="time")
    pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), times, [*"ABCDEFGHIJ", "Y"]).to_csv(path)


def main(against: Path | None = None) -> None:
    copies = {"": Path(__file__).parents[1]} | ({f", {against.name}": against} if against else {})
    with TemporaryDirectory() as scratch:
        write_prices(prices := Path(scratch) / "prices.csv")
        replay = ["-m", "ted_stream", "replay", str(prices), "--target", "Y", "--period", "day"]

        def run(arguments: list[str], copy: str = "") -> None:
            """As after an install, which leaves bytecode but no kernels, and with all cores."""
            env = os.environ | {
                "PYTHONPATH": str(copies[copy]),
                "NUMBA_CACHE_DIR": f"{scratch}/kernels{copy}",
            }
            env |= {"PYTHONDONTWRITEBYTECODE": "", "TED_STREAM_THREADS": ""}
            subprocess.run(
                [sys.executable, *arguments], cwd=scratch, env=env, check=True, capture_output=True
            )

        def run_afresh(copy: str) -> None:
            shutil.rmtree(f"{scratch}/kernels{copy}", ignore_errors=True)
            run(replay, copy)

        afresh = {f"the first replay{copy}": partial(run_afresh, copy) for copy in copies}
        first = race(afresh, rounds=3, warm_up=False)
        later = {PEER: partial(run, ["-c", PEER]), "--help": partial(run, ["-m", "ted_stream", "--help"])}
        seconds = race(
            later | {f"a small replay{copy}": partial(run, replay, copy) for copy in copies}, rounds=7
        )
    rows = [(name, each, each / seconds[PEER]) for name, each in seconds.items()]
    rows += [(name, each, each / seconds[PEER].median) for name, each in first.items()]
    print_table("A fresh process", ["command", "seconds", "times those imports"], rows)
    if against:
        ours, theirs = first.values()
        print_table(f"Against {against.name}", ["share of its first replay's time"], [[ours / theirs]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path)
    main(parser.parse_args().against)
