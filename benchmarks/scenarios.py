"""The paper's simulation with one assumption changed at a time, for judging intervals and selection."""

from dataclasses import dataclass

import numpy as np

import ted_stream as ts
from ted_stream.arrays import Floats

SCENARIOS = ("paper", "t(4) noise", "U-shaped volatility", "common component", "late entry", "no true factor")


@dataclass(frozen=True)
class Sample:
    x: Floats
    y: Floats
    integrated_beta: Floats


def draw(scenario: str, n: int, p: int, seed: int) -> Sample:
    smooth, jumpy = (ts.simulate(n=n, p=p, seed=seed, jumps=jumps) for jumps in (False, True))
    if scenario == "paper":
        return Sample(jumpy.X.to_numpy(), jumpy.y.to_numpy(), jumpy.integrated_beta.to_numpy())
    rng = np.random.default_rng([seed, 1])
    x, path = smooth.X.to_numpy(copy=True), smooth.beta_path.to_numpy(copy=True)
    noise = smooth.y.to_numpy() - (x * path).sum(axis=1)
    x_jumps, y_jumps = jumpy.X.to_numpy() - x, (jumpy.y - smooth.y).to_numpy()
    if scenario == "t(4) noise":
        noise *= np.sqrt(2 / rng.chisquare(4, n))
    elif scenario == "U-shaped volatility":  # days of 78 increments, four times as volatile at either end
        shape = 1 + 3 * np.linspace(-1, 1, 78)[np.arange(n) % 78] ** 4
        shape /= np.sqrt(np.mean(shape**2))
        x, noise = x * shape[:, None], noise * shape
    elif scenario == "common component":  # 70% of the average factor's variance
        market = x.std() * rng.standard_normal((n, 1))
        x = np.sqrt(0.3) * x + np.sqrt(0.7) * market * rng.uniform(0.7, 1.3, p)
    elif scenario == "late entry":
        path[n // 2 :, p // 2] = 1.0
    elif scenario == "no true factor":
        path[:] = 0.0
    else:
        raise ValueError(f"no scenario {scenario!r}")
    return Sample(x + x_jumps, (x * path).sum(axis=1) + noise + y_jumps, path.mean(axis=0))


def measure(scenario: str, n: int, p: int, seeds: range, **options: object) -> dict[str, float]:
    """Means over the seeds. Precision is 1 for a run that selects nothing."""
    runs = []
    for seed in seeds:
        sample = draw(scenario, n, p, seed)
        estimate, truth = ts.fit(sample.x, sample.y, **options), sample.integrated_beta
        interval, true, selected = estimate.conf_int(0.95), truth != 0, estimate.beta.to_numpy() != 0
        covered = ((interval["lower"] <= truth) & (truth <= interval["upper"])).to_numpy()
        runs.append(
            {
                "l2 error": np.linalg.norm(estimate.beta - truth),
                "precision": true[selected].mean() if selected.any() else 1.0,
                "recall": selected[true].mean() if true.any() else np.nan,
                "true covered": covered[true].mean() if true.any() else np.nan,
                "zeros covered": covered[~true].mean() if not true.all() else np.nan,
                "no false factor": not selected[~true].any(),
            }
        )
    return {name: float(np.mean([run[name] for run in runs])) for name in runs[0]}
