"""Compiling on the other cores what a run is about to need, if this is the first after installing."""

from typing import Literal

from ted_stream.compiled import Helper
from ted_stream.threads import get_threads

# A run compiles the sampler, the lead-lag correction and the solver itself, and comes to these after them.
_HELPERS = {
    "windows": Helper(
        "ted_stream.api.warm_up", "windows", ("ted_stream.estimator.pooled", "ted_stream.estimator.refit")
    ),
    "current": Helper("ted_stream.api.warm_up", "current", ("ted_stream.estimator.current",)),
}


def expect_kernels(part: Literal["windows", "current"]) -> None:
    if get_threads() > 1:
        _HELPERS[part].stand_by()
