"""A solved horizon, as a timetable."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.agents.milp._formulation import Problem
from ebus_gym.agents.milp._horizon import NONE
from ebus_gym.agents.milp._legs import FASTEST, SLOWEST
from ebus_gym.agents.milp._search import Candidate


@dataclass(frozen=True)
class Plan:
    """The arrays have an entry for each planned arrival, bus after bus. Times are after the day's start.

    Each bus's first entry stands for the stop that it is at or has just left.
    """

    time_s: float
    objective: float
    gap: float | None
    """The proved share by which `objective` may exceed the best. The fast search proves nothing."""
    chargers: int
    """How many it runs at once, at most."""
    bus: Ints
    position: Ints
    """Laps times the line's stops, plus the stop."""
    arrival_s: Floats
    headway_s: Floats
    """On a timetable: the line's typical headway, plus the time by which the arrival is late."""
    link_s: Floats
    """The expected time on the link that leads to the arrival."""
    departure_s: Floats
    charge_start_s: Floats
    charge_s: Floats
    """These three are NaN, NaN and 0 away from the terminal."""


@dataclass(frozen=True)
class Guide:
    """What following a plan takes besides the plan, by its entries."""

    command_s: Floats
    """For the link that leads to the arrival."""
    excess_s: Floats
    """The headway's over H, interpolated between the nodes."""
    slope: Floats
    """From -1 to 1: what a longer headway costs there, over p_wait."""
    exposure: Floats
    """From 0 to 1: the delay that traffic is expected to add to the command, over that at full speed."""
    urgency: Floats
    """What a second on the link costs beyond what hurrying can save, over p_wait."""
    arrived_s: Floats
    """The arrival, but for a bus that arrives as the plan is made, that moment."""
    hold_s: Floats
    hold_after_s: Floats
    """Before and after the charge. A bus that has had its turn does all its waiting after."""
    spare_s: Floats
    """Both holds, if leaving sooner would gain nothing. Otherwise the bus only waits for a charger, and this is 0."""
    margin: Floats
    """By how much a second of charging is worth more than its price."""


def read_plan(problem: Problem, best: Candidate, gap: float | None) -> tuple[Plan, Guide]:
    """The links of a segment are all slowed alike, and its inner arrivals follow from them."""
    nodes, stays, values, duals = problem.nodes, problem.stays, best.solution.values, best.solution.duals
    state, horizon, legs, segment = nodes.state, nodes.horizon, nodes.legs, nodes.segment
    steps_s = np.maximum(-np.diff(nodes.total(legs.time_s), axis=0), 1e-9)
    taken = np.clip((problem.hurry.at(values) - (np.cumsum(steps_s, axis=0) - steps_s)) / steps_s, 0, 1)[:, segment]
    link_s, command_s = (x[SLOWEST] + (taken * np.diff(x, axis=0)).sum(axis=0) for x in (legs.time_s, legs.command_s))
    share = nodes.shares(link_s)
    arrival_s = state.time_s + share * problem.arrival.at(values)[segment]
    arrival_s += (1 - share) * problem.leave.at(values)[segment - 1]
    ahead_s = np.where(horizon.ahead == NONE, state.stop_last_arrival_s[horizon.stop], arrival_s[horizon.ahead])
    ahead_s = np.where(np.isnan(legs.due_s), ahead_s, state.time_s + legs.due_s - nodes.headway_s[segment])

    def by_arrival(by_visit: Floats, elsewhere: float) -> Floats:
        spread = np.full(len(arrival_s), elsewhere)
        spread[nodes.arrival[nodes.visits.node]] = by_visit
        return spread

    def along_segments(by_segment: Floats) -> Floats:
        by_node = np.zeros(len(nodes))
        by_node[nodes.ends] = by_segment
        return by_node[segment]

    charge_s = stays.charge.at(values)
    plan = Plan(
        time_s=state.time_s,
        objective=best.cost,
        gap=gap,
        chargers=len(best.schedule.chains),
        bus=horizon.bus,
        position=horizon.position,
        arrival_s=arrival_s,
        headway_s=arrival_s - ahead_s,
        link_s=link_s,
        departure_s=by_arrival(state.time_s + stays.departure.at(values), np.nan),
        charge_start_s=by_arrival(state.time_s + stays.start.at(values), np.nan),
        charge_s=by_arrival(np.where(charge_s > 1e-4, charge_s, 0), 0.0),
    )
    ends, price = nodes.ends, max(nodes.network.scenario.costs.headway_per_s, 1e-9)
    excess_s = problem.excess.at(values)
    before_s = np.where(nodes.is_origin[segment - 1], excess_s[segment], excess_s[segment - 1])
    steepest = np.maximum(problem.costs.headway.prices.max(axis=0)[ends], 1e-9)
    kwh_per_s = state.conditions.power_kw / 3600
    guide = Guide(
        command_s=command_s,
        excess_s=share * excess_s[segment] + (1 - share) * before_s,
        slope=along_segments(np.clip(duals[problem.headway_rows] / steepest, -1, 1)),
        exposure=(link_s - command_s) / np.maximum(legs.delay_s[FASTEST], 1e-9),
        urgency=along_segments(
            np.maximum(duals[problem.travel_rows] - problem.costs.hurry.prices[-1, ends], 0) / price
        ),
        arrived_s=np.where(horizon.is_origin, state.time_s, arrival_s),
        hold_s=by_arrival(stays.hold.at(values), 0.0),
        hold_after_s=by_arrival((stays.hold_after + stays.hold * ~nodes.visits.may_charge).at(values), 0.0),
        spare_s=by_arrival((stays.hold + stays.hold_after).at(values) * (duals[problem.stay_rows] < 1e-7), 0.0),
        margin=by_arrival(-duals[problem.energy_rows] * kwh_per_s - problem.costs.charging, 0.0),
    )
    return plan, guide
