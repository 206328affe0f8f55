"""What the windows of a period add up to. N windows, p factors."""

from dataclasses import dataclass, replace

from ted_stream.arrays import Bools, Floats


@dataclass(frozen=True)
class Integral:
    """One target's N windows and their time average, NaN for a factor that no window could estimate."""

    path: Floats  # (N, p)
    path_stderr: Floats  # (N, p)
    rows: Floats  # (N, p)
    increments: Floats  # (p,), the sum of `rows`
    debiased: Floats  # (p,)
    stderr: Floats  # (p,)
    freedom: Floats  # (p,), degrees of freedom of `stderr`
    evidence: Floats  # (p,), the t statistic against a beta of zero throughout, with noisy windows discounted
    evidence_freedom: Floats  # (p,)

    def with_windows_of(self, factors: Bools) -> "Integral":
        """The same with only some `factors` (p,) in the arrays by window, which are nearly all of its size."""
        path, stderr, rows = (each[:, factors] for each in (self.path, self.path_stderr, self.rows))
        return replace(self, path=path, path_stderr=stderr, rows=rows)
