"""The linear program behind Dantzig and CLIME: min |b|_1 subject to |gram b - cross|_inf <= level."""

from ted_stream.solvers.paths import SOLVERS, Paths, solve_paths
from ted_stream.solvers.public import Solution, clime, dantzig

__all__ = ["SOLVERS", "Paths", "Solution", "clime", "dantzig", "solve_paths"]
