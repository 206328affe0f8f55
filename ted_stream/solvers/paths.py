"""Many problems, each on a grid of levels."""

from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.solvers.simplex import trace

SOLVERS = ("simplex", "highs")


@dataclass(frozen=True)
class Paths:
    coef: Floats
    reached: Floats
    fallbacks: Ints


def solve_paths(
    gram: Floats, crosses: Floats, levels: Floats, *, solver: str = "simplex", max_active: int | None = None
) -> Paths:
    count, p = crosses.shape
    grams = np.array(gram, dtype=float, order="C", ndmin=3)
    crosses = np.array(crosses, dtype=float, order="C")
    levels = np.array(np.broadcast_to(levels, (count, np.shape(levels)[-1])), dtype=float, order="C")
    coef, reached = np.zeros((*levels.shape, p)), np.empty(levels.shape)
    for k in range(count):
        trace(
            grams[k % len(grams)],
            crosses[k],
            levels[k],
            p if max_active is None else max_active,
            coef[k],
            reached[k],
        )
    return Paths(coef, reached, np.zeros(count, np.int64))
