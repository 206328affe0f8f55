"""Kill `ted-stream live` at random moments, and compare its output with that of an unbroken run.

The server is `ted-stream serve` as the JSON feed, which resends from the time that the client has journalled.
Each life of `live` is forked from a process that has loaded everything, so that kills fall on its work.
"""

import argparse
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import print_table

FACTORS = 8
_SAMPLING = ["--target", "y", "--every", "30s", "--period", "2h"]
_SPEED = 3600  # a period in two seconds
_LONGEST_WAIT = 600


@contextmanager
def _server(days: int, speed: str) -> Iterator[list[str]]:
    command = [sys.executable, "-m", "ted_stream", "serve", "--simulate", str(FACTORS), "--days", str(days)]
    command += ["--feed", "json", "--port", "0", "--speed", speed]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            url = server.stdout.readline().strip()
            assert url.startswith("ws://127.0.0.1:"), "the server did not start"
            yield ["--feed", "json", "--url", url]
        finally:
            server.kill()


def _command(arguments: list[str], log: Path) -> None:
    from ted_stream.cli import main

    with log.open("a", buffering=1) as sys.stdout:
        sys.stderr = sys.stdout
        main(arguments)


def _start(folder: Path, arguments: list[str]) -> multiprocessing.Process:
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["ted_stream.cli.commands.live", "ted_stream.cli.live_view", "ted_stream.pipeline.live.session"]
    )
    process = context.Process(target=_command, args=(arguments, folder / "log"), daemon=True)
    process.start()
    return process


def live(folder: Path, feed: list[str]) -> multiprocessing.Process:
    factors = ",".join(f"x{number + 1}" for number in range(FACTORS))
    arguments = ["live", *feed, "--factors", factors, *_SAMPLING, "--lateness", "1min"]
    for flag, name in (("--state", "state"), ("--out", "betas.csv"), ("--record", "ticks.csv")):
        arguments += [flag, str(folder / name)]
    return _start(folder, arguments)


def finish(folder: Path, process: multiprocessing.Process) -> None:
    process.join(_LONGEST_WAIT)
    assert process.exitcode == 0, (folder / "log").read_text()[-2000:]


def replay(folder: Path, name: str) -> bytes:
    """The table that the folder's file of ticks gives."""
    out = folder / "replayed.csv"
    finish(folder, _start(folder, ["replay", str(folder / name), *_SAMPLING, "--out", str(out)]))
    return out.read_bytes()


def _stamp(path: Path) -> int:
    return path.stat().st_mtime_ns if path.exists() else 0


def kill(folder: Path, feed: list[str], rng: random.Random) -> str:
    """One life, ended a random while after it has done something."""
    moment, sign, longest = rng.choice(
        [
            ("after taking the lock", "state/lock", 0.5),
            ("after recording a tick", "ticks.csv", 0.3),
            ("after writing a checkpoint", "state/checkpoint.zip", 0.3),
            ("after writing a period", "betas.csv", 1.0),
        ]
    )
    before, deadline = _stamp(folder / sign), time.monotonic() + _LONGEST_WAIT
    process = live(folder, feed)
    while _stamp(folder / sign) == before and process.is_alive() and time.monotonic() < deadline:
        time.sleep(0.002)
    time.sleep(longest * rng.random() ** 3)  # often at once, in the middle of what it was doing
    if process.is_alive():
        os.kill(process.pid, signal.SIGKILL)
    process.join()
    assert process.exitcode == -signal.SIGKILL, (folder / "log").read_text()[-2000:]
    return moment


def main(kills: int = 100, seed: int = 0) -> None:
    rng, days = random.Random(seed), 4 + kills // 2
    with TemporaryDirectory() as scratch, _server(days, "inf") as fast:
        unbroken, broken = Path(scratch, "unbroken"), Path(scratch, "broken")
        for folder in (unbroken, broken):
            folder.mkdir()
        finish(unbroken, live(unbroken, fast))
        with _server(days, str(_SPEED)) as paced:
            moments = Counter(kill(broken, paced, rng) for _ in range(kills))
        written = (broken / "betas.csv").read_bytes() if (broken / "betas.csv").exists() else b""
        finish(broken, live(broken, fast))
        expected = (unbroken / "betas.csv").read_bytes()
        same = [(broken / "betas.csv").read_bytes() == expected, replay(broken, "ticks.csv") == expected]
    print_table(
        f"live under kill -9, seed {seed}",
        ["", "result"],
        [
            *([f"kills {moment}", count] for moment, count in sorted(moments.items())),
            ["periods written between kills", written.count(b"\n") // FACTORS],
            ["periods in all", expected.count(b"\n") // FACTORS],
            ["output equals the unbroken run's, byte for byte", same[0]],
            ["so does the replay of its recording", same[1]],
        ],
    )
    if not all(same):
        raise SystemExit("the soak failed")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
