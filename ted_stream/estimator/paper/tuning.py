"""The paper's three levels: each is a constant times a rate, and all apply to standardised columns."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.errors import InputError

# The paper gives the ends of each range. Descending, so that a tie goes to the sparser fit.
C_LAMBDA = np.geomspace(10, 0.1, 10)
C_TAU = np.geomspace(10, 0.1, 10)
C_H = np.geomspace(10, 0.01, 100)


@dataclass(frozen=True)
class Tuning:
    """One level: fixed outright, fixed through its constant, or left to be chosen from a grid."""

    name: str
    constant: float | None = None
    level: float | None = None

    def __post_init__(self) -> None:
        options = {f"c_{self.name}": self.constant, f"{self.name}_level": self.level}
        for option, value in options.items():
            if value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                raise InputError(f"{option} must be a number of at least 0, not {value!r}")
        if None not in options.values():
            raise InputError(f"give {' or '.join(options)}, not both")

    @property
    def fixed(self) -> bool:
        return self.constant is not None or self.level is not None

    def levels(self, constants: Floats, rate: float) -> Floats:
        """The levels to choose from."""
        if self.level is not None:
            return np.array([self.level], dtype=float)
        return rate * (constants if self.constant is None else np.array([self.constant], dtype=float))


def lambda_rate(n: int, p: int) -> float:
    """The paper divides standardised moments by k/n, so against correlations its level is n times smaller."""
    return float(n**-0.25 * _log(p) ** 1.5 / n)


def tau_rate(n: int, p: int) -> float:
    return float(n**-0.25 * _log(p) ** 0.5)


def h_rate(n: int, p: int) -> float:
    return float(n**-0.5 * _log(p) ** 1.5)


def first_best(losses: Floats) -> int:
    """The first place where the loss is least. Rounding breaks no tie, so units change no choice."""
    least = float(np.min(losses))
    return int(np.argmax(losses <= least + 1e-9 * abs(least) + 1e-14))


def _log(p: int) -> float:
    return math.log(max(p, 2))  # one factor would make every level zero
