"""What each safeguard of the pooled method is worth: the hardship on which switching it off costs most.

It runs the plain transcription that the tests hold the kernels to. The score of a spot beta's 95% interval is
its width, plus 40 times the distance by which it misses the truth (Gneiting and Raftery's interval score).
"""

import math
import runpy
from pathlib import Path

import numpy as np

from benchmarks import scenarios
from benchmarks.hardships import HARDSHIPS, draw, window_of
from benchmarks.harness import print_table
from benchmarks.panels import US
from benchmarks.planted import plant
from ted_stream.arrays import Floats

PLAIN = runpy.run_path(str(Path(__file__).parents[1] / "tests/estimator/pooled/transcription.py"))
SEEDS, WINDOWS = range(100, 106), 8


def losses(hardship: str, off: tuple[str, ...]) -> np.ndarray:
    """The root mean square error of the spot betas, and their mean interval score."""
    errors, scores = [], []
    for seed in SEEDS:
        x, y, truth = draw(hardship, WINDOWS, seed)
        beta, stderr = PLAIN["spot_betas"](x, y, window_of(hardship), off)
        error, reach = np.abs(beta - truth)[np.isfinite(stderr)], 2 * stderr[np.isfinite(stderr)]
        errors += list(error)
        scores += list(2 * reach + 40 * np.maximum(error - reach, 0))
    return np.array([np.sqrt(np.mean(np.square(errors))), np.mean(scores)])


def at_full_size(off: tuple[str, ...]) -> list[float]:
    """Errors of period averages: in the paper's simulation, of SPXL's 3 on SPY, and of 40 planted betas' sum."""

    def average(x: Floats, y: Floats) -> Floats:
        window = math.isqrt(len(x))
        return PLAIN["spot_betas"](x[: window**2], y[: window**2], window, off)[0].mean(axis=0)

    samples = [scenarios.draw("paper", 400, 40, seed) for seed in range(100, 116)]
    figures = [np.mean([np.linalg.norm(average(each.x, each.y) - each.integrated_beta) for each in samples])]
    if (increments := US.increments()) is not None:
        increments = increments[: US.period].dropna(axis=1, thresh=US.period - 100).fillna(0)
        x = increments.drop(columns=list(US.derived), errors="ignore")
        figures.append(3 - average(x.to_numpy(), increments["SPXL"].to_numpy())[x.columns.get_loc("SPY")])
        truth, y = plant(x, 40, 3, 0)
        sums = [average(x.to_numpy(), each).sum() for each in y.T]
        figures.append(np.abs(sums - truth.sum(axis=1)).mean())
    return [float(each) for each in figures]


def main() -> None:
    np.seterr(all="ignore")
    usual, rows = {name: losses(name, ()) for name in HARDSHIPS}, []
    for safeguard in PLAIN["SAFEGUARDS"]:
        ratios = {name: losses(name, (safeguard,)) / usual[name] for name in HARDSHIPS}
        worst = max(ratios, key=lambda name: ratios[name].max())
        rows.append(
            [safeguard, worst, *ratios[worst].tolist(), *np.mean(list(ratios.values()), axis=0).tolist()]
        )
    header = ["switched off", "costs most on", "error", "score", "mean error", "mean score"]
    print_table("Ratios to the method with every safeguard", header, rows)
    small = [row[0] for row in rows if max(row[2:4]) < 1.05]
    rows = [["nothing", *at_full_size(())], *([name, *at_full_size((name,))] for name in small)]
    header = ["switched off", "simulation", "SPXL", "sum of 40"][: len(rows[0])]
    print_table("Errors at full size, for the safeguards that mattered little above", header, rows)


if __name__ == "__main__":
    main()
