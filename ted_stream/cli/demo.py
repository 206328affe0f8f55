"""`ted-stream demo`: simulated ticks through the whole pipeline, and the estimates beside the truth."""

from typing import TYPE_CHECKING, Annotated

import typer

from ted_stream.cli.flags import METHOD, RUNNING, Given, flags, use_threads

if TYPE_CHECKING:
    import pandas as pd

    from ted_stream.study.simulation import Simulation

_INCREMENTS, _FACTORS, _EVERY = 2880, 100, "30s"  # one day


@flags("choices", METHOD)
@flags("running", RUNNING, only=("out", "threads"))
def demo(
    *,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the simulation.")] = 1,
    choices: Given,
    running: Given,
) -> None:
    """Estimate betas from simulated ticks and show them beside the truth. Needs no data or network."""
    from ted_stream.cli.betas import aligned, show
    from ted_stream.monitor.replay import replay
    from ted_stream.study.simulation import simulate

    use_threads(running.get("threads"))
    truth = simulate(_INCREMENTS, _FACTORS, seed)
    ticks = _ticks(truth, seed)
    show(f"One simulated day: {len(ticks):,} ticks of y and {_FACTORS} factors, sampled every {_EVERY}.")
    show("The true betas drift through the day, and prices jump.\n")
    betas = replay(ticks, "y", every=_EVERY, period="day", tz="UTC", out=running.get("out"), **choices)
    betas = betas.set_index("factor").join(truth.integrated_beta.rename("truth"))
    real, found = betas["truth"] != 0, betas["beta"] != 0
    shown = betas.loc[real | found, ["truth", "beta", "stderr"]].sort_values(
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
