"""What `Stream` asks of a method. T is the number of targets, p of factors, k of rows in a window."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ted_stream.arrays import Bools, Floats, State
from ted_stream.estimator.integral import Integral
from ted_stream.estimator.leadlag.timing import Timing
from ted_stream.estimator.refit.rows import WindowRows
from ted_stream.solvers import Paths
from ted_stream.solvers.status import FAILED

COLD_WINDOWS = "windows with little history"  # a count by target; intervals are widened for these


@dataclass(frozen=True)
class WindowFit:
    """One window's debiased spot betas. Where `rows` is 0 there is no estimate.

    There `beta` and `variance` are NaN if the factor or the target was absent. If the factor was present
    but had no movement of its own, `beta` is finite and `variance` infinite.
    """

    beta: Floats  # (T, p)
    variance: Floats  # (T, p), sampling variance of `beta`
    rows: Floats  # (T, p), increments in which target and factor were both present: the integral's weight
    kept: WindowRows
    # Whatever was truncated, relaxed or handed to the fallback: an int for the window, or (T,) by target.
    counts: dict[str, int | Floats] = field(default_factory=dict)


class Selection(NamedTuple):
    significant: Bools  # (p,)
    beta: Floats | None  # (p,), or None to have the significant factors refitted with stand-ins


class Method(Protocol):
    """Built as `Method(n_factors, n_targets, solver=..., **options)`; the options are checked there."""

    def fit_window(self, x: Floats, y: Floats, period: int, timing: Timing) -> WindowFit:
        """Learn from raw increments x (k, p) and y (k, T), NaN where absent, in a period of `period` rows."""

    def fit_remainder(self, x: Floats, y: Floats, period: int, timing: Timing) -> WindowFit | None:
        """The same for the rows that a period's end leaves short of a window; None leaves them out."""

    def threshold(self, target: int, integral: Integral, windows: Sequence[WindowRows]) -> Selection:
        """Test each factor, changing nothing. `windows` are the rows behind the integral."""

    def hedge(self) -> Floats:
        """Betas (T, p) to hold over the next window; NaN for a target that is not ready."""

    def familiar(self) -> Bools:
        """(T, p): the factors that each target has had for a while in the last periods, in a new array."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


def count_solver_failures(paths: Paths, counts: Counter[str]) -> None:
    """Add the solves that needed HiGHS, and those that stopped short because even it could not certify them."""
    counts["solver fallbacks"] += int(paths.fallbacks.sum())
    counts["uncertified solves"] += int((paths.status == FAILED).any(axis=1).sum())
