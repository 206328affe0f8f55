"""Small markets with known betas, each with one thing that real prices do to an estimator."""

import numpy as np

from ted_stream.arrays import Floats

HARDSHIPS = (
    "dense",
    "jumps",
    "split",
    "bursts",
    "lull",
    "halting",
    "thin target",
    "noisy index",
    "entry",
    "short windows",
)
FACTORS = 10


def window_of(hardship: str) -> int:
    return 12 if hardship == "short windows" else 44


def draw(hardship: str, windows: int, seed: int) -> tuple[Floats, Floats, Floats]:
    """Increments x (n, 10) and y (n,), and the betas of each window."""
    window = window_of(hardship)
    windows *= 44 // window
    rng, n = np.random.default_rng([seed, HARDSHIPS.index(hardship)]), windows * window
    x = 0.75 * rng.standard_normal((n, 1)) + 0.65 * rng.standard_normal((n, FACTORS))
    noise, spell = 0.5 * rng.standard_normal(n), np.arange(n) // window % 4 == 3
    beta = np.tile([1.0, -0.5, 0.5] + [0.0] * (FACTORS - 3), (n, 1))
    if hardship == "dense":
        beta[:] = 0.08
    elif hardship == "bursts":  # of the whole market, and of the target alone
        level = np.exp(0.8 * rng.standard_normal(n))
        x, noise = x * level[:, None], noise * level * np.where(spell, 0.1, 1.0)
    elif hardship == "lull":  # the factors all but stop, and the target's own noise does not
        x[spell] *= 0.04
    elif hardship == "halting":
        x[spell, 1] *= 0.02
        x[spell, 5] *= 0.02
    elif hardship == "noisy index":  # the target follows an index of the other factors
        x[:, 0] = x[:, 1:].mean(axis=1) + 0.1 * rng.standard_normal(n)
        beta[:], noise = np.eye(FACTORS)[0] * 3, 0.1 * noise
    elif hardship == "entry":
        beta[n // 2 :, 7] = 1.5
    y = (x * beta).sum(axis=1) + noise
    if hardship == "jumps":
        x = x + (rng.random(x.shape) < 0.01) * rng.normal(0, 5, x.shape)
        y = y + (rng.random(n) < 0.02) * rng.normal(0, 6, n)
    elif hardship == "split":
        x[rng.integers(n, size=4), [0, 1, 4, 8]] = -700
    elif hardship == "thin target":  # in most rows neither it nor its factors trade
        idle = rng.random(n) < 0.6
        x[idle, :3] = y[idle] = 0
    elif hardship == "noisy index":
        x[:, 0] += np.diff(0.04 * rng.standard_normal(n + 1))
    return x / 1000, y / 1000, beta.reshape(windows, window, FACTORS).mean(axis=1)
