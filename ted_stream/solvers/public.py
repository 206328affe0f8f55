"""The Dantzig selector and CLIME at one level."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.solvers.paths import solve_paths


@dataclass(frozen=True)
class Solution:
    coef: Floats
    reached: Any


def dantzig(gram: Floats, cross: Floats, level: float, *, solver: str = "simplex") -> Solution:
    paths = solve_paths(gram, np.asarray(cross)[None], np.array([level]), solver=solver)
    return Solution(paths.coef[0, 0], float(paths.reached[0, 0]))


def clime(gram: Floats, level: float, *, solver: str = "simplex") -> Solution:
    paths = solve_paths(gram, np.eye(len(gram)), np.array([level]), solver=solver)
    return Solution(paths.coef[:, 0].T, paths.reached[:, 0])
