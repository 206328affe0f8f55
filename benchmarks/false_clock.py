"""On the machine's clock: what one false frame costs, and how soon /healthz fails when no tick counts."""

import asyncio
import logging
import math
import random
import time
import urllib.error
import urllib.request
from collections.abc import AsyncIterator, Callable

import ted_stream as ts
from benchmarks.harness import print_table

_STEP, _YEAR, _SOUND_BARS, _LATER_BARS = 100, 365 * 86_400_000, 50, 400  # milliseconds, and bars
_FAULTS: dict[str, Callable[[dict], object]] = {
    "stamps stay a year ahead": lambda tick: tick | {"time": tick["time"] + _YEAR},
    "stamps stay an hour behind": lambda tick: tick | {"time": tick["time"] - 3_600_000},
    "prices are zero": lambda tick: tick | {"price": 0},
    "messages are malformed": lambda tick: tick | {"price": "none"},
    "symbols are renamed": lambda tick: tick | {"symbol": tick["symbol"] + ".N"},
}


async def _bars() -> AsyncIterator[list[dict]]:
    rng, stamp, x, y = random.Random(0), int(time.time()) * 1000, 0.0, 0.0
    while True:
        stamp, move = stamp + _STEP, rng.gauss(0, 1e-3)
        x, y = x + move, y + 1.5 * move + rng.gauss(0, 1e-4)
        await asyncio.sleep(stamp / 1000 - time.time())
        yield [{"symbol": name, "time": stamp, "price": math.exp(log)} for name, log in (("X", x), ("Y", y))]


async def _follow(ticks: AsyncIterator[list], **options: object) -> dict[str, int]:
    table = await ts.live(ticks, "Y", factors="X", every=f"{_STEP}ms", period="1h", **options)
    return table.attrs["counts"]


async def _one_false_frame() -> list[str]:
    async def ticks() -> AsyncIterator[list]:
        bars = _bars()
        for number in range(_SOUND_BARS + _LATER_BARS):
            frame = await anext(bars)
            if number == _SOUND_BARS:
                yield [tick | {"time": tick["time"] + _YEAR} for tick in frame]
                await asyncio.sleep(1.5)
            yield frame

    later = (await _follow(ticks()))["increments"] - (_SOUND_BARS - 1)
    return ["one frame a year ahead, then a pause", f"{later} of {_LATER_BARS} later increments estimated"]


def _fails(url: str) -> bool:
    try:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + "healthz").close()
    except urllib.error.HTTPError as error:
        return error.code == 503
    return False


async def _blinded(name: str) -> list[str]:
    health, result = ts.Health(), ["/healthz never failed"]

    async def ticks() -> AsyncIterator[list]:
        bars = _bars()
        for _ in range(_SOUND_BARS):
            yield await anext(bars)
        began = time.monotonic()
        while time.monotonic() < began + 90:
            for _ in range(10):
                yield list(map(_FAULTS[name], await anext(bars)))
            if await asyncio.to_thread(_fails, page.url):
                result[0] = f"/healthz fails after {time.monotonic() - began:.0f} s"
                return

    with ts.Dashboard(0, health=health.snapshot) as page:
        await _follow(ticks(), health=health, observers={"page": page})
    return [name, *result]


async def _all() -> list[list[str]]:
    return await asyncio.gather(_one_false_frame(), *map(_blinded, _FAULTS))


def main() -> None:
    logging.getLogger("ted_stream").setLevel(logging.ERROR)
    print_table("Bars every 100 ms, stamped by this machine", ["fault", "result"], asyncio.run(_all()))


if __name__ == "__main__":
    main()
