"""`ted-stream serve`: files or a simulation, played on loopback as a venue would send them."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ted_stream.cli.flags import flags
from ted_stream.cli.terminal import inform, progress_bar, show
from ted_stream.cli.watching import on_signal
from ted_stream.errors import InputError
from ted_stream.market.durations import DAY, SECOND
from ted_stream.options import Given
from ted_stream.sources.feeds.names import feed_names
from ted_stream.sources.files import ReadOptions

if TYPE_CHECKING:
    from ted_stream.market.ticks import TickBatch
    from ted_stream.sources.feeds.mock.server import Tape

_FIRST_DAY = 1_736_121_600 * SECOND  # 6 January 2025
_STEP = 30 * SECOND


class SimulatedMarket:
    """The paper's model, a period a day, around the clock. x1, x2, ... and y each trade every 30 seconds."""

    def __init__(self, factors: int = 100, days: int = 5, seed: int = 1) -> None:
        self.symbols = (*(f"x{number}" for number in range(1, factors + 1)), "y")
        self._days, self._seed = days, seed

    def batches(self) -> "Iterator[TickBatch]":
        import numpy as np

        from ted_stream.market.ticks import TickBatch
        from ted_stream.study.simulation import simulate

        width = len(self.symbols)
        levels = np.zeros((1, width))
        for day in range(self._days):
            truth = simulate(DAY // _STEP, width - 1, self._seed + day)
            moves = np.cumsum(np.column_stack([truth.X, truth.y]), axis=0)
            levels = np.concatenate([levels[-1:], levels[-1] + moves])
            rows = np.arange(1 if day else 0, len(levels))
            yield TickBatch(
                np.repeat(_FIRST_DAY + day * DAY + rows * _STEP, width),
                np.tile(np.arange(width, dtype=np.int32), len(rows)),
                100 * np.exp(levels[rows]).ravel(),
            )


@flags(ReadOptions.declared())
def serve(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Price files, folders or globs.", show_default=False),
    ] = None,
    *,
    feed: Annotated[str, typer.Option(metavar="NAME", help=", ".join(feed_names()) + ".")] = "json",
    port: Annotated[int, typer.Option(metavar="N", help="On 127.0.0.1; 0 takes a free one.")] = 8765,
    speed: Annotated[float, typer.Option(metavar="X", help="Market seconds a second, or inf.")] = 1,
    simulate: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=5000, help="Instead of files, simulate y and x1 to xN."),
    ] = None,
    days: Annotated[int, typer.Option(metavar="N", min=1, max=10_000, help="Days to simulate.")] = 5,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seed of the simulation.")] = 1,
    given: Given,
) -> None:
    """Play prices on this machine as a venue's feed, to try out `live`. Runs until stopped."""
    import asyncio

    from ted_stream.sources.feeds.mock.server import check_serving
    from ted_stream.sources.files import open_ticks

    reading = ReadOptions.of(given)
    if bool(files) == bool(simulate):
        raise InputError("give either price files, or --simulate with a number of factors")
    check_serving(feed, port, speed)
    with ExitStack() as stack:
        tape: Tape
        if simulate:
            tape = SimulatedMarket(simulate, days, seed)
        else:
            with progress_bar() as progress:
                tape = source = stack.enter_context(open_ticks(files, reading, partial(progress, "Reading")))
            for note in source.notes:
                inform(f"note: {note}")
        asyncio.run(_serve(tape, feed, port, speed))


async def _serve(tape: "Tape", feed: str, port: int, speed: float) -> None:
    import asyncio

    from ted_stream.pipeline.settings import listed
    from ted_stream.sources.feeds.mock.server import serving

    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    with on_signal(lambda: loop.call_soon_threadsafe(stop.set)):
        async with serving(tape, feed, port=port, speed=speed, inform=inform) as url:
            inform(
                f"serving {listed(tuple(tape.symbols))} as {feed} at {speed:g} times real time; Ctrl-C stops"
            )
            show(url)
            await stop.wait()
