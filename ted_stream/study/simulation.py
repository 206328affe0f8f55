"""The jump diffusion of the paper's appendix D, with its true betas."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
import pandas as pd

from ted_stream.arrays import Floats
from ted_stream.errors import InputError, unknown_name

FINE_STEPS = 4000
NEIGHBOUR_CORRELATION = 0.7
JUMP_SIZE = 0.05


@dataclass(frozen=True)
class Simulation:
    """One period of simulated increments, and the truth behind them."""

    X: pd.DataFrame  # (n, p) increments of the factors x1, x2, ...
    y: pd.Series  # (n,) increments of the target
    integrated_beta: pd.Series  # (p,) time average of the true betas
    beta_path: pd.DataFrame  # (n, p) true betas, averaged over each increment


def simulate(
    n: int = 4000,
    p: int = 100,
    seed: int | None = None,
    *,
    beta: Literal["varying", "constant"] = "varying",
    jumps: bool = True,
) -> Simulation:
    """Simulate one period of the paper's model.

    The first floor(log p) factors (at least one) have betas that start at 4, 2, 1, ...; the rest have none.
    The processes move on a grid of at least 4,000 steps, so one seed gives one path at every `n` that
    divides 4,000, and the same factors and residuals whatever `beta` and `jumps` are.

    Parameters
    ----------
    n, p
        Numbers of increments and of factors.
    seed
        Seed of the random numbers; None draws a fresh path.
    beta
        "varying" lets the betas drift and diffuse; "constant" holds them at their starting values.
    jumps
        Whether each factor jumps 10 times a period on average, and the target 5 times.

    Returns
    -------
    A `Simulation`: the increments `X` and `y`, and the true `integrated_beta` and `beta_path`.

    Examples
    --------
    >>> import ted_stream as ts
    >>> sim = ts.simulate(n=500, p=10, seed=1, beta="constant")
    >>> sim.X.shape, sim.y.shape
    ((500, 10), (500,))
    >>> sim.integrated_beta.head(3).to_dict()
    {'x1': 4.0, 'x2': 2.0, 'x3': 0.0}
    """
    for name, count in (("n", n), ("p", p)):
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {count!r}")
    if seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}")
    if beta not in ("varying", "constant"):
        raise unknown_name("beta", beta, ("varying", "constant"))

    factor_rng, residual_rng, beta_rng, jump_rng = np.random.default_rng(seed).spawn(4)
    steps = n * math.ceil(FINE_STEPS / n)
    active = max(1, int(math.log(p)))

    x = _factor_increments(factor_rng, steps, p)
    betas = np.tile(2.0 ** (2 - np.arange(active)), (steps, 1))
    if beta == "varying":
        betas += _beta_wander(beta_rng, steps, active)
    volatility = _ornstein_uhlenbeck(residual_rng, steps, start=0.15, speed=2, mean=0.12, volatility=0.03)
    y = (x[:, :active] * betas).sum(axis=1) + volatility * _brownian(residual_rng, steps, 1)[:, 0]
    if jumps:
        x += _jumps(jump_rng, steps, p, intensity=10)
        y += _jumps(jump_rng, steps, 1, intensity=5)[:, 0]

    names = pd.Index([f"x{j + 1}" for j in range(p)])
    path = np.zeros((n, p))
    path[:, :active] = betas.reshape(n, -1, active).mean(axis=1)
    return Simulation(
        X=pd.DataFrame(x.reshape(n, -1, p).sum(axis=1), columns=names),
        y=pd.Series(y.reshape(n, -1).sum(axis=1), name="y"),
        integrated_beta=pd.Series(path.mean(axis=0), index=names, name="integrated_beta"),
        beta_path=pd.DataFrame(path, columns=names),
    )


def _factor_increments(rng: np.random.Generator, steps: int, p: int) -> Floats:
    variance = _ornstein_uhlenbeck(rng, steps, start=0.5, speed=6, mean=0.3, volatility=0.12)
    shocks = _brownian(rng, steps, p)
    # The Cholesky factor of 0.7^|i - j| is this recursion.
    own = math.sqrt(1 - NEIGHBOUR_CORRELATION**2)
    for j in range(1, p):
        shocks[:, j] = NEIGHBOUR_CORRELATION * shocks[:, j - 1] + own * shocks[:, j]
    increments: Floats = shocks * np.sqrt(np.abs(variance))[:, None]
    return increments


def _beta_wander(rng: np.random.Generator, steps: int, active: int) -> Floats:
    """How far each beta has moved by the start of each step, (steps, active)."""
    volatility = _ornstein_uhlenbeck(rng, steps, start=0.4, speed=4, mean=0.5, volatility=0.2)
    moves = 0.05 / steps + volatility[:, None] * _brownian(rng, steps, active)
    return np.cumsum(moves, axis=0) - moves


def _ornstein_uhlenbeck(
    rng: np.random.Generator, steps: int, *, start: float, speed: float, mean: float, volatility: float
) -> Floats:
    """Euler's scheme in closed form: the value at the start of each step."""
    decay = (1 - speed / steps) ** np.arange(steps + 1)
    shocks = volatility * _brownian(rng, steps, 1)[:, 0] / decay[1:]
    values: Floats = mean + decay[:-1] * (start - mean + np.cumsum(shocks) - shocks)
    return values


def _brownian(rng: np.random.Generator, steps: int, width: int) -> Floats:
    return rng.standard_normal((steps, width)) / math.sqrt(steps)


def _jumps(rng: np.random.Generator, steps: int, width: int, *, intensity: float) -> Floats:
    count = rng.poisson(intensity * width)
    increments = np.zeros((steps, width))
    places = rng.integers(steps, size=count), rng.integers(width, size=count)
    np.add.at(increments, places, rng.normal(0, JUMP_SIZE, count))
    return increments
