"""Many problems, each on a grid of levels: the simplex on threads, then HiGHS for what it left."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.errors import InputError, unknown_name
from ted_stream.solvers.simplex import trace_paths
from ted_stream.solvers.status import FAILED
from ted_stream.threads import parallel_for

SOLVERS = ("simplex", "highs")


class Paths(NamedTuple):
    """The answers to m problems at L levels. Each is the certified optimum at the level it reached."""

    coef: Floats  # (m, L, p)
    reached: Floats  # (m, L) exactly the level asked for if it was met, and higher if not
    error: Floats  # (m, L) the certificate's largest relative residual
    status: Ints  # (m, L) one of the codes in `status`
    fallbacks: Ints  # (m,) 1 where the simplex handed the problem to HiGHS


def solve_paths(
    gram: Floats, crosses: Floats, levels: Floats, *, solver: str = "simplex", max_active: int | None = None
) -> Paths:
    """Minimise |b|_1 subject to |gram b - cross|_inf <= level, for each cross and each level.

    Parameters
    ----------
    gram : (p, p) or (m, p, p), symmetric
    crosses : (m, p)
    levels : (L,) or (m, L), descending
    solver : "simplex" or "highs"
    max_active : a path stops where it would need more nonzero coefficients than this

    A problem's answer does not depend, to the last bit, on the others or on the number of threads.
    """
    if solver not in SOLVERS:
        raise unknown_name("solver", solver, SOLVERS)
    grams, crosses, grids = _plain(gram, 3), _plain(crosses, 2), _plain(levels, 2)
    (count, p), length = crosses.shape, grids.shape[1]
    if grams.shape[1:] != (p, p) or len(grams) not in (1, count) or len(grids) not in (1, count):
        raise ValueError(f"gram {grams.shape}, crosses {crosses.shape} and levels {grids.shape} do not match")
    most = p if max_active is None else max(0, min(int(max_active), p))
    coef, status = np.zeros((count, length, p)), np.full((count, length), FAILED, np.int64)
    paths = Paths(coef, np.empty(status.shape), np.empty(status.shape), status, np.zeros(count, np.int64))
    if solver == "simplex":
        work = partial(trace_paths, (grams, crosses, grids), most, (coef, paths.reached, paths.error, status))
        parallel_for(work, count, seconds=count * (p + 30) * (min(most, 30) + 2 * length) * 5e-9)
    if status.size and status.max() == FAILED:
        unsolved = np.flatnonzero(status[:, -1] == FAILED)
        paths.fallbacks[unsolved] = solver == "simplex"
        _finish_on_highs(grams, crosses, grids, most, paths, unsolved)
    return paths


def _plain(values: Floats, ndim: int) -> Floats:
    """One array type whatever came in, since each other layout would be compiled anew."""
    array = np.array(values, np.float64, order="C", copy=None, ndmin=ndim).view()
    array.flags.writeable = False
    return array


def _finish_on_highs(
    grams: Floats, crosses: Floats, grids: Floats, max_active: int, paths: Paths, problems: Ints
) -> None:
    from ted_stream.solvers.highs import Answer, Highs

    # The simplex gives up on bad input, so it is checked only here, off the fast path.
    for name, values in (("gram", grams), ("cross", crosses), ("level", grids)):
        if not np.isfinite(values).all():
            raise InputError(f"the solver was given a {name} that is NaN or infinite")
    if (grids < 0).any() or (np.diff(grids) > 0).any():
        raise InputError("the solver's levels must descend, to no less than 0")
    shared = Highs(grams[0]) if len(grams) == 1 else None
    for k in problems:
        done = int(np.argmax(paths.status[k] == FAILED))
        known = Answer(np.zeros(crosses.shape[1]), float(np.abs(crosses[k]).max()), 0.0)
        if done:
            known = Answer(paths.coef[k, done - 1], paths.reached[k, done - 1], paths.error[k, done - 1])
        levels = grids[min(k, len(grids) - 1), done:]
        answers = (shared or Highs(grams[k])).path(crosses[k], levels, max_active, known)
        for row, (answer, status) in enumerate(answers, done):
            paths.coef[k, row], paths.reached[k, row], paths.error[k, row] = answer
            paths.status[k, row] = status
