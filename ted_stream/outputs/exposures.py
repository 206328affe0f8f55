"""How every view orders and scales a target's exposures."""

from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Bools, Floats

Z95 = 1.959964  # standard errors in half of a 95% interval, which is what every ± of a view means


class Exposures(NamedTuple):
    """Positions of the factors that are held, those with the largest share of variance first."""

    significant: list[int]
    stand_ins: list[int]


def by_share(beta: Floats, significant: Bools, share: Floats) -> Exposures:
    """All are (factors,). A share can be negative, for a factor that offsets others; its size counts."""
    held = np.flatnonzero(np.nan_to_num(beta))
    order = held[np.argsort(-np.abs(np.nan_to_num(share[held])), kind="stable")]
    return Exposures(order[significant[order]].tolist(), order[~significant[order]].tolist())
