"""`live` on 300 symbols against a bare websockets loop that only decodes the JSON; and its memory.

The server is a process of its own that writes ready-made Binance frames, far faster than either can read.
"""

import argparse
import asyncio
import json
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Sample, print_table

SYMBOLS = [f"S{number:03}USDT" for number in range(300)]
TARGETS = 3
INTERVALS = ("5s", "1s")  # a window of 37 increments every 166,500 messages, and every 33,300
_SECONDS_AT_ONCE = 20
_FRAME = (
    b'{"stream":"s@@@usdt@trade","data":{"e":"trade","E":#############,"s":"S@@@USDT","t":$$$$$$$$$$,'
    b'"p":"%%%%%.&&&&&&&&","q":"0.00317000","T":#############,"m":true,"M":true}}'
)


def _frames(messages: int) -> Iterator[bytes]:
    """900 trades in each second of market time, three for each symbol. Ten symbols drive the others."""
    rng, width = np.random.default_rng(0), len(SYMBOLS)
    whole = b"\x81\x7e" + len(_FRAME).to_bytes(2, "big") + _FRAME
    loadings = rng.normal(size=(10, width)) * (rng.random((10, width)) < 0.3)
    rounds, level = 3 * _SECONDS_AT_ONCE, np.zeros(width)
    for first in range(0, messages, rounds * width):
        count = np.arange(first, min(first + rounds * width, messages))
        moves = rng.normal(0, 1e-4, (rounds, width))
        path = level + np.cumsum(moves + moves[:, -10:] @ loadings, axis=0)
        level, price = path[-1], (1e11 * np.exp(path.ravel()[: len(count)])).astype(np.int64)
        text = np.tile(np.frombuffer(whole, np.uint8), (len(count), 1))
        for mark, values in (
            (b"@@@", count % width),
            (b"#" * 13, 1_736_121_600_001 + count * 10 // 9),
            (b"$" * 10, 10**9 + count // width),
            (b"%" * 5, price // 10**8),
            (b"&" * 8, price % 10**8),
        ):
            digits = values[:, None] // 10 ** np.arange(len(mark))[::-1] % 10 + ord("0")
            for place in {whole.find(mark), whole.rfind(mark)}:
                text[:, place : place + len(mark)] = digits
        yield text.tobytes()


def _serve(messages: int) -> None:
    from websockets.server import ServerProtocol

    with socket.create_server(("127.0.0.1", 0)) as listener:
        print(listener.getsockname()[1], flush=True)
        client, protocol = listener.accept()[0], ServerProtocol()
    with client:
        while not (events := protocol.events_received()):
            protocol.receive_data(client.recv(4096))
        protocol.send_response(protocol.accept(events[0]))
        client.sendall(b"".join(protocol.data_to_send()))
        for piece in _frames(messages):
            client.sendall(piece)
        protocol.send_close(1000, "end of data")
        client.sendall(b"".join(protocol.data_to_send()))
        client.shutdown(socket.SHUT_WR)
        while client.recv(1 << 16):
            pass


def _clocks() -> dict[str, float]:
    return {"seconds": time.perf_counter(), "reader": time.thread_time(), "cpu": time.process_time()}


def _since(began: dict[str, float]) -> dict[str, float]:
    return {clock: now - began[clock] for clock, now in _clocks().items()}


async def _bare(url: str) -> dict[str, object]:
    import orjson
    from websockets.asyncio.client import connect
    from websockets.exceptions import ConnectionClosedOK

    messages, began = 0, _clocks()
    async with connect(url, proxy=None, ping_interval=None) as connection:
        try:
            while True:
                orjson.loads(await connection.recv(decode=False))
                messages += 1
        except ConnectionClosedOK:
            pass
    return {"messages": messages, **_since(began)}


async def _live(url: str, every: str) -> dict[str, object]:
    """Timed from connecting until the last window is solved and the state is saved."""
    import psutil

    from ted_stream.api.live import live
    from ted_stream.estimator.events import WindowClosed
    from ted_stream.pipeline.monitor import Observer
    from ted_stream.sources.feeds.health import Health

    health, process = Health(), psutil.Process()
    memory: list[tuple[int, float]] = []
    behind: list[
        float
    ] = []  # windows' worth of messages read and not yet estimated, just before each is solved
    messages_a_row = 900 * int(every.removesuffix("s"))

    class Probe(Observer):
        def notify(self, event: object) -> None:
            if isinstance(event, WindowClosed):
                memory.append((health.messages, process.memory_info().rss / 1e6))
                behind.append((health.messages / messages_a_row - event.start) / 37)

    began = _clocks()
    with TemporaryDirectory() as state:
        await live(
            "binance", SYMBOLS[:TARGETS], factors=SYMBOLS[TARGETS:], url=url, every=every, period=1440,
            state=state, health=health, observers={"probe": Probe()},
        )  # fmt: skip
    assert health.ticks == health.messages and not health.late, health.snapshot()
    return {"messages": health.messages, "memory": memory, "behind": max(behind), **_since(began)}


@contextmanager
def _server(messages: int) -> Iterator[str]:
    command = [sys.executable, "-m", "benchmarks.live_speed", "--role", "serve", "--messages", str(messages)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            yield f"ws://127.0.0.1:{int(server.stdout.readline())}"
        finally:
            server.kill()


def _client(role: str, messages: int) -> None:
    for count in (100_000, messages):  # the first loads the kernels
        with _server(count) as url:
            result = asyncio.run(
                _bare(url) if role == "bare" else _live(url, role if count == messages else "1s")
            )
    print(json.dumps(result))


def main(messages: int = 5_000_000, rounds: int = 2) -> None:
    results: dict[str, list[dict]] = {role: [] for role in ("bare", *INTERVALS)}
    for _ in range(rounds):
        for role, runs in results.items():
            command = [sys.executable, "-m", "benchmarks.live_speed", "--role", role]
            runs.append(json.loads(subprocess.check_output([*command, "--messages", str(messages)])))
            assert runs[-1]["messages"] == messages

    def rate(role: str, clock: str) -> Sample:
        return Sample(tuple(messages / run[clock] for run in results[role]))

    clocks = {"seconds": "wall time", "reader": "reader's CPU time", "cpu": "CPU time of all threads"}
    print_table(
        f"{messages:,} Binance trades of {len(SYMBOLS)} symbols, {TARGETS} of them targets, with --state. "
        f"The bare loop takes {rate('bare', 'seconds')} a second",
        [
            "--every",
            "windows",
            "most windows behind",
            "messages a second",
            *(f"live / bare, {name}" for name in clocks.values()),
        ],
        [
            [
                every,
                len(results[every][0]["memory"]),
                max(run["behind"] for run in results[every]),
                rate(every, "seconds"),
            ]
            + [rate(every, clock) / rate("bare", clock) for clock in clocks]
            for every in INTERVALS
        ],
    )
    memory = np.array(results[INTERVALS[-1]][-1]["memory"])
    fifths = np.minimum(memory[:, 0] * 5 // messages, 4)
    print_table(
        f"Resident memory of live at --every {INTERVALS[-1]}",
        ["messages, up to", "windows solved", "peak MB"],
        [
            [
                f"{(fifth + 1) * messages // 5:,}",
                int((fifths == fifth).sum()),
                memory[fifths == fifth, 1].max(),
            ]
            for fifth in map(int, np.unique(fifths))
        ],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=5_000_000)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--role", choices=["serve", "bare", *INTERVALS], help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.role == "serve":
        _serve(given.messages)
    elif given.role:
        _client(given.role, given.messages)
    else:
        main(given.messages, given.rounds)
