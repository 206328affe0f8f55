"""How every view orders and scales a target's exposures."""

from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.current.result import Current
from ted_stream.estimator.results.estimate import Estimate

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


def held_by(now: Current, average: Estimate) -> Exposures:
    """The current exposures, by their shares in the average."""
    simple, stderr = average.simple_beta.to_numpy(), average.simple_stderr.to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        # For a factor that the average does not hold yet: its beta times cov(x, y) / var(y).
        likely = now.beta.to_numpy() * simple / (simple**2 + average.increments.to_numpy() * stderr**2)
    share = np.where(average.beta.to_numpy() == 0, likely, average.variance_share.to_numpy())
    return by_share(now.beta.to_numpy(), now.significant.to_numpy(), share)
