"""The solvers of a linear model: HiGHS, and Gurobi for those who ask for it.

Both keep their basis, so a model can be changed a little and solved again quickly. gurobipy is imported on first use.
"""

import tempfile
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Protocol, cast

import highspy
import numpy as np

from ebus_gym import InputError
from ebus_gym.agents.base import Floats, Ints
from ebus_gym.agents.linear.model import NO_ROW, Matrices
from ebus_gym.utils import require_extra

Backend = Literal["highs", "gurobi"]

_ITERATIONS_PER_ROW = 20
"""Bounds a solve by work, not by the clock. A cold solve needs about one."""
_MOST_SIMPLEX_ROWS = 6000
"""Beyond this, the interior point method solves a day plan sooner."""


@dataclass(frozen=True)
class Solution:
    values: Floats
    """By column."""
    objective: float
    bound: float
    """No solution of the model that was solved costs less."""
    duals: Floats
    """By row, of a linear program. Empty after branch-and-bound."""

    def duals_of(self, rows: Ints) -> Floats:
        """The duals of rows that `Model.require` returned. A constraint that was left out has 0."""
        return np.where(rows == NO_ROW, 0.0, self.duals[rows])


class Solver(Protocol):
    """One model in one solver, on one thread. A solve that finds no solution returns `None`."""

    def __init__(self, matrices: Matrices) -> None: ...

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of these variables."""

    def add_rows(self, columns: Ints, values: Floats) -> None:
        """Append rows `values · x[columns] >= 0`, one for each row of `columns`."""

    def set_row_lower(self, rows: Ints, lower: Floats) -> None:
        """Change rows that `add_rows` made."""

    def solve_lp(self, time_limit_s: float = np.inf) -> Solution | None:
        """Solve without integrality, from the last basis."""

    def solve_mip(self, start: Floats | None, gap: float, time_limit_s: float) -> Solution | None:
        """Branch and bound, from the solution `start` if there is one, until the relative `gap` is proved."""


def solver_of(backend: Backend) -> type[Solver]:
    """The solver that an expert's `backend` option names. It raises `MissingExtraError` if that is not installed."""
    if backend == "highs":
        return HighsSolver
    require_extra("gurobi", "The Gurobi backend", "gurobipy")
    return GurobiSolver


# HiGHS


class HighsSolver:
    """The default `Solver`. It alone solves the day plans and the bound, and writes MPS files."""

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
        """Solve an LP that will not be solved again. That needs no basis, which allows faster methods."""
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
        """The model as an MPS file, with its integer variables marked."""
        self._require_integers()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "plan.mps"
            self._highs.writeModel(str(path))
            return path.read_bytes()


# Gurobi


@cache
def _gurobi_environment() -> Any:
    import gurobipy

    try:
        return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1})
    except gurobipy.GurobiError as error:
        raise InputError(f"Gurobi cannot start: {error} Set up a licence, or use backend=highs.") from error


class GurobiSolver:
    """A `Solver` that needs the `gurobi` extra."""

    def __init__(self, matrices: Matrices) -> None:
        import gurobipy

        self._gurobi: Any = gurobipy
        self._matrices = m = matrices
        self._model = self._gurobi.Model(env=_gurobi_environment())
        self._columns = self._model.addMVar(len(m.cost), m.lower, m.upper, m.cost).tolist()
        self._rows: list[Any] = []
        for (first, end), lower, upper in zip(pairwise(m.starts), m.row_lower, m.row_upper, strict=True):
            sense = "=" if lower == upper else ">" if np.isinf(upper) else "<"
            self._add_row(m.columns[first:end], m.values[first:end], sense, lower if np.isinf(upper) else upper)

    def _pick(self, columns: Ints) -> list[Any]:
        return [self._columns[column] for column in columns]

    def _add_row(self, columns: Ints, values: Floats, sense: str, bound: float) -> None:
        expression = self._gurobi.LinExpr(values.tolist(), self._pick(columns))
        self._rows.append(self._model.addLConstr(expression, sense, bound))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._model.setAttr("LB", self._pick(columns), lower.tolist())
        self._model.setAttr("UB", self._pick(columns), upper.tolist())

    def add_rows(self, columns: Ints, values: Floats) -> None:
        for row in columns:
            self._add_row(row, values, ">", 0.0)

    def set_row_lower(self, rows: Ints, lower: Floats) -> None:
        finite = np.maximum(lower, -self._gurobi.GRB.INFINITY)
        self._model.setAttr("RHS", [self._rows[row] for row in rows], finite.tolist())

    def _optimize(self) -> None:
        try:
            self._model.optimize()
        except self._gurobi.GurobiError as error:
            if error.errno != self._gurobi.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            raise InputError(
                f"This plan has {len(self._columns)} variables and {len(self._rows)} constraints, and the "
                "licence bundled with gurobipy allows 2000 of each. Install a full Gurobi licence, shorten "
                "horizon_min, or use backend=highs."
            ) from error

    def _values(self) -> Floats:
        return np.array(self._model.getAttr("X", self._columns))

    def solve_lp(self, time_limit_s: float = np.inf) -> Solution | None:
        self._model.Params.TimeLimit = min(time_limit_s, self._gurobi.GRB.INFINITY)
        self._optimize()
        if self._model.Status != self._gurobi.GRB.OPTIMAL:
            return None
        duals = np.array(self._model.getAttr("Pi", self._rows))
        return Solution(self._values(), self._model.ObjVal, self._model.ObjVal, duals)

    def solve_mip(self, start: Floats | None, gap: float, time_limit_s: float) -> Solution | None:
        integers = self._pick(np.flatnonzero(self._matrices.integer))
        if not integers:
            return self.solve_lp(time_limit_s)
        self._model.setAttr("VType", integers, [self._gurobi.GRB.INTEGER] * len(integers))
        self._model.Params.MIPGap, self._model.Params.TimeLimit = gap, time_limit_s
        if start is not None:
            self._model.setAttr("Start", self._columns, start.tolist())
        self._optimize()
        if self._model.SolCount == 0:
            return None
        return Solution(self._values(), self._model.ObjVal, self._model.ObjBound, np.empty(0))
