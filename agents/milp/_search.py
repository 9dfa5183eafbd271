"""The fast search over the binaries. With them fixed, the model is one LP, re-solved from its last basis.

It starts from the order of arrival, then tries the changes that the duals favour. Effort is a count of LPs.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ebus_gym.agents._base import Flags, Floats
from ebus_gym.agents._linear._solver import Solution, Solver
from ebus_gym.agents.milp._formulation import Problem
from ebus_gym.agents.milp._lanes import Chains, Jobs
from ebus_gym.agents.milp._sharing import share_lanes

_PRECEDENCE = np.array([1.0, -1.0, -1.0])  # start of the later, less start and duration of the earlier
_SHORT_CHARGE_PLUGS = 6
_SOON_S = 900
"""Single changes are tried up to this far ahead. Later ones can wait for a later plan."""


@dataclass(frozen=True)
class Schedule:
    """A value for every binary."""

    chains: Chains
    loose: frozenset[int] = frozenset()
    """Visits that charge, but are too far ahead to be given a place on a lane."""

    @property
    def jobs(self) -> list[int]:
        return [*(job for chain in self.chains for job in chain), *self.loose]

    def without(self, skipped: frozenset[int]) -> "Schedule":
        chains = tuple(tuple(job for job in chain if job not in skipped) for chain in self.chains)
        return Schedule(chains, self.loose - skipped)

    def swapped(self, first: int, second: int) -> "Schedule":
        swap = {first: second, second: first}
        return Schedule(tuple(tuple(swap.get(job, job) for job in chain) for chain in self.chains), self.loose)


@dataclass(frozen=True)
class Candidate:
    schedule: Schedule
    solution: Solution
    cost: float
    """The LP's objective and the price of the lanes in use."""


class Search:
    """No solve runs past a `deadline`, which is on the clock of `time.monotonic`."""

    def __init__(self, problem: Problem, jobs: Jobs, solver: Solver) -> None:
        self._problem, self._jobs, self._solver, self._visits = problem, jobs, solver, problem.nodes.visits
        self._rows: dict[tuple[int, int], int] = {}
        self._first_row = problem.model.row_count
        self._tried: set[object] = set()

    def evaluate(self, schedule: Schedule, deadline: float = np.inf) -> Candidate | None:
        """The best plan in which exactly these visits charge, in this order."""
        problem, jobs, solver = self._problem, self._jobs, self._solver
        if (left_s := deadline - time.monotonic()) <= 0:
            return None
        self._tried.add(schedule)
        pairs = dict.fromkeys(pair for chain in schedule.chains for pair in pairwise(chain))
        new = [pair for pair in pairs if pair not in self._rows]
        if new:
            first, second = np.array(new).T
            solver.add_rows(np.column_stack([jobs.start[second], jobs.start[first], jobs.duration[first]]), _PRECEDENCE)
            self._rows |= {pair: self._first_row + len(self._rows) + i for i, pair in enumerate(new)}
        if self._rows:
            lower = np.array([0.0 if pair in pairs else -np.inf for pair in self._rows])
            solver.set_row_lower(self._first_row + np.arange(len(lower)), lower)
        charging = self._charging(schedule).astype(np.float64)
        solver.set_bounds(problem.stays.charges.column, charging, charging)
        solution = solver.solve_lp(left_s)
        if solution is None:
            return None
        return Candidate(schedule, solution, solution.objective + problem.costs.lanes[: len(schedule.chains)].sum())

    def run(self, far: Flags, effort: int, deadline: float = np.inf) -> Candidate | None:
        """The `far` visits stay loose."""
        best = self._first_candidate(far, deadline)
        if best is None:
            return None
        for _ in range(effort):
            schedule = next((move for move in self._moves(best) if move not in self._tried), None)
            if schedule is None:
                break
            candidate = self.evaluate(schedule, deadline)
            if candidate is not None and candidate.cost < best.cost - 1e-6:
                best = candidate
        return best

    def _charging(self, schedule: Schedule) -> Flags:
        charging = np.zeros(len(self._jobs.lane), bool)
        charging[schedule.jobs] = True
        return charging[: len(self._visits)]

    def _in_turn(self, charging: Flags, far: Flags, ready_s: Floats, charge_s: Floats, lanes: int) -> Schedule:
        turn_s = np.where(self._visits.is_open, ready_s, self._jobs.stakes.turn_s)
        order = self._visits.in_order(charging & ~far, turn_s)
        loose = frozenset(np.flatnonzero(charging & far).tolist())
        return Schedule(share_lanes(self._jobs, order, ready_s, charge_s, lanes), loose)

    def _wishes(self, deadline: float) -> tuple[Flags, Floats, Floats]:
        """By visit: whether it would charge, when, and for how long.

        For one lane, everyone does on arrival. Sharing out several takes better figures, so they come from the
        plan that would be best if every bus had a charger to itself.
        """
        problem, visits = self._problem, self._visits
        loose = Schedule((), frozenset(np.flatnonzero(visits.may_charge).tolist()))
        if len(problem.costs.lanes) > 1 and (alone := self.evaluate(loose, deadline)):
            charge_s = problem.stays.charge.at(alone.solution.values)
            return charge_s > 1e-6, problem.stays.start.at(alone.solution.values), charge_s
        return visits.may_charge, visits.forecast_s, problem.nodes.network.lines.layover_s[visits.line]

    def _first_candidate(self, far: Flags, deadline: float) -> Candidate | None:
        """In order of arrival, on the number of lanes that costs least."""
        (charging, ready_s, charge_s), lane_costs, best = self._wishes(deadline), self._problem.costs.lanes, None
        for lanes in range(int((lane_costs == 0).sum()), len(lane_costs) + 1):
            candidate = self.evaluate(self._in_turn(charging, far, ready_s, charge_s, lanes), deadline)
            if best is not None and (candidate is None or candidate.cost >= best.cost):
                break
            best = candidate
        return best

    def _untried(self, move: object) -> bool:
        fresh = move not in self._tried
        self._tried.add(move)
        return fresh

    def _moves(self, best: Candidate) -> Iterator[Schedule]:
        """Changes not yet tried, the most promising first."""
        stays, values, schedule = self._problem.stays, best.solution.values, best.schedule
        charging, charge_s = self._charging(schedule), stays.charge.at(values)
        empty = frozenset(np.flatnonzero(charging & (charge_s < 1e-6)).tolist())
        if empty and self._untried(empty):
            yield schedule.without(empty)
        if len(schedule.chains) > 1 and self._untried("in turn again"):
            far = np.isin(np.arange(len(charging)), list(schedule.loose))
            yield self._in_turn(charging, far, (stays.start - stays.hold).at(values), charge_s, len(schedule.chains))
        for saving, move in sorted(self._scored_moves(best), reverse=True):
            if saving > 1e-6 and self._untried(move):
                yield schedule.without(frozenset(move)) if len(move) == 1 else schedule.swapped(*move)

    def _scored_moves(self, best: Candidate) -> Iterator[tuple[float, tuple[int, ...]]]:
        """Swaps of neighbours on a lane and skips of short charges, with a guess at what each saves."""
        nodes, values, duals = self._problem.nodes, best.solution.values, best.solution.duals
        plug_s, visits, count = nodes.network.scenario.terminal.plug_s, nodes.visits, len(nodes.visits)
        charge_s, hold_s = values[self._jobs.duration], self._problem.stays.hold.at(values)
        soon = values[self._jobs.start] < _SOON_S
        for chain in best.schedule.chains:
            for first, second in (pair for pair in pairwise(chain) if soon[pair[0]]):
                pressure = abs(duals[self._rows[first, second]])
                if second < count and visits.is_open[second] and charge_s[second] < _SHORT_CHARGE_PLUGS * plug_s:
                    delay_price = duals[self._problem.stay_rows[second]]
                    yield ((delay_price + pressure) * (2 * plug_s + hold_s[second] - charge_s[second] / 3), (second,))
                if first == chain[0] or pressure < 1e-9 or min(first, second) >= count:
                    continue
                if max(first, second) >= count:
                    yield pressure * charge_s[min(first, second)] / 2, (first, second)
                elif visits.line[first] != visits.line[second]:
                    lead_s = charge_s[first] - hold_s[second] + hold_s[first]  # how much sooner the first is ready
                    yield pressure * (charge_s[first] - lead_s / 2 - charge_s[second] / 2), (first, second)
