"""The fast search over the binaries. With them fixed, the model is one LP, re-solved from its last basis.

It starts from the order of arrival, then tries the changes that the duals favour. Effort is a count of LPs.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ebus_gym.agents.milp._formulation import Formulation
from ebus_gym.agents.milp._horizon import NONE
from ebus_gym.agents.milp._lanes import Chains, Jobs, list_schedule
from ebus_gym.agents.milp._model import Floats, Ints, Solution, Solver

_PRECEDENCE = np.array([1.0, -1.0, -1.0])  # start of the later, less start and duration of the earlier
_SHORT_CHARGE_PLUGS = 6


@dataclass(frozen=True)
class Candidate:
    chains: Chains
    solution: Solution
    cost: float
    """The LP's objective and the price of the lanes in use."""


class Search:
    def __init__(self, problem: Formulation, jobs: Jobs, solver: Solver, deadline: float = np.inf) -> None:
        """No solve runs past `deadline`, on the clock of `time.monotonic`."""
        self._deadline = deadline
        self._problem, self._jobs, self._solver = problem, jobs, solver
        self._rows: dict[tuple[int, int], int] = {}
        self._first_row = problem.model.row_count
        self._tried: set[object] = set()
        self._place = np.argsort(problem.line_order)  # of each visit in its line's order

    def evaluate(self, chains: Chains) -> Candidate | None:
        """The best plan in which exactly these visits charge, in this order."""
        problem, jobs, solver = self._problem, self._jobs, self._solver
        if (left_s := self._deadline - time.monotonic()) <= 0:
            return None
        pairs = dict.fromkeys(pair for chain in chains for pair in pairwise(chain))
        new = [pair for pair in pairs if pair not in self._rows]
        if new:
            first, second = np.array(new).T
            solver.add_rows(np.column_stack([jobs.start[second], jobs.start[first], jobs.duration[first]]), _PRECEDENCE)
            self._rows |= {pair: self._first_row + len(self._rows) + i for i, pair in enumerate(new)}
        if self._rows:
            lower = np.array([0.0 if pair in pairs else -np.inf for pair in self._rows])
            solver.set_row_lower(self._first_row + np.arange(len(lower)), lower)
        charging = np.zeros(len(jobs.lane))
        charging[[job for chain in chains for job in chain]] = 1
        solver.set_bounds(problem.charges, charging[: len(problem.charges)], charging[: len(problem.charges)])
        solution = solver.solve_lp(left_s)
        if solution is None:
            return None
        return Candidate(chains, solution, solution.objective + jobs.lane_costs[: len(chains)].sum())

    def run(self, effort: int) -> Candidate | None:
        best = self._first_candidate()
        if best is None:
            return None
        for _ in range(effort):
            chains = next(self._moves(best), None)
            if chains is None:
                break
            candidate = self.evaluate(chains)
            if candidate is not None and candidate.cost < best.cost - 1e-6:
                best = candidate
        return best

    def _wishes(self) -> tuple[Ints, Floats, Floats]:
        """The visits that would charge, in order, and by visit when and for how long.

        For one lane, that is everyone in order of arrival. Sharing out several takes better figures, so
        they come from the plan that would be best if every bus had a charger to itself.
        """
        problem = self._problem
        visits = np.flatnonzero(problem.may_charge)
        start_s, duration_s = problem.visit_forecast_s, problem.network.lines.layover_s[problem.visit_line]
        if len(self._jobs.lane_costs) > 1 and (free := self.evaluate(tuple((job,) for job in visits.tolist()))):
            start_s, duration_s = free.solution.values[problem.start], free.solution.values[problem.charge]
        return visits[np.lexsort((self._place[visits], start_s[visits]))], start_s, duration_s

    def _first_candidate(self) -> Candidate | None:
        """Everyone charges, on the number of lanes that costs least."""
        jobs, wishes, best = self._jobs, self._wishes(), None
        for lanes in range(int((jobs.lane_costs == 0).sum()), len(jobs.lane_costs) + 1):
            candidate = self.evaluate(list_schedule(jobs, *wishes, lanes))
            if best is not None and (candidate is None or candidate.cost >= best.cost):
                break
            best = candidate
        return best

    def _untried(self, move: object) -> bool:
        fresh = move not in self._tried
        self._tried.add(move)
        return fresh

    def _moves(self, best: Candidate) -> Iterator[Chains]:
        """Changes not yet tried, the most promising first."""
        problem, values = self._problem, best.solution.values
        visits = [job for chain in best.chains for job in chain if self._jobs.lane[job] == NONE]
        charge_s, start_s = values[problem.charge], values[problem.start]
        ready_s = start_s - values[problem.hold]

        empty = frozenset(job for job in visits if charge_s[job] < 1e-6)
        if empty and self._untried(empty):
            yield _without(best.chains, empty)
        if len(best.chains) > 1 and self._untried(("lanes", min(len(self._tried), 6))):
            order = np.array(sorted(visits, key=lambda job: ready_s[job] + charge_s[job] / 2), int)
            yield list_schedule(self._jobs, order, ready_s, charge_s, len(best.chains))
        for _, move in sorted(self._scored_moves(best), reverse=True):
            if self._untried(move):
                yield (_without(best.chains, frozenset(move)) if len(move) == 1 else _swapped(best.chains, *move))

    def _scored_moves(self, best: Candidate) -> Iterator[tuple[float, tuple[int, ...]]]:
        """Swaps of neighbours on a lane and skips of short charges, with a guess at what each saves."""
        problem, jobs, values, duals = self._problem, self._jobs, best.solution.values, best.solution.duals
        plug_s, visits = problem.scenario.terminal.plug_s, len(problem.visits)
        charge_s, hold_s = values[jobs.duration], values[problem.hold]
        for chain in best.chains:
            for first, second in pairwise(chain):
                pressure = abs(duals[self._rows[first, second]])
                if second < visits and problem.is_open[second] and charge_s[second] < _SHORT_CHARGE_PLUGS * plug_s:
                    delay_price = problem.delay_price[problem.visits[second]] / 5
                    yield ((delay_price + pressure) * (2 * plug_s + hold_s[second] - charge_s[second] / 3), (second,))
                if first == chain[0] or pressure < 1e-9 or min(first, second) >= visits:
                    continue
                if max(first, second) >= visits:
                    yield pressure * charge_s[min(first, second)] / 2, (first, second)
                elif problem.visit_line[first] != problem.visit_line[second]:
                    lead_s = charge_s[first] - hold_s[second] + hold_s[first]  # how much sooner the first is ready
                    yield pressure * (charge_s[first] - lead_s / 2 - charge_s[second] / 2), (first, second)


def _without(chains: Chains, skipped: frozenset[int]) -> Chains:
    return tuple(tuple(job for job in chain if job not in skipped) for chain in chains)


def _swapped(chains: Chains, first: int, second: int) -> Chains:
    swap = {first: second, second: first}
    return tuple(tuple(swap.get(job, job) for job in chain) for chain in chains)
