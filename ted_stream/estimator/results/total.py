"""A sum of betas with its uncertainty."""

from dataclasses import dataclass, field

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.errors import InputError


@dataclass(frozen=True)
class Total:
    """What `Estimate.total` gives: the `value` of a sum of true betas, and its `stderr`."""

    value: float
    stderr: float
    _freedom: float = field(repr=False)

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The lower and the upper end of an interval that covers the true sum with chance `level`."""
        half_width = float(t_quantile(level, self._freedom)) * self.stderr
        return self.value - half_width, self.value + half_width


def t_quantile(level: float, freedom: Floats | float) -> Floats:
    """The standard errors in half an interval."""
    from scipy.special import stdtrit

    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
    return np.asarray(stdtrit(freedom, (1 + level) / 2))
