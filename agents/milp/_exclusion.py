"""The charger exclusion with binaries (equations 12 and 21 of docs/expert.md), for branch-and-bound."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.agents._linear._algebra import Linear
from ebus_gym.agents.milp._formulation import Problem
from ebus_gym.agents.milp._horizon import NONE
from ebus_gym.agents.milp._lanes import Chains, Jobs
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
        for lane, chain in enumerate(candidate.schedule.chains):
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


def _times(jobs: Jobs) -> tuple[Linear, Linear]:
    """Each job's start and end."""
    return Linear.of(jobs.start), Linear.of(jobs.start) + Linear.of(jobs.duration)


def _assign_lanes(problem: Problem, jobs: Jobs) -> tuple[Ints, Ints]:
    """Equation 21: each charge takes one lane, and one that raises the peak is paid for. With one lane, this is b."""
    model, charges, costs = problem.model, problem.stays.charges, problem.costs.lanes
    lanes, visits = len(costs), len(charges)
    pinned = (jobs.lane[visits:, None] == np.arange(lanes)).ravel()
    blocks = model.variables(len(pinned), pinned, pinned)
    opened = model.variables(lanes, costs == 0, 1, costs, integer=lanes > 1)
    uses = charges
    if lanes > 1:
        uses = model.variables(visits * lanes, 0, 1, integer=True)
        visit, lane = np.divmod(np.arange(visits * lanes), lanes)
        model.require(uses.sum_by(visit, visits) == charges)
        model.require(uses <= opened[lane])
        model.require(opened[1:] <= opened[:-1])
    return np.append(uses.column, blocks.column).reshape(-1, lanes), opened.column


def _exclude(problem: Problem, jobs: Jobs, first: Ints, second: Ints, overlap_s: Floats) -> Exclusion:
    """Equation 12, on each lane. `overlap_s[i, j]` is the most by which job i can end after job j starts: their M."""
    model, (start, end) = problem.model, _times(jobs)
    uses, opened = _assign_lanes(problem, jobs)
    swapped = model.variables(len(first), 0, 1, integer=True)
    for on_lane in map(Linear.of, uses.T):
        apart = (1 - on_lane[first]) + (1 - on_lane[second])
        model.require(end[first] - start[second] <= overlap_s[first, second] * (apart + swapped))
        model.require(end[second] - start[first] <= overlap_s[second, first] * (apart + 1 - swapped))
    return Exclusion(uses, opened, first, second, swapped.column)


def _pairs(problem: Problem, jobs: Jobs) -> tuple[Ints, Ints]:
    """Every two jobs that might want a lane, one of them a visit."""
    visits = problem.nodes.visits
    wanting = np.flatnonzero(np.append(visits.may_charge, jobs.lane[len(visits) :] != NONE))
    first, second = (wanting[index] for index in np.triu_indices(len(wanting), 1))
    return first[jobs.lane[first] == NONE], second[jobs.lane[first] == NONE]


def exclude_as_printed(problem: Problem, jobs: Jobs) -> Exclusion:
    return _exclude(problem, jobs, *_pairs(problem, jobs), np.full((len(jobs.lane),) * 2, PRINTED_M))


def keep_line_order(problem: Problem) -> None:
    """On one charger, a line's buses charge in their order. That needs no binary, and lifts the bound."""
    if len(problem.costs.lanes) == 1:
        stays, (first, second) = problem.stays, problem.nodes.visits.successive(problem.nodes.visits.may_charge)
        problem.model.require(stays.start[second] >= stays.start[first] + stays.charge[first])


def exclude_tightly(problem: Problem, jobs: Jobs, near: Candidate, window_s: float) -> Exclusion:
    """Keep each job within `window_s` of where `near` has it. That drops far pairs and gives small Ms."""
    values, (start, end), is_visit = near.solution.values, _times(jobs), jobs.lane == NONE
    earliest_s = np.maximum(start.at(values) - window_s, jobs.block_start_s)
    latest_s = end.at(values) + window_s * (is_visit | (jobs.block_start_s > 0))
    problem.model.require(start >= earliest_s)
    problem.model.require(end <= latest_s)
    overlap_s = latest_s[:, None] - earliest_s

    first, second = _pairs(problem, jobs)
    line = np.append(problem.nodes.visits.line, np.full((~is_visit).sum(), NONE))
    in_line_order = (len(problem.costs.lanes) == 1) & (line[first] == line[second])
    may_meet = (overlap_s[first, second] > 0) & (overlap_s[second, first] > 0) & ~in_line_order
    return _exclude(problem, jobs, first[may_meet], second[may_meet], overlap_s)
