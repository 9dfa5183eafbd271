"""Charging as a scheduling problem: jobs on lanes. A lane is a charger that the site limit lets run."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.agents.milp._formulation import Problem
from ebus_gym.agents.milp._horizon import NONE
from ebus_gym.agents.milp._nodes import Nodes

Chains = tuple[tuple[int, ...], ...]
"""For each lane in use, its jobs in order. A visit that is in none does not charge."""


@dataclass(frozen=True)
class Jobs:
    """The formulation's visits, then blocks: times when a lane is taken by a booked charge or an outage."""

    start: Ints
    duration: Ints
    """Both are columns."""
    lane: Ints
    """A block's lane; NONE for a visit."""
    block_start_s: Floats
    block_end_s: Floats
    """Both are 0 for a visit."""


def _blocks(nodes: Nodes, lanes: int) -> list[tuple[int, float, float]]:
    """Lane, start and end. An outage takes the highest lane, as a spare charger stands in where there is one."""
    state = nodes.state
    free_s = np.sort(np.maximum(state.charger_free_s - state.time_s, 0))[::-1][:lanes]
    up = nodes.network.minutes.chargers_up
    blocks = []
    for lane in range(lanes):
        taken_s = float(free_s[lane])
        later = []
        edges_s = 60.0 * np.flatnonzero(np.diff(up <= lane, prepend=False, append=False)) - state.time_s
        for start_s, end_s in edges_s.reshape(-1, 2).tolist():
            if start_s <= taken_s:
                taken_s = max(taken_s, end_s)
            elif start_s < 1.5 * nodes.horizon.length_s:
                later.append((lane, start_s, end_s))
        blocks += [(lane, 0.0, taken_s), *later]
    return blocks


def add_jobs(problem: Problem) -> Jobs:
    """A block may start late at a price that no plan wants to pay, so that every order is feasible."""
    model, nodes, stays = problem.model, problem.nodes, problem.stays
    lane, start_s, end_s = np.array(_blocks(nodes, len(problem.costs.lanes))).T
    count = len(lane)
    start = model.variables(count, -np.inf)
    late = model.variables(count, 0, np.where(start_s > 0, np.inf, 0), 20 * nodes.delay_price.max())
    model.require(start == start_s + late)
    duration = model.variables(count, end_s - start_s, end_s - start_s)
    none = np.zeros(len(nodes.visits))
    return Jobs(
        np.append(stays.start.column, start.column),
        np.append(stays.charge.column, duration.column),
        np.append(none + NONE, lane).astype(int),
        np.append(none, start_s),
        np.append(none, end_s),
    )


def list_schedule(jobs: Jobs, order: Ints, release_s: Floats, duration_s: Floats, lanes: int) -> Chains:
    """Give each visit in turn the lane on which it can start first."""
    blocks = [np.flatnonzero(jobs.lane == lane).tolist() for lane in range(lanes)]
    chains = [[pending.pop(0)] for pending in blocks]
    free_s = [float(jobs.block_end_s[chain[0]]) for chain in chains]
    for job in order.tolist():
        options = []
        for lane in range(lanes):
            start_s, passed = max(release_s[job], free_s[lane]), 0
            while passed < len(blocks[lane]) and start_s + duration_s[job] > jobs.block_start_s[blocks[lane][passed]]:
                start_s, passed = max(start_s, jobs.block_end_s[blocks[lane][passed]]), passed + 1
            options.append((start_s, free_s[lane], lane, passed))
        start_s, _, lane, passed = min(options)
        chains[lane] += [*blocks[lane][:passed], job]
        blocks[lane], free_s[lane] = blocks[lane][passed:], start_s + duration_s[job]
    return tuple((*chain, *pending) for chain, pending in zip(chains, blocks, strict=True))
