"""One window's result, and its saved form."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.storage.keys import expect_keys


@dataclass(frozen=True, eq=False)
class WindowClosed:
    """One window's spot betas. Arrays are read-only, and NaN where there is no estimate.

    Attributes
    ----------
    index, period
        The numbers of the window and of its period, counted from the start of the stream.
    start, stop
        The window holds the stream's rows `start` to `stop - 1`.
    time
        The stamp of the last row, in UTC nanoseconds, if the rows came with stamps.
    beta, stderr, increments
        (targets, factors): debiased betas, their errors, and the rows in which both symbols were present.
    hedge_error, variation
        (targets,): the squared error left by the hedge held over this window (NaN if none was), and the
        target's sum of squares over the same rows.
    counts
        What was truncated or relaxed: a number for the window, or an array (targets,).

    Examples
    --------
    >>> import ted_stream as ts
    >>> sim = ts.simulate(n=400, p=8, seed=1)
    >>> stream = ts.Stream(sim.X.columns, ["y"], period=400)
    >>> (window,) = stream.update(sim.X[:20], sim.y[:20])
    >>> window.index, window.start, window.stop, window.beta.shape
    (0, 0, 20, (1, 8))
    """

    index: int
    period: int
    start: int
    stop: int
    time: int | None
    beta: Floats
    stderr: Floats
    increments: Floats
    hedge_error: Floats
    variation: Floats
    counts: Mapping[str, int | Floats]


def read_only(window: WindowClosed) -> WindowClosed:
    for value in vars(window).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return window


def window_state(window: WindowClosed) -> State:
    return {
        "index": window.index,
        "period": window.period,
        "start": window.start,
        "stop": window.stop,
        "time": window.time,
        "beta": window.beta,
        "stderr": window.stderr,
        "increments": window.increments,
        "hedge_error": window.hedge_error,
        "variation": window.variation,
        "counts": window.counts,
    }


def window_from_state(state: State) -> WindowClosed:
    expect_keys(
        state, "a window", "index", "period", "start", "stop", "time",
        "beta", "stderr", "increments", "hedge_error", "variation", "counts",
    )  # fmt: skip
    window = WindowClosed(
        index=state["index"],
        period=state["period"],
        start=state["start"],
        stop=state["stop"],
        time=state["time"],
        beta=state["beta"],
        stderr=state["stderr"],
        increments=state["increments"],
        hedge_error=state["hedge_error"],
        variation=state["variation"],
        counts=state["counts"],
    )
    return read_only(window)
