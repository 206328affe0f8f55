"""Kill `ted-stream live --feed kafka` at random moments, and compare its output with a replay of the ticks.

The broker is librdkafka's own, on loopback. Of the topic's four partitions one stays empty. The ticks are
written at an even pace, two periods for each life of `live` and also while it is dead, so there are backlogs.
"""

import argparse
import random
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import orjson
import pandas as pd
from confluent_kafka import Producer

from benchmarks.harness import print_table
from benchmarks.soak import FACTORS, finish, kill, live, replay

_TICKS_A_PERIOD = 1800  # of two hours, over all symbols
_SECONDS_A_PERIOD = 2.0


def _ticks(periods: int, seed: int) -> pd.DataFrame:
    """Symbols trade at random times, so that intervals without a tick come too."""
    rng, count = np.random.default_rng(seed), periods * _TICKS_A_PERIOD + 50
    moves = rng.normal(0, 2e-4, (count, FACTORS + 1))
    moves[:, -1] += 1.5 * moves[:, 0] - 0.5 * moves[:, 2]
    names = np.array([*(f"x{number + 1}" for number in range(FACTORS)), "y"])
    column = rng.integers(FACTORS + 1, size=count)
    stamps = pd.Timestamp("2025-01-06", tz="UTC").value + (np.arange(count) * 4 + 1) * 10**9
    prices = 100 * np.exp(moves.cumsum(0))[np.arange(count), column]
    return pd.DataFrame({"time": stamps, "symbol": names[column], "price": prices, "partition": column % 3})


@contextmanager
def _topic(ticks: pd.DataFrame, allowed: threading.Semaphore, hurry: threading.Event) -> Iterator[str]:
    producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = producer.list_topics("ticks", timeout=30).brokers.values()

    def write() -> None:
        for number, tick in enumerate(ticks.to_dict("records")):
            if number % _TICKS_A_PERIOD == 0:
                allowed.acquire()
            producer.produce("ticks", partition=tick.pop("partition"), value=orjson.dumps(tick))
            if number % 45 == 44:
                producer.flush()
                hurry.wait(45 * _SECONDS_A_PERIOD / _TICKS_A_PERIOD)
        producer.flush()

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield f"kafka://127.0.0.1:{broker.port}/ticks?start=earliest"
    finally:
        hurry.set()
        allowed.release(len(ticks))
        writer.join()


def main(kills: int = 20, seed: int = 0) -> None:
    rng, periods, hurry = random.Random(seed), 4 + 2 * kills, threading.Event()
    ticks, allowed, moments = _ticks(periods, seed), threading.Semaphore(2), Counter()
    with TemporaryDirectory() as scratch, _topic(ticks, allowed, hurry) as url:
        folder, began = Path(scratch), time.monotonic()
        feed = ["--feed", "kafka", "--url", url, "--periods", str(periods)]
        for _ in range(kills):
            allowed.release(2)
            moments[kill(folder, feed, rng)] += 1
        written = (folder / "betas.csv").read_bytes() if (folder / "betas.csv").exists() else b""
        hurry.set()
        allowed.release(periods)
        finish(folder, live(folder, feed))
        sent = ticks.drop(columns="partition").iloc[: periods * _TICKS_A_PERIOD]
        sent.to_csv(folder / "sent.csv", index=False)
        expected, recorded = (
            replay(folder, "sent.csv"),
            pd.read_csv(folder / "ticks.csv"),
        )
        same = [
            (folder / "betas.csv").read_bytes() == expected,
            recorded[["time", "symbol"]].equals(sent[["time", "symbol"]]),
        ]
    print_table(
        f"Kafka under kill -9, seed {seed}, {time.monotonic() - began:.0f} s",
        ["", "result"],
        [
            *([f"kills {moment}", count] for moment, count in sorted(moments.items())),
            ["periods written between kills", written.count(b"\n") // FACTORS],
            ["periods in all", periods],
            ["ticks sent", len(sent)],
            ["ticks recorded", len(recorded)],
            ["output equals the replay's, byte for byte", same[0]],
            ["the recording holds each tick once, and no outage", same[1]],
        ],
    )
    if not all(same):
        raise SystemExit("Kafka lost or repeated something")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
