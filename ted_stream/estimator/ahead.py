"""Compiling on the other cores what a run is about to need, if this is the first after installing."""

from typing import Literal

from ted_stream.compiled.helpers import Helper
from ted_stream.threads import get_threads

# A run compiles the sampler and the solver itself. Each helper's share takes about as long as those.
_PARTS = {"windows": ("pooled", "refit", "algebra.nonnegative"), "current": ("leadlag", "current")}
_HELPERS = {
    part: Helper("ted_stream.api.warm_up", part, tuple(f"ted_stream.estimator.{name}" for name in names))
    for part, names in _PARTS.items()
}


def expect_kernels(part: Literal["windows", "current"]) -> None:
    if get_threads() > 1:
        _HELPERS[part].stand_by()
