"""The same problems on HiGHS: the reference solver, and the fallback for what the simplex cannot certify."""

from functools import cached_property
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array

from ted_stream.arrays import Floats
from ted_stream.solvers.certificate import WORST_ERROR
from ted_stream.solvers.status import CAPPED, FAILED, INFEASIBLE, SOLVED

SECONDS = 10.0  # for one linear program of up to 300 factors; beyond that it grows with the matrix
_ZERO_EIGENVALUE = 1e-11


class Answer(NamedTuple):
    """A certified optimum at the level `reached`."""

    coef: Floats
    reached: float
    error: float


class Highs:
    """Solves problems that share one gram (p, p), which it scales to a unit diagonal."""

    def __init__(self, gram: Floats) -> None:
        self._gram = gram
        scale = np.sqrt(np.abs(gram.diagonal()))
        self._scale = np.where(scale > 0, scale, scale.max() or 1.0)
        self._scaled = gram / self._scale / self._scale[:, None]
        self._cost_unit = float(np.sqrt(self._scale.min()) * np.sqrt(self._scale.max()))
        self._seconds = SECONDS * max(1.0, len(gram) / 300) ** 2

    def path(self, cross: Floats, levels: Floats, max_active: int, known: Answer) -> list[tuple[Answer, int]]:
        """An answer and a status for each level. `known` stands in until a lower level is certified."""
        top = float(np.abs(cross).max())
        unit = float(np.abs(cross / self._scale).max()) or 1.0
        costs = np.tile(self._cost_unit / self._scale, 2)
        model = _model(costs, np.hstack([self._scaled, -self._scaled]), np.zeros(len(costs)))
        floor = self._lowest_level(cross, unit) if levels.min() < top else 0.0
        answers: list[tuple[Answer, int]] = []
        for level in levels.tolist():
            found = self._nearest(model, cross, level, floor, unit)
            if found is None:
                status = FAILED
            elif np.count_nonzero(found.coef) > max_active:
                status = CAPPED
            else:
                known = found
                status = SOLVED if found.reached == level else INFEASIBLE if floor > level else FAILED
            if status != SOLVED:
                return answers + [(known, status)] * (len(levels) - len(answers))
            answers.append((known, SOLVED))
        return answers

    def _nearest(self, model: Any, cross: Floats, level: float, floor: float, unit: float) -> Answer | None:
        """The optimum at `level`, or else at the floor, where HiGHS may need a little room."""
        top = float(np.abs(cross).max())
        tries = [level] if level >= min(floor - 1e-9 * top, top) else []
        tries += [floor + room * top for room in (0.0, 1e-9, 1e-6) if floor + room * top > level]
        for attempt in tries:
            if attempt >= top:
                return Answer(np.zeros(len(cross)), max(level, top), 0.0)
            if found := self._solve(model, cross, attempt, unit):
                return found
        return None

    @cached_property
    def _range(self) -> Floats:
        """An orthonormal basis (p, rank) of the scaled gram's range."""
        values, vectors = np.linalg.eigh(self._scaled)
        return np.asarray(vectors[:, np.abs(values) > _ZERO_EIGENVALUE])

    def _lowest_level(self, cross: Floats, unit: float) -> float:
        """The lowest feasible level: the distance from cross to gram's range. 0 if HiGHS cannot find it.

        Asking this first spares HiGHS the infeasible programs, on which it can spend half a minute.
        """
        p, rank = self._range.shape
        if rank == p:
            return 0.0
        width = (self._cost_unit / self._scale)[:, None]
        matrix = np.block([[self._range, width], [-self._range, width]])
        model = _model(np.append(np.zeros(rank), 1.0), matrix, np.append(np.full(rank, -np.inf), 0.0))
        centre = cross / self._scale / unit
        solution = self._run(model, np.append(centre, -centre), np.full(2 * p, np.inf))
        return 0.0 if solution is None else float(solution.col_value[-1] * unit * self._cost_unit)

    def _solve(self, model: Any, cross: Floats, level: float, unit: float) -> Answer | None:
        solution = self._run(
            model, (cross - level) / self._scale / unit, (cross + level) / self._scale / unit
        )
        if solution is None:
            return None
        positive, negative = np.reshape(solution.col_value, (2, -1))
        coef = (positive - negative) * unit / self._scale
        prices = np.asarray(solution.row_dual) / self._scale / self._cost_unit
        norm, terms = np.abs(coef).sum(), np.abs(cross * prices).sum()
        gap = abs(norm - cross @ prices + level * np.abs(prices).sum()) / (max(norm, terms) or 1.0)
        excess = np.abs(self._gram @ coef - cross) - level
        error = np.max([gap, excess.max() / np.abs(cross).max(), np.abs(self._gram @ prices).max() - 1])
        rows_met = np.all(excess <= WORST_ERROR * np.maximum(level, unit * self._scale))
        return Answer(coef, level, float(error)) if rows_met and error <= WORST_ERROR else None

    def _run(self, model: Any, lower: Floats, upper: Floats) -> Any:
        """The optimal solution within these row bounds, or None."""
        model.changeRowsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
        model.setOptionValue("time_limit", model.getRunTime() + self._seconds)
        model.run()
        return model.getSolution() if model.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


def _model(costs: Floats, matrix: Floats, lower: Floats) -> Any:
    """Minimise costs @ x over x >= lower; the bounds on matrix @ x are set at each run."""
    program, sparse = highspy.HighsLp(), csc_array(matrix)
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = costs, lower, np.full(len(costs), np.inf)
    program.row_lower_ = program.row_upper_ = np.zeros(len(matrix))
    program.a_matrix_.start_, program.a_matrix_.index_ = sparse.indptr, sparse.indices
    program.a_matrix_.value_ = sparse.data
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("presolve", "off")  # it finds nothing in a dense matrix
    model.setOptionValue("small_matrix_value", 1e-12)
    model.setOptionValue("primal_feasibility_tolerance", 1e-9)
    model.setOptionValue("dual_feasibility_tolerance", 1e-9)
    model.passModel(program)
    return model
