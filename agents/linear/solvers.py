"""The HiGHS backend."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, cast

import highspy
import numpy as np

from ebus_gym.agents.base import Floats, Ints
from ebus_gym.agents.linear.model import NO_ROW, Matrices

# PART: What a solver must do with a model.


@dataclass(frozen=True)
class Solution:
    values: Floats
    objective: float
    bound: float
    """No solution of the model that was solved costs less."""
    duals: Floats
    """By row, of a linear program. Empty after branch-and-bound."""

    def duals_of(self, rows: Ints) -> Floats:
        """A relation that needed no row has a dual of 0."""
        return np.where(rows == NO_ROW, 0.0, self.duals[rows])


class Solver(Protocol):
    """One model in one solver, on one thread. A solve that finds no solution returns `None`."""

    def __init__(self, matrices: Matrices) -> None: ...

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    def add_rows(self, columns: Ints, values: Floats) -> None:
        """Append rows `values · x[columns] >= 0`, one for each row of `columns`."""

    def set_row_lower(self, rows: Ints, lower: Floats) -> None:
        """Change rows that `add_rows` made."""

    def solve_lp(self, time_limit_s: float = np.inf) -> Solution | None:
        """Solve without integrality, from the last basis."""

    def solve_mip(self, start: Floats | None, gap: float, time_limit_s: float) -> Solution | None: ...


# PART: The HiGHS backend.

_ITERATIONS_PER_ROW = 20
"""Bounds a solve by work, not by the clock. A cold solve needs about one."""
_MOST_SIMPLEX_ROWS = 6000
"""Beyond this, the interior point method solves a day plan sooner."""


class HighsSolver:
    def __init__(self, matrices: Matrices) -> None:
        self._matrices = m = matrices
        self._highs = cast(Any, highspy.Highs())
        # `threads` is left alone: the simplex and the tree search are serial, and HiGHS fails
        # without raising if the count differs from that of an earlier solve in the process.
        self._set(output_flag=False, presolve="off", simplex_dual_edge_weight_strategy=1)
        self._set(simplex_iteration_limit=1000 + _ITERATIONS_PER_ROW * len(m.row_lower))
        status = self._highs.passModel(
            *(len(m.cost), len(m.row_lower), len(m.values)),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(m.cost, m.lower, m.upper, m.row_lower, m.row_upper),
            *(m.starts, m.columns, m.values, np.zeros(len(m.cost), np.int32)),
        )
        self._accepted = status != highspy.HighsStatus.kError

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def add_rows(self, columns: Ints, values: Floats) -> None:
        count, width = columns.shape
        bounds = np.zeros(count), np.full(count, np.inf)
        self._highs.addRows(
            count, *bounds, columns.size, width * np.arange(count), columns.ravel(), np.tile(values, count)
        )

    def set_row_lower(self, rows: Ints, lower: Floats) -> None:
        self._highs.changeRowsBounds(len(rows), rows, lower, np.full(len(rows), np.inf))

    def solve_lp(self, time_limit_s: float = np.inf) -> Solution | None:
        self._set(time_limit=self._highs.getRunTime() + time_limit_s)  # its clock runs on from solve to solve
        self._highs.run()
        if not self._accepted or self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found, objective = self._highs.getSolution(), self._highs.getObjectiveValue()
        return Solution(np.array(found.col_value), objective, objective, np.array(found.row_dual))

    def solve_once(self) -> Solution | None:
        """An LP that will not be solved again needs no basis, which allows faster methods."""
        self._set(presolve="on", simplex_dual_edge_weight_strategy=-1)
        if len(self._matrices.row_lower) > _MOST_SIMPLEX_ROWS:
            self._set(solver="ipx", run_crossover="choose")
        return self.solve_lp()

    @property
    def is_infeasible(self) -> bool:
        """Whether the last solve proved that there is no solution. Any other that found none gave up."""
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible)

    def _require_integers(self) -> None:
        columns = np.flatnonzero(self._matrices.integer)
        self._highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))

    def solve_mip(self, start: Floats | None, gap: float, time_limit_s: float) -> Solution | None:
        if not self._matrices.integer.any():
            return self.solve_lp(time_limit_s)
        self._require_integers()
        self._set(presolve="on", mip_rel_gap=gap, time_limit=time_limit_s, simplex_iteration_limit=2**31 - 1)
        self._set(simplex_dual_edge_weight_strategy=-1)
        if start is not None:
            self._highs.setSolution(len(start), np.arange(len(start)), start)
            # The start is nearly always the best plan, so the time goes into the bound.
            self._set(mip_heuristic_effort=0.0, mip_heuristic_run_feasibility_jump=False)
            self._set(mip_heuristic_run_rins=False, mip_heuristic_run_rens=False)
            self._set(mip_heuristic_run_root_reduced_cost=False, mip_pscost_minreliable=0, mip_allow_restart=False)
        self._highs.run()
        info = self._highs.getInfo()
        if not self._accepted or info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None
        values = np.array(self._highs.getSolution().col_value)
        return Solution(values, info.objective_function_value, info.mip_dual_bound, np.empty(0))

    def to_mps(self) -> bytes:
        self._require_integers()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "plan.mps"
            self._highs.writeModel(str(path))
            return path.read_bytes()
