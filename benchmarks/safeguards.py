"""What each safeguard of the pooled method is worth: the hardship on which switching it off costs most.

It runs the plain transcription that the tests hold the kernels to. The score of a spot beta's 95% interval is
its width, plus 40 times the distance by which it misses the truth (Gneiting and Raftery's interval score).
"""

import runpy
from pathlib import Path

import numpy as np

from benchmarks.hardships import HARDSHIPS, draw, window_of
from benchmarks.harness import print_table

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


if __name__ == "__main__":
    main()
