"""Which buses charge, on which charger and in which order: the binaries of the horizon's model.

This is a scheduling problem. A *lane* is a charger that the site limit lets run. A *job* takes time on a lane, and is
either a visit's charge or a *block*: a charge that is already booked, or an outage.

`Search` finds a good schedule with a few linear programs, and is all that `milp` and `milp-paper` use. The last
section writes the same choice with binary variables, for the branch-and-bound of `milp-exact` and for `export_mps`.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.agents.linear import Linear, Solution, Solver
from ebus_gym.agents.terminal.milp.forecast import NONE, Nodes
from ebus_gym.agents.terminal.milp.formulation import Problem

Chains = tuple[tuple[int, ...], ...]
"""For each lane in use, its jobs in order. A visit that is in none does not charge."""

PRINTED_M = 1e5
"""The paper's M, in seconds."""
_LATE_STOPS_SHARE = 0.5
"""A bus that leaves late is taken to stay late for this share of its stops."""
_SHORTEST_S = 1.0
"""A visit with a shorter charge than this gets no lane, unless there is room for it."""
_PRECEDENCE = np.array([1.0, -1.0, -1.0])
"""The weights of a row that orders two jobs: the later one's start, less the earlier one's start and duration."""
_SHORT_CHARGE_PLUGS = 6
"""The search tries to skip a charge that is shorter than this many times the plugging."""
_SOON_S = 900
"""Single changes are tried up to this far ahead. Later ones can wait for a later plan."""


# Jobs, and what is at stake for each


@dataclass(frozen=True)
class Stakes:
    """What each visit stands to lose when the chargers are too few. Arrays are by visit."""

    turn_s: Floats
    """Sorts the decided charges as they will ask for a charger. It is at most 0, so they come before the others."""
    due_s: Floats
    """When its charge must end for the bus to leave on time. Only a timetable has such a time."""
    least_s: Floats
    """The part of its charge that cannot be cut, as it is decided or reaches σ_min."""
    share_s: Floats
    """The charge that reaches the day plan's target. A longer one has no claim to a lane that another bus needs."""
    may_skip: Flags
    """Whether the bus stays above σ_min over the whole horizon with no charge at all."""
    cut_price: Floats
    """Of a second by which the rest is cut."""
    late_price: Floats
    """Of a second by which it ends after it is due."""


def no_stakes(nodes: Nodes) -> Stakes:
    """The paper's: no visit is ever due, so none is cut."""
    none, endless = np.zeros(len(nodes.visits)), np.full(len(nodes.visits), np.inf)
    return Stakes(
        turn_s=none, due_s=endless, least_s=none, share_s=endless, may_skip=none > 0, cut_price=none, late_price=none
    )


def timetable_stakes(nodes: Nodes, target_kwh: Floats, margin: Floats) -> Stakes:
    """The expert's. They bear on timetabled visits, as only those have a time to keep.

    By visit, `target_kwh` is the energy to leave with, and `margin` is what a charging second is worth over its price.
    """
    visits, lines = nodes.visits, nodes.network.lines
    forced_s = _charge_to_s(nodes, (lines.min_soc * lines.battery_kwh)[visits.line])
    leave_s = nodes.legs.leave_s[nodes.arrival[visits.node]]
    has_a_trip = np.isfinite(leave_s)
    least_s = np.where(visits.is_open, (has_a_trip | ~nodes.timetabled[visits.node]) * forced_s, visits.decided_s)
    has_a_share = visits.is_open & nodes.timetabled[visits.node]
    asks_s = nodes.state.bus_ready_s[visits.bus]
    return Stakes(
        turn_s=nodes.timetabled[visits.node] * (asks_s - asks_s.max(initial=0)),
        due_s=np.where(has_a_trip, leave_s - nodes.network.scenario.terminal.plug_s, np.inf),
        least_s=least_s,
        share_s=np.where(has_a_share, np.maximum(_charge_to_s(nodes, target_kwh), least_s), np.inf),
        may_skip=np.bincount(visits.bus, least_s)[visits.bus] == 0,
        cut_price=np.maximum(margin, 1e-6),
        late_price=_LATE_STOPS_SHARE * nodes.delay_price[visits.node],
    )


def _charge_to_s(nodes: Nodes, wanted_kwh: Floats) -> Floats:
    """By visit: the charge that reaches this energy, if the bus takes none before and uses the most on its way."""
    state, visits = nodes.state, nodes.visits
    used_kwh = np.cumsum(nodes.total(nodes.legs.kwh.max(axis=0)))
    on_the_way_kwh = used_kwh[visits.node] - used_kwh[nodes.is_origin][visits.bus]
    missing_kwh = wanted_kwh - state.bus_energy_kwh[visits.bus] + on_the_way_kwh
    charge_s: Floats = np.maximum(missing_kwh, 0) * 3600 / state.conditions.power_kw
    return charge_s


@dataclass(frozen=True)
class Jobs:
    """All that takes time on a lane. Arrays are by job: first the visits, and then the blocks."""

    start: Ints
    """The model's column for when it starts."""
    duration: Ints
    """The model's column for how long it takes."""
    lane: Ints
    """A block's lane; NONE for a visit."""
    block_start_s: Floats
    """When a block should start; 0 for a visit."""
    block_end_s: Floats
    stakes: Stakes


def add_jobs(problem: Problem, stakes: Stakes) -> Jobs:
    """Add the blocks to the model. One may start late, at a price that no plan wants, so that any order is feasible."""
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


def _blocks(nodes: Nodes, lanes: int) -> list[tuple[int, float, float]]:
    """Each block's lane, start and end. Every lane begins with one, which lasts until its charger is free.

    An outage takes the highest lane, as a spare charger stands in where there is one.
    """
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


def keep_line_order(problem: Problem) -> None:
    """On one charger, a line's buses charge in their order. That needs no binary, and lifts the bound."""
    if len(problem.costs.lanes) == 1:
        stays, (first, second) = problem.stays, problem.nodes.visits.successive(problem.nodes.visits.may_charge)
        problem.model.require(stays.start[second] >= stays.start[first] + stays.charge[first])


# Sharing out the lanes


@dataclass
class _Lane:
    """A lane while it is being filled."""

    chain: list[int]
    """Its jobs so far."""
    blocks: list[int]
    """Its blocks that are still to come."""
    free_s: float
    last_spare_s: float = 0.0
    """By how much the last charge on it can be cut."""
    last_cut_price: float = 0.0
    """What a second of that loses."""


class _Place(NamedTuple):
    """Where a visit could go. The best sorts first."""

    loss: float
    start_s: float
    lane_free_s: float
    lane: int
    blocks_passed: int
    last_cut_s: float
    own_cut_s: float


def share_lanes(jobs: Jobs, order: Ints, ready_s: Floats, charge_s: Floats, lane_count: int) -> Chains:
    """Give each visit in `order` the lane on which the least is lost, and among those the one with the first start.

    `ready_s` and `charge_s` are by visit: when it could start, and for how long it would like to charge.
    """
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


def _start_s(jobs: Jobs, lane: _Lane, ready_s: float, charge_s: float) -> tuple[float, int]:
    """When an unbroken charge can first start, and how many blocks come before it."""
    start_s, passed = max(ready_s, lane.free_s), 0
    while passed < len(lane.blocks) and start_s + charge_s > jobs.block_start_s[lane.blocks[passed]]:
        start_s, passed = max(start_s, jobs.block_end_s[lane.blocks[passed]]), passed + 1
    return start_s, passed


# The search


@dataclass(frozen=True)
class Schedule:
    """Who charges, where and in which order: a value for every binary of the model."""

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
    """A schedule, with the best plan that it allows."""

    schedule: Schedule
    solution: Solution
    cost: float
    """The LP's objective and the price of the lanes in use."""


class Search:
    """A local search over schedules. With a schedule fixed, the model is one LP, re-solved from its last basis.

    No solve runs past a `deadline`, which is on the clock of `time.monotonic`.
    """

    def __init__(self, problem: Problem, jobs: Jobs, solver: Solver) -> None:
        self._problem, self._jobs, self._solver, self._visits = problem, jobs, solver, problem.nodes.visits
        self._rows: dict[tuple[int, int], int] = {}
        self._first_row = problem.model.row_count
        self._tried: set[object] = set()

    def evaluate(self, schedule: Schedule, deadline: float = np.inf) -> Candidate | None:
        """The best plan in which exactly these visits charge, in this order. `None` if none is found in time."""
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
        """Start from the order of arrival, and try up to `effort` changes. The `far` visits get no lane."""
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
        """The schedule in which the `charging` visits take their lanes in the order in which they are ready."""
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
        """Whether a move is new. It counts as tried from now on."""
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


# The same choice with binaries


@dataclass(frozen=True)
class Exclusion:
    """The model's columns for the binaries that keep jobs apart."""

    uses: Ints
    """By job and lane: 1 if the job is on the lane."""
    opened: Ints
    """By lane: 1 if it is used."""
    first: Ints
    """By pair of jobs that might meet: the index of one job."""
    second: Ints
    """The index of the other."""
    swapped: Ints
    """By pair: ψ, which is 1 if the second goes before the first."""

    def start_from(self, candidate: Candidate, jobs: Jobs, column_count: int) -> Floats:
        """A value for every column, from a plan of the search, for branch-and-bound to start with."""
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
        """The order on each lane in a solution of branch-and-bound."""
        order = np.argsort(values[jobs.start] + values[jobs.duration] / 2, kind="stable")
        lanes = max(1, int((values[self.opened] > 0.5).sum()))
        return tuple(tuple(order[values[self.uses[order, lane]] > 0.5].tolist()) for lane in range(lanes))


def exclude_as_printed(problem: Problem, jobs: Jobs) -> Exclusion:
    """As the paper has it: a binary for every pair of jobs, and one large M."""
    return _exclude(problem, jobs, *_pairs(problem, jobs), np.full((len(jobs.lane),) * 2, PRINTED_M))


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


def _times(jobs: Jobs) -> tuple[Linear, Linear]:
    """Each job's start and end."""
    return Linear.of(jobs.start), Linear.of(jobs.start) + Linear.of(jobs.duration)


def _pairs(problem: Problem, jobs: Jobs) -> tuple[Ints, Ints]:
    """Every two jobs that might want a lane, one of them a visit."""
    visits = problem.nodes.visits
    wanting = np.flatnonzero(np.append(visits.may_charge, jobs.lane[len(visits) :] != NONE))
    first, second = (wanting[index] for index in np.triu_indices(len(wanting), 1))
    return first[jobs.lane[first] == NONE], second[jobs.lane[first] == NONE]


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
