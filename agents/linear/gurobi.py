"""The Gurobi backend. Needs the `gurobi` extra."""

from functools import cache
from itertools import pairwise
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from ebus_gym import InputError
from ebus_gym.agents.base import Floats, Ints
from ebus_gym.agents.linear.model import Matrices
from ebus_gym.agents.linear.solvers import Solution


@cache
def _environment() -> Any:
    try:
        return gp.Env(params={"OutputFlag": 0, "Threads": 1})
    except gp.GurobiError as error:
        raise InputError(f"Gurobi cannot start: {error} Set up a licence, or use backend=highs.") from error


class GurobiSolver:
    def __init__(self, matrices: Matrices) -> None:
        self._matrices = m = matrices
        self._model: Any = gp.Model(env=_environment())
        self._columns = self._model.addMVar(len(m.cost), m.lower, m.upper, m.cost).tolist()
        self._rows: list[Any] = []
        for (first, end), lower, upper in zip(pairwise(m.starts), m.row_lower, m.row_upper, strict=True):
            sense = GRB.EQUAL if lower == upper else GRB.GREATER_EQUAL if np.isinf(upper) else GRB.LESS_EQUAL
            self._add_row(m.columns[first:end], m.values[first:end], sense, lower if np.isinf(upper) else upper)

    def _pick(self, columns: Ints) -> list[Any]:
        return [self._columns[column] for column in columns]

    def _add_row(self, columns: Ints, values: Floats, sense: str, bound: float) -> None:
        self._rows.append(self._model.addLConstr(gp.LinExpr(values.tolist(), self._pick(columns)), sense, bound))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._model.setAttr("LB", self._pick(columns), lower.tolist())
        self._model.setAttr("UB", self._pick(columns), upper.tolist())

    def add_rows(self, columns: Ints, values: Floats) -> None:
        for row in columns:
            self._add_row(row, values, GRB.GREATER_EQUAL, 0.0)

    def set_row_lower(self, rows: Ints, lower: Floats) -> None:
        self._model.setAttr("RHS", [self._rows[row] for row in rows], np.maximum(lower, -GRB.INFINITY).tolist())

    def _optimize(self) -> None:
        try:
            self._model.optimize()
        except gp.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            raise InputError(
                f"This plan has {len(self._columns)} variables and {len(self._rows)} constraints, and the "
                "licence bundled with gurobipy allows 2000 of each. Install a full Gurobi licence, shorten "
                "horizon_min, or use backend=highs."
            ) from error

    def _values(self) -> Floats:
        return np.array(self._model.getAttr("X", self._columns))

    def solve_lp(self, time_limit_s: float = np.inf) -> Solution | None:
        self._model.Params.TimeLimit = min(time_limit_s, GRB.INFINITY)
        self._optimize()
        if self._model.Status != GRB.OPTIMAL:
            return None
        duals = np.array(self._model.getAttr("Pi", self._rows))
        return Solution(self._values(), self._model.ObjVal, self._model.ObjVal, duals)

    def solve_mip(self, start: Floats | None, gap: float, time_limit_s: float) -> Solution | None:
        integers = self._pick(np.flatnonzero(self._matrices.integer))
        if not integers:
            return self.solve_lp(time_limit_s)
        self._model.setAttr("VType", integers, [GRB.INTEGER] * len(integers))
        self._model.Params.MIPGap, self._model.Params.TimeLimit = gap, time_limit_s
        if start is not None:
            self._model.setAttr("Start", self._columns, start.tolist())
        self._optimize()
        if self._model.SolCount == 0:
            return None
        return Solution(self._values(), self._model.ObjVal, self._model.ObjBound, np.empty(0))
