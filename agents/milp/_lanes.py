"""Charging as a scheduling problem: jobs on lanes. A lane is a charger that the site limit lets run."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.agents.milp._formulation import Problem
from ebus_gym.agents.milp._horizon import NONE
from ebus_gym.agents.milp._nodes import Nodes
from ebus_gym.agents.milp._stakes import Stakes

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
    stakes: Stakes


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


def add_jobs(problem: Problem, stakes: Stakes) -> Jobs:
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
        stakes,
    )
