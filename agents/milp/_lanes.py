"""Charging as a scheduling problem: jobs on lanes. A lane is a charger that the site limit lets run."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents.milp._formulation import Formulation
from ebus_gym.agents.milp._horizon import NONE
from ebus_gym.agents.milp._model import Floats, Ints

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
    lane_costs: Floats
    """What using each lane adds to the price of the peak."""


def _blocks(problem: Formulation, lanes: int) -> list[tuple[int, float, float]]:
    """Lane, start and end. An outage takes the highest lane, as a spare charger stands in where there is one."""
    state = problem.state
    free_s = np.sort(np.maximum(state.charger_free_s - state.time_s, 0))[::-1][:lanes]
    up = problem.network.minutes.chargers_up
    blocks = []
    for lane in range(lanes):
        taken_s = float(free_s[lane])
        later = []
        edges_s = 60.0 * np.flatnonzero(np.diff(up <= lane, prepend=False, append=False)) - state.time_s
        for start_s, end_s in edges_s.reshape(-1, 2).tolist():
            if start_s <= taken_s:
                taken_s = max(taken_s, end_s)
            elif start_s < 1.5 * problem.length_s:
                later.append((lane, start_s, end_s))
        blocks += [(lane, 0.0, taken_s), *later]
    return blocks


def add_jobs(problem: Formulation) -> Jobs:
    """A block may start late at a price that no plan wants to pay, so that every order is feasible."""
    scenario, state, model = problem.scenario, problem.state, problem.model
    lanes = scenario.terminal.concurrent_chargers
    lane, start_s, end_s = np.array(_blocks(problem, lanes)).T
    start = model.columns(len(lane), -np.inf)
    late = model.columns(len(lane), 0, np.where(start_s > 0, np.inf, 0), 20 * problem.delay_price.max())
    model.equations((start, 1), (late, -1), equal=start_s)
    duration = model.columns(len(lane), end_s - start_s, end_s - start_s)

    # A higher peak is paid once and serves the rest of the day, so the horizon bears its share.
    share = min(1.0, problem.length_s / (problem.network.day_s - state.time_s))
    unpaid = np.arange(lanes) >= max(state.peak_chargers, 1)
    none = np.zeros(len(problem.visits))
    return Jobs(
        np.append(problem.start, start),
        np.append(problem.charge, duration),
        np.append(none + NONE, lane).astype(int),
        np.append(none, start_s),
        np.append(none, end_s),
        unpaid * share * scenario.costs.peak_per_kw * state.conditions.power_kw,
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
