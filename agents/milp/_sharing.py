"""Sharing out the lanes: each visit in turn takes the one on which the least is lost."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.agents.milp._lanes import Chains, Jobs

_SHORTEST_S = 1.0
"""A visit with a shorter charge than this gets no lane, unless there is room for it."""


@dataclass
class _Lane:
    chain: list[int]
    blocks: list[int]
    """Those that are still to come."""
    free_s: float
    last_spare_s: float = 0.0
    last_cut_price: float = 0.0
    """By how much the last charge on it can be cut, and what a second of that loses."""


class _Place(NamedTuple):
    """Where a visit could go. The best sorts first."""

    loss: float
    start_s: float
    lane_free_s: float
    lane: int
    blocks_passed: int
    last_cut_s: float
    own_cut_s: float


def _start_s(jobs: Jobs, lane: _Lane, ready_s: float, charge_s: float) -> tuple[float, int]:
    """When an unbroken charge can first start, and how many blocks come before it."""
    start_s, passed = max(ready_s, lane.free_s), 0
    while passed < len(lane.blocks) and start_s + charge_s > jobs.block_start_s[lane.blocks[passed]]:
        start_s, passed = max(start_s, jobs.block_end_s[lane.blocks[passed]]), passed + 1
    return start_s, passed


def _place(jobs: Jobs, lanes: list[_Lane], index: int, visit: int, ready_s: float, charge_s: float) -> _Place:
    """Equation 36: a wait that the layover cannot absorb is made up in the cheapest ways first."""
    lane, stakes = lanes[index], jobs.stakes
    start_s, passed = _start_s(jobs, lane, ready_s, charge_s)
    missing_s = min(start_s - ready_s, start_s + charge_s - stakes.due_s[visit])
    if missing_s <= 0:
        return _Place(0.0, start_s, lane.free_s, index, passed, 0.0, 0.0)
    ways = {
        "last cut": (lane.last_cut_price, 0.0 if passed else lane.last_spare_s),
        "own cut": (stakes.cut_price[visit], max(charge_s - stakes.least_s[visit], 0)),
        "late": (stakes.late_price[visit], np.inf),
    }
    loss, taken_s = 0.0, {}
    for way, (price, most_s) in sorted(ways.items(), key=lambda item: item[1]):
        taken_s[way] = min(missing_s, most_s)
        missing_s -= taken_s[way]
        loss += price * taken_s[way]
    return _Place(loss, start_s, lane.free_s, index, passed, taken_s["last cut"], taken_s["own cut"])


def share_lanes(jobs: Jobs, order: Ints, ready_s: Floats, charge_s: Floats, lane_count: int) -> Chains:
    """Where nothing is lost, as on headway lines, a visit gets the lane on which it can start first."""
    lanes = []
    for index in range(lane_count):
        booked, *later = np.flatnonzero(jobs.lane == index).tolist()
        lanes.append(_Lane([booked], later, float(jobs.block_end_s[booked])))
    charge_s = np.minimum(charge_s, jobs.stakes.share_s)
    for visit in order.tolist():
        place = min(_place(jobs, lanes, index, visit, ready_s[visit], charge_s[visit]) for index in range(lane_count))
        lane, length_s = lanes[place.lane], charge_s[visit] - place.own_cut_s
        if place.loss > 0 and length_s < _SHORTEST_S and jobs.stakes.may_skip[visit]:
            continue
        lane.chain += [*lane.blocks[: place.blocks_passed], visit]
        lane.blocks, lane.free_s = lane.blocks[place.blocks_passed :], place.start_s - place.last_cut_s + length_s
        lane.last_spare_s = max(length_s - jobs.stakes.least_s[visit], 0)
        lane.last_cut_price = jobs.stakes.cut_price[visit]
    return tuple((*lane.chain, *lane.blocks) for lane in lanes)
