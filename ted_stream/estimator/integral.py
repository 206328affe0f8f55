"""What the windows of a period add up to. N windows, p factors."""

from dataclasses import dataclass

from ted_stream.arrays import Floats


@dataclass(frozen=True)
class Integral:
    """One target's N windows and their time average, NaN for a factor that no window could estimate."""

    path: Floats  # (N, p)
    path_stderr: Floats  # (N, p)
    rows: Floats  # (N, p)
    debiased: Floats  # (p,)
    stderr: Floats  # (p,)
    freedom: Floats  # (p,), degrees of freedom of `stderr`
    evidence: Floats  # (p,), the t statistic against a beta of zero throughout, with noisy windows discounted
    evidence_freedom: Floats  # (p,)
