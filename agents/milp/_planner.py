"""From a snapshot to a plan: the fast search, and branch-and-bound after it if asked."""

import math
import time
from dataclasses import replace

from ebus_gym.agents._linear import solver_of
from ebus_gym.agents._linear._model import Matrices
from ebus_gym.agents.milp._controllers import ExpertController, PaperController, Posed
from ebus_gym.agents.milp._exclusion import exclude_as_printed, exclude_tightly
from ebus_gym.agents.milp._options import Options
from ebus_gym.agents.milp._plan import Guide, Plan, read_plan
from ebus_gym.agents.milp._search import Candidate, Schedule, Search
from ebus_gym.agents.milp._tuning import TUNING, Tuning
from ebus_gym.sim import Network, Snapshot


class Planner:
    """It serves one day."""

    def __init__(self, network: Network, options: Options, tuning: Tuning = TUNING) -> None:
        self.options, self.solver = options, solver_of(options.backend)
        self.controller = (
            ExpertController(network, options, tuning) if options.additions else PaperController(network, options)
        )

    def pose(self, state: Snapshot, stride: int, whole: bool) -> Posed | None:
        return self.controller.pose(state, self.controller.horizon(state, stride), whole)

    def search(self, posed: Posed) -> Search:
        return Search(posed.problem, posed.jobs, self.solver(posed.problem.model.matrices()))

    def plan(self, state: Snapshot) -> tuple[Plan, Guide] | None:
        """`None` if the solver fails."""
        options = self.options
        return self._exact_plan(state) if options.exact else self._fast_plan(state, options.stride, options.effort)

    def model(self, state: Snapshot) -> Matrices | None:
        """The mixed-integer model behind this state's plan."""
        options = self.options
        if (posed := self.pose(state, options.stride, whole=True)) is None:
            return None
        best = self.search(posed).run(posed.far, options.effort) if options.exact else None
        if best is None:
            exclude_as_printed(posed.problem, posed.jobs)
        else:
            exclude_tightly(posed.problem, posed.jobs, best, 60 * options.window_min)
        return posed.problem.model.matrices()

    def _fast_plan(self, state: Snapshot, stride: int, effort: int) -> tuple[Plan, Guide] | None:
        posed = self.pose(state, stride, whole=False)
        if posed is None or (best := self.search(posed).run(posed.far, effort)) is None:
            return None
        return read_plan(posed.problem, best, None)

    def _exact_plan(self, state: Snapshot) -> tuple[Plan, Guide] | None:
        """The fast search's plan comes first, to fall back on if the time does not reach for the full model."""
        options, deadline = self.options, time.monotonic() + self.options.time_limit_s
        fallback = self._fast_plan(state, max(options.stride, Options().stride), Options().effort)
        if time.monotonic() < deadline and (posed := self.pose(state, options.stride, whole=True)):
            search = self.search(posed)
            if best := search.run(posed.far, options.effort, deadline):
                return read_plan(posed.problem, *self._branch_and_bound(posed, search, best, deadline))
        return fallback and (replace(fallback[0], gap=1.0), fallback[1])

    def _branch_and_bound(
        self, posed: Posed, search: Search, best: Candidate, deadline: float
    ) -> tuple[Candidate, float]:
        """The best plan found, and its proved gap."""
        problem, jobs = posed.problem, posed.jobs
        if time.monotonic() >= deadline:
            return best, 1.0
        exclusion = exclude_tightly(problem, jobs, best, 60 * self.options.window_min)
        start = exclusion.start_from(best, jobs, problem.model.column_count)
        solver, left_s = self.solver(problem.model.matrices()), deadline - time.monotonic()
        if left_s <= 0 or (found := solver.solve_mip(start, self.options.gap, left_s)) is None:
            return best, 1.0
        if found.objective < best.cost - 1e-6:  # solved once more as an LP, as the tracker needs its duals
            better = search.evaluate(Schedule(exclusion.chains(found.values, jobs)), math.inf)
            best = better if better and better.cost < best.cost else best
        return best, min(max(best.cost - found.bound, 0.0) / max(abs(best.cost), 1e-6), 1.0)
