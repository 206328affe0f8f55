"""`ted-stream demo`: simulated ticks through the whole pipeline, and the estimates beside the truth."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from ted_stream.cli.flags import flags
from ted_stream.cli.terminal import inform, show
from ted_stream.cli.watching import keep_serving, on_signal, watching
from ted_stream.options import Given
from ted_stream.outputs.options import PageOptions, TableOptions
from ted_stream.pipeline.options import MethodOptions, RunOptions

if TYPE_CHECKING:
    import pandas as pd

    from ted_stream.pipeline.monitor import Observer
    from ted_stream.sources.feeds.health import Health
    from ted_stream.study.simulation import Simulation

_INCREMENTS, _FACTORS, _EVERY = 2880, 100, "30s"  # one day
_SPEED = 4320  # with a dashboard, a day takes 20 seconds


@flags(
    TableOptions.declared("out"),
    PageOptions.declared("dashboard", "report"),
    RunOptions.declared("threads"),
    MethodOptions.declared(),
)
def demo(
    *,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seed of the simulation.")] = 1,
    given: Given,
) -> None:
    """Estimate betas from simulated ticks and show them beside the truth. Needs no data or network.

    With --dashboard or --report, follow six simulated funds and a book live instead, as betas shift.
    """
    if page := PageOptions.pick(given):
        _monitor_funds(seed, {name: given[name] for name in given if name not in page}, page)
    else:
        _compare_with_truth(seed, given)


def _monitor_funds(seed: int, options: Given, watch: Given) -> None:
    import asyncio

    from ted_stream.cli.commands import demo_market
    from ted_stream.sources.feeds.health import Health

    options = {"market": demo_market.FACTORS[0]} | options  # it has no index, and its factors are all alike
    health, speed = Health(), _SPEED if "dashboard" in watch else math.inf
    given = watch | {"groups": demo_market.GROUPS, "limits": demo_market.LIMITS}
    with watching(options | given, health=health.snapshot) as observers:
        day, fund, factor, beta = demo_market.CHANGES[0]
        inform(f"Playing {demo_market.DAYS} simulated days from a server on this machine.")
        inform(
            f"{24 * day:g} hours in, the beta of {fund} on {factor} jumps to {beta}; other changes follow."
        )
        if asyncio.run(_play(seed, speed, observers, health, options)):
            keep_serving(watch)


async def _play(
    seed: int, speed: float, observers: "dict[str, Observer]", health: "Health", options: Given
) -> bool:
    """Whether the market was played to its end, and not stopped by a signal."""
    import asyncio

    from ted_stream.api.live import live
    from ted_stream.cli.commands.demo_market import BOOK, EVERY, FACTORS, TARGETS, DemoMarket
    from ted_stream.sources.feeds.mock.server import serving

    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    with on_signal(lambda: loop.call_soon_threadsafe(stop.set)):
        async with serving(DemoMarket(seed), "json", speed=speed) as url:
            await live(
                "json", [*TARGETS, "BOOK"], factors=FACTORS, baskets={"BOOK": {"quantity": BOOK}},
                url=url, every=EVERY, period="day",
                observers=observers, health=health, stop=stop, **options,
            )  # fmt: skip
    return not stop.is_set()


def _compare_with_truth(seed: int, given: Given) -> None:
    from ted_stream.api.replay import replay
    from ted_stream.cli.betas import aligned
    from ted_stream.study.simulation import simulate

    truth = simulate(_INCREMENTS, _FACTORS, seed)
    ticks = _ticks(truth, seed)
    show(f"One simulated day: {len(ticks):,} ticks of y and {_FACTORS} factors, sampled every {_EVERY}.")
    show("The true betas drift through the day, and prices jump.\n")
    betas = replay(ticks, "y", every=_EVERY, period="day", tz="UTC", detail=True, **given)
    betas = betas.set_index("factor").join(truth.integrated_beta.rename("truth"))
    real, found = betas["truth"] != 0, betas["beta"] != 0
    shown = betas.loc[real | found, ["truth", "beta", "beta_stderr"]].sort_values(
        "truth", key=abs, ascending=False
    )
    rows = [(name, *(f"{value:.3f}" for value in values)) for name, *values in shown.itertuples()]
    show("\n".join(aligned([("factor", "true beta", "estimate", "stderr"), *rows])))
    show(
        f"\nFound {(real & found).sum()} of the {real.sum()} true factors, "
        f"and {(found & ~real).sum()} of the {(~real).sum()} that have no effect."
    )
    show("Next, on your own prices: ted-stream replay FILE... --target SYMBOL --every 5min --period month")


def _ticks(simulation: "Simulation", seed: int) -> "pd.DataFrame":
    """A long table in which each symbol trades once in each interval, at a moment of its own."""
    import numpy as np
    import pandas as pd

    increments = pd.concat([simulation.X, simulation.y], axis=1)
    prices = 100 * np.exp(np.cumsum(np.pad(increments.to_numpy(), ((1, 0), (0, 0))), axis=0))
    grid = pd.date_range("2025-01-06", periods=len(prices), freq=_EVERY, unit="ms").to_numpy()
    early = np.random.default_rng(seed).integers(0, 5000, prices.shape).astype("timedelta64[ms]")
    columns = {
        "time": (grid[:, None] - early).ravel(),
        "symbol": np.tile(increments.columns, len(prices)),
        "price": prices.ravel(),
    }
    return pd.DataFrame(columns).sort_values("time")
