"""Tiny runs that leave their kernels in the cache. HiGHS keeps them from compiling the solver too."""

import numpy as np

from ted_stream.estimator.stream import Stream


def windows() -> None:
    _stream("pooled", lead_lag="off").rolling().summary()


def current() -> None:
    """The paper's method needs none of the kernels that `windows` compiles."""
    _ = _stream("paper", c_lambda=1.0, c_tau=1.0, c_h=1.0).current().beta


def _stream(method: str, **options: object) -> Stream:
    x = np.random.default_rng(0).normal(0, 1e-3, (120, 4))
    stream = Stream(list("abc"), ["y"], 400, method=method, solver="highs", **options)  # type: ignore[arg-type]
    stream.update(x[:, :3], x[:, 0] + x[:, 3] / 2)
    return stream
