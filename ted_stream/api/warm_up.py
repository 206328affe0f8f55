"""Tiny runs that leave their kernels in the cache. HiGHS keeps them from compiling the solver too."""

from dataclasses import replace

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.estimator.leadlag.correction import LeadLag
from ted_stream.estimator.leadlag.timing import Timing
from ted_stream.estimator.stream import Stream


def windows() -> None:
    _stream("pooled", lead_lag="off").rolling().summary()


def current() -> None:
    """The paper's method needs none of the kernels that `windows` compiles."""
    _stale_ticks()  # a run needs these sooner
    _ = _stream("paper", c_lambda=1.0, c_tau=1.0, c_h=1.0).current().beta


def _stale_ticks() -> None:
    x, y = _rows()
    ages = np.random.default_rng(0).random((len(x), 4)) ** 3
    timing = replace(Timing.regular(*ages.shape), ages=ages)
    LeadLag(3, 1, None).correct(x, y[:, None], timing, np.ones((1, 3)), 400)


def _stream(method: str, **options: object) -> Stream:
    stream = Stream(list("abc"), ["y"], 400, method=method, solver="highs", **options)  # type: ignore[arg-type]
    stream.update(*_rows())
    return stream


def _rows() -> tuple[Floats, Floats]:
    x = np.random.default_rng(0).normal(0, 1e-3, (120, 4))
    return x[:, :3].copy(), x[:, 0] + x[:, 3] / 2
