"""The Dantzig selector and CLIME at one level, with their inputs checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ted_stream.arrays import Floats
from ted_stream.errors import InputError
from ted_stream.solvers.paths import solve_paths
from ted_stream.solvers.status import NAMES

Number = TypeVar("Number", float, Floats)
Word = TypeVar("Word", str, NDArray[np.str_])


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Generic[Number, Word]):
    """The certified optimum at the level `reached`. From `clime`, the last three have an entry per column.

    Attributes
    ----------
    coef : (p,) from `dantzig`; (p, p) from `clime`
    level : the level asked for
    fallbacks : how many problems the simplex handed to HiGHS
    reached : equal to `level` if that was met, and higher if not
    status : "solved"; "infeasible" if no lower level can be met; "failed" if none could be certified
    error : the largest relative residual of the constraints, the dual constraints and the duality gap
    """

    coef: Floats
    level: float
    fallbacks: int
    reached: Number
    status: Word
    error: Number

    @property
    def solved(self) -> bool:
        """Whether `level` was met, by every column."""
        return bool(np.all(self.status == "solved"))

    def __repr__(self) -> str:
        words, counts = np.unique(self.status, return_counts=True)
        outcome = ", ".join(f"{count} {word}" for word, count in zip(words, counts, strict=True))
        return (
            f"<Solution at level {self.level:g}: {outcome if self.coef.ndim == 2 else self.status}; "
            f"reached {np.max(self.reached):g}, {np.count_nonzero(self.coef)} nonzero, "
            f"error {np.max(self.error):.0e}>"
        )


def dantzig(
    gram: ArrayLike, cross: ArrayLike, level: float, *, solver: str = "simplex"
) -> Solution[float, str]:
    """The Dantzig selector: minimise |b|_1 subject to |gram b - cross|_inf <= level.

    Parameters
    ----------
    gram : (p, p), symmetric, such as X'X / n; it may be singular
    cross : (p,), such as X'y / n
    level : at least 0. If it cannot be met, the answer is that for the lowest level that can.
    solver : "simplex", or "highs" for the slow reference

    Returns
    -------
    A `Solution`: `coef` (p,), the level `reached`, its `status` and the certified `error`.

    Examples
    --------
    With uncorrelated factors, each coefficient is shrunk towards zero by the level.

    >>> import ted_stream as ts
    >>> solution = ts.dantzig([[1, 0], [0, 1]], [2.0, 0.25], level=0.5)
    >>> solution.coef.tolist(), solution.status
    ([1.5, 0.0], 'solved')
    """
    matrix, vector = _checked_gram(gram), _numbers(cross, "cross")
    if vector.shape != (len(matrix),):
        raise InputError(f"cross must have shape ({len(matrix)},) to match gram, not {vector.shape}")
    _check_labels(gram, getattr(cross, "index", None), "cross")
    paths = solve_paths(matrix, vector, _checked_level(level), solver=solver)
    reached, status, error = paths.reached.item(), NAMES[paths.status.item()], paths.error.item()
    return Solution(paths.coef[0, 0], float(level), int(paths.fallbacks[0]), reached, status, error)


def clime(gram: ArrayLike, level: float, *, solver: str = "simplex") -> Solution[Floats, NDArray[np.str_]]:
    """CLIME's sparse inverse of gram: column j is the Dantzig selector for unit vector j. Not symmetrised.

    Parameters
    ----------
    gram : (p, p), symmetric; it may be singular
    level : at least 0. A column that cannot meet it is solved at the lowest level that it can.
    solver : "simplex", or "highs" for the slow reference

    Returns
    -------
    A `Solution`: `coef` (p, p), and for each column the level `reached`, its `status` and the certified `error`.

    Examples
    --------
    At level 0 it is the inverse.

    >>> import ted_stream as ts
    >>> solution = ts.clime([[1, 0.5], [0.5, 1]], level=0)
    >>> solution.coef.round(2).tolist(), solution.solved
    ([[1.33, -0.67], [-0.67, 1.33]], True)
    """
    matrix = _checked_gram(gram)
    paths = solve_paths(matrix, np.eye(len(matrix)), _checked_level(level), solver=solver)
    reached, status, error = paths.reached[:, 0], np.array(NAMES)[paths.status[:, 0]], paths.error[:, 0]
    return Solution(paths.coef[:, 0].T, float(level), int(paths.fallbacks.sum()), reached, status, error)


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        array = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from error
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name} has a NaN or infinite entry at {place}")
    return np.asarray(array)


def _checked_gram(gram: ArrayLike) -> Floats:
    matrix = _numbers(gram, "gram")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"gram must be a square matrix such as X.T @ X / len(X), not of shape {matrix.shape}"
        )
    if np.array_equal(matrix, matrix.T):
        return matrix
    scale = np.sqrt(np.abs(matrix.diagonal()))
    uneven = np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale)
    if uneven.any():
        i, j = np.argwhere(uneven)[0]
        raise InputError(
            f"gram must be symmetric: [{i}, {j}] is {matrix[i, j]:g} but [{j}, {i}] is {matrix[j, i]:g}"
        )
    return (matrix + matrix.T) / 2


def _check_labels(gram: object, labels: object, name: str) -> None:
    """Arrays are matched by position, so pandas labels in another order would give a wrong answer."""
    columns = getattr(gram, "columns", None)
    if columns is not None and isinstance(labels, Iterable):
        expected, given = list(columns), list(labels)
        if given != expected and set(given) == set(expected):
            raise InputError(f"{name} is labelled in another order than gram's columns; reindex it first")


def _checked_level(level: object) -> Floats:
    if isinstance(level, np.ndarray) and level.ndim == 0:
        level = level.item()
    if not isinstance(level, Real) or not 0 <= float(level) < np.inf:
        raise InputError(f"level must be one finite number of at least 0, not {level!r}")
    return np.array([float(level)])
