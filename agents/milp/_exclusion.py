"""The charger exclusion with binaries (eq:exclusion_1 and eq:exclusion_2), for branch-and-bound."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents.milp._formulation import Formulation
from ebus_gym.agents.milp._horizon import NONE
from ebus_gym.agents.milp._lanes import Chains, Jobs
from ebus_gym.agents.milp._model import Floats, Ints
from ebus_gym.agents.milp._search import Candidate

PRINTED_M = 1e5


@dataclass(frozen=True)
class Exclusion:
    uses: Ints
    """Columns by job and lane: 1 if the job is on the lane."""
    opened: Ints
    first: Ints
    second: Ints
    swapped: Ints
    """ψ for each pair of jobs: 1 if the second goes before the first."""

    def start_from(self, candidate: Candidate, jobs: Jobs, column_count: int) -> Floats:
        """A whole solution, from one of the search."""
        values = np.zeros(column_count)
        values[: len(candidate.solution.values)] = candidate.solution.values
        for lane, chain in enumerate(candidate.chains):
            values[self.uses[list(chain), lane]] = values[self.opened[lane]] = 1
        blocks = np.flatnonzero(jobs.lane != NONE)
        values[self.uses[blocks, jobs.lane[blocks]]] = 1
        middle_s = values[jobs.start] + values[jobs.duration] / 2
        values[self.swapped] = middle_s[self.second] < middle_s[self.first] - 1e-6
        return values

    def chains(self, values: Floats, jobs: Jobs) -> Chains:
        order = np.argsort(values[jobs.start] + values[jobs.duration] / 2, kind="stable")
        lanes = max(1, int((values[self.opened] > 0.5).sum()))
        return tuple(tuple(order[values[self.uses[order, lane]] > 0.5].tolist()) for lane in range(lanes))


def _assign_lanes(problem: Formulation, jobs: Jobs) -> tuple[Ints, Ints]:
    """Each charge takes one lane, and a lane that raises the peak is paid for. With one lane, this is b."""
    model, lanes, visits = problem.model, len(jobs.lane_costs), len(problem.visits)
    pinned = (jobs.lane[visits:, None] == np.arange(lanes)).ravel()
    blocks = model.columns(len(pinned), pinned, pinned).reshape(-1, lanes)
    opened = model.columns(lanes, jobs.lane_costs == 0, 1, jobs.lane_costs, integer=lanes > 1)
    if lanes == 1:
        return np.vstack([problem.charges[:, None], blocks]), opened
    uses = model.columns(visits * lanes, 0, 1, integer=True).reshape(visits, lanes)
    model.equations((problem.charges, -1), *((column, 1) for column in uses.T), equal=0)
    model.rows((uses.ravel(), 1), (np.tile(opened, visits), -1), upper=0)
    model.rows((opened[1:], 1), (opened[:-1], -1), upper=0)
    return np.vstack([uses, blocks]), opened


def _exclude(problem: Formulation, jobs: Jobs, first: Ints, second: Ints, overlap_s: Floats) -> Exclusion:
    """`overlap_s[i, j]` is the most by which job i can end after job j starts: the M of their row."""
    model = problem.model
    uses, opened = _assign_lanes(problem, jobs)
    swapped = model.columns(len(first), 0, 1, integer=True)
    for early, late, sign, slack in ((first, second, -1, 2), (second, first, 1, 3)):
        big_m = overlap_s[early, late]
        for lane in uses.T:
            model.rows(
                (jobs.start[early], 1),
                (jobs.duration[early], 1),
                (jobs.start[late], -1),
                (swapped, sign * big_m),
                (lane[early], big_m),
                (lane[late], big_m),
                upper=slack * big_m,
            )
    return Exclusion(uses, opened, first, second, swapped)


def _pairs(problem: Formulation, jobs: Jobs) -> tuple[Ints, Ints]:
    """Every two jobs that might want a lane, one of them a visit."""
    wanting = np.flatnonzero(np.append(problem.may_charge, jobs.lane[len(problem.visits) :] != NONE))
    first, second = (wanting[index] for index in np.triu_indices(len(wanting), 1))
    return first[jobs.lane[first] == NONE], second[jobs.lane[first] == NONE]


def exclude_as_printed(problem: Formulation, jobs: Jobs) -> Exclusion:
    return _exclude(problem, jobs, *_pairs(problem, jobs), np.full((len(jobs.lane),) * 2, PRINTED_M))


def keep_line_order(problem: Formulation, jobs: Jobs) -> None:
    """On one charger, a line's buses charge in their order. That needs no binary, and lifts the bound."""
    if len(jobs.lane_costs) == 1:
        order = problem.line_order[problem.may_charge[problem.line_order]]
        same_line = np.diff(problem.visit_line[order]) == 0
        first, second = order[:-1][same_line], order[1:][same_line]
        problem.model.rows((problem.start[second], 1), (problem.start[first], -1), (problem.charge[first], -1), lower=0)


def exclude_tightly(problem: Formulation, jobs: Jobs, start: Candidate, window_s: float) -> Exclusion:
    """Keep each job within `window_s` of where `start` has it. That drops far pairs and gives small Ms."""
    model, values, visits = problem.model, start.solution.values, len(problem.visits)
    earliest_s = np.maximum(values[jobs.start] - window_s, jobs.block_start_s)
    latest_s = values[jobs.start] + values[jobs.duration] + window_s * (jobs.block_start_s > 0)
    latest_s[:visits] += window_s
    model.rows((jobs.start, 1), lower=earliest_s)
    model.rows((jobs.start, 1), (jobs.duration, 1), upper=latest_s)
    overlap_s = latest_s[:, None] - earliest_s

    first, second = _pairs(problem, jobs)
    line = np.append(problem.visit_line, np.full(len(jobs.lane) - visits, NONE))
    one_lane = len(jobs.lane_costs) == 1
    near = (overlap_s[first, second] > 0) & (overlap_s[second, first] > 0) & ~(one_lane & (line[first] == line[second]))
    return _exclude(problem, jobs, first[near], second[near], overlap_s)
