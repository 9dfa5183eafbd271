"""From a snapshot to a plan: the fast search, and branch-and-bound after it if asked."""

import math
import time
from dataclasses import replace
from typing import Literal

from pydantic import Field

from ebus_gym.agents.milp._exclusion import PRINTED_M, exclude_as_printed, exclude_tightly, keep_line_order
from ebus_gym.agents.milp._formulation import Formulation
from ebus_gym.agents.milp._highs import HighsSolver
from ebus_gym.agents.milp._horizon import Horizon, build_horizon
from ebus_gym.agents.milp._lanes import Jobs, add_jobs
from ebus_gym.agents.milp._model import Matrices, Solver
from ebus_gym.agents.milp._plan import Plan, read_plan
from ebus_gym.agents.milp._search import Candidate, Search
from ebus_gym.agents.milp._traffic import headway_margin_s
from ebus_gym.scenario import Scenario
from ebus_gym.sim import Network, Snapshot
from ebus_gym.utils import OptionSet, require_extra


class Options(OptionSet):
    """docs/agents.md explains each."""

    backend: Literal["highs", "gurobi"] = "highs"
    horizon_min: float = Field(default=60, gt=0, le=1440)
    replan_min: float = Field(default=5, gt=0)
    stride: int = Field(default=6, ge=1)
    effort: int = Field(default=3, ge=0)
    noise_aware: bool = True
    exact: bool = False
    gap: float = Field(default=0.01, ge=0)
    time_limit_s: float = Field(default=5, gt=0)
    window_min: float = Field(default=5, gt=0)


def _solver(backend: str) -> type[Solver]:
    if backend == "highs":
        return HighsSolver
    require_extra("gurobi", "The Gurobi backend", "gurobipy")
    from ebus_gym.agents.milp._gurobi import GurobiSolver

    return GurobiSolver


class Planner:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.network, self.options = Network.of(scenario), options
        self.solver = _solver(options.backend)

    def horizon(self, state: Snapshot) -> Horizon:
        options = self.options
        return build_horizon(self.network, state, 60 * options.horizon_min, options.stride)

    def _core(self, state: Snapshot, horizon: Horizon, big_m: float = 0) -> Formulation:
        options = self.options
        margin_s = headway_margin_s(self.network, state.conditions, 60 * options.replan_min)
        return Formulation(
            self.network, state, horizon, 60 * options.horizon_min, margin_s if options.noise_aware else None, big_m
        )

    def formulate(self, state: Snapshot, horizon: Horizon) -> tuple[Formulation, Jobs]:
        problem = self._core(state, horizon)
        jobs = add_jobs(problem)
        keep_line_order(problem, jobs)
        return problem, jobs

    def as_printed(self, state: Snapshot, horizon: Horizon) -> Matrices:
        """The model with the paper's M and a binary for every pair."""
        problem = self._core(state, horizon, PRINTED_M)
        exclude_as_printed(problem, add_jobs(problem))
        return problem.model.matrices()

    def search(self, problem: Formulation, jobs: Jobs, deadline: float = math.inf) -> Candidate | None:
        return Search(problem, jobs, self.solver(problem.model.matrices()), deadline).run(self.options.effort)

    def plan(self, state: Snapshot) -> Plan | None:
        """`None` if the solver fails."""
        if self.options.exact:
            return self._exact_plan(state)
        problem, jobs = self.formulate(state, self.horizon(state))
        best = self.search(problem, jobs)
        return None if best is None else read_plan(problem, best.solution.values, best.chains, best.cost, None)

    def _exact_plan(self, state: Snapshot) -> Plan | None:
        """The fast search's plan comes first, to fall back on if the time does not reach for the full model."""
        deadline = time.monotonic() + self.options.time_limit_s
        stride, effort = max(self.options.stride, Options().stride), Options().effort
        fast = self.options.model_copy(update={"exact": False, "stride": stride, "effort": effort})
        fallback = Planner(self.network.scenario, fast).plan(state)
        problem, jobs = self.formulate(state, self.horizon(state))
        best = self.search(problem, jobs, deadline)
        if best is None:
            return fallback and replace(fallback, gap=1.0)
        return self._branch_and_bound(problem, jobs, best, deadline)

    def model(self, state: Snapshot) -> Matrices:
        """The mixed-integer model behind this state's plan."""
        problem, jobs = self.formulate(state, self.horizon(state))
        best = self.search(problem, jobs) if self.options.exact else None
        if best is None:
            exclude_as_printed(problem, jobs)
        else:
            exclude_tightly(problem, jobs, best, 60 * self.options.window_min)
        return problem.model.matrices()

    def _branch_and_bound(self, problem: Formulation, jobs: Jobs, start: Candidate, deadline: float) -> Plan:
        options = self.options
        exclusion = exclude_tightly(problem, jobs, start, 60 * options.window_min)
        values, chains, cost = (exclusion.start_from(start, jobs, problem.model.column_count), start.chains, start.cost)
        solver, left_s = self.solver(problem.model.matrices()), deadline - time.monotonic()
        found = solver.solve_mip(values, options.gap, left_s) if left_s > 0 else None
        if found is None:
            return read_plan(problem, values, chains, cost, 1.0)
        if found.objective < cost:
            values, chains, cost = found.values, exclusion.chains(found.values, jobs), found.objective
        gap = min(max(cost - found.bound, 0.0) / max(abs(cost), 1e-6), 1.0)
        return read_plan(problem, values, chains, cost, gap)
