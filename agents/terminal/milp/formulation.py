"""The constraints of the horizon's model, but for the charger exclusion, which `_exclusion` and `_search` add."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ebus_gym.agents.base import Floats, Ints
from ebus_gym.agents.linear import Curve, Linear, Model, curve
from ebus_gym.agents.terminal.milp.horizon import FASTEST, NONE, SLOWEST, Nodes
from ebus_gym.sim import Conditions, Network, Phase

# PART: The objective of the horizon's model, and the paper's choice of it.

END_PRICE_FACTOR = 5
"""The paper's p_end over p_el."""


@dataclass(frozen=True)
class Costs:
    headway: Curve
    """By node, of its headway's excess over H."""
    crowding: Curve
    """The same, for passengers left behind."""
    hurry: Curve
    """By node, of the time by which its segment is driven faster than the slowest."""
    charging: Floats
    """By visit, of a second."""
    leaving: Curve
    """By visit, of the energy with which the bus leaves."""
    ending: Curve
    """By bus, of its energy at the horizon's end."""
    lanes: Floats
    """Of using each of the chargers that may run at once."""


def paper_costs(nodes: Nodes) -> Costs:
    """Equation 13: electricity, headway errors, and the shortfall from the charge target."""
    network, state = nodes.network, nodes.state
    price = network.minutes.price[network.minute_at(state.time_s + nodes.visits.forecast_s)]
    end_price = 0 if nodes.horizon.ends_the_day else END_PRICE_FACTOR * mean_price(network, state.conditions)
    return Costs(
        headway=bare_headway_cost(nodes, headway_price(nodes)),
        crowding=curve(np.zeros(len(nodes))),
        hurry=free_hurry(nodes),
        charging=price * state.conditions.price * state.conditions.power_kw / 3600,
        leaving=curve(np.zeros(len(price)), (-np.inf, 0), (np.inf, 0)),
        ending=curve(_target_kwh(nodes), (-np.inf, end_price), (np.inf, 0)),
        lanes=np.zeros(network.scenario.terminal.concurrent_chargers),
    )


def mean_price(network: Network, day: Conditions) -> float:
    """A scale for the price of a kWh."""
    return float(np.abs(network.minutes.price).mean()) * day.price


def headway_price(nodes: Nodes) -> Floats:
    """By node: p_wait for each costed stop that it stands for."""
    return nodes.network.scenario.costs.headway_per_s * nodes.weighted(nodes.legs.costed)


def bare_headway_cost(nodes: Nodes, price: Floats) -> Curve:
    """Equation 14: the two pieces are η."""
    return curve(np.zeros(len(nodes)), (-nodes.headway_s, price), (np.inf, price))


def free_hurry(nodes: Nodes) -> Curve:
    time_s = nodes.total(nodes.legs.time_s)
    return curve(np.zeros(len(nodes)), (np.maximum(time_s[SLOWEST] - time_s[FASTEST], 0), 0))


def _target_kwh(nodes: Nodes) -> Any:
    """Equation 15, by bus. On a timetable: what it has at its last node if it left the terminal on its target."""
    network, state, calls = nodes.network, nodes.state, nodes.network.calls
    fleet, position = network.lines[state.bus_line], nodes.position[nodes.last]
    left = (network.day_s - nodes.horizon.length_s - state.time_s) / network.day_s
    steady_kwh = (fleet.min_soc + left * (1 - fleet.min_soc)) * fleet.battery_kwh

    call, used_kwh = network.call_leaving(np.arange(len(fleet)), position), np.cumsum(calls.link_kwh)
    on_duty = call != Network.NO_TRIP
    departure = np.where(on_duty, call - position % fleet.stops, Network.NO_TRIP)
    since_kwh = state.conditions.energy * (used_kwh[call] - used_kwh[departure])
    by_trips_kwh = np.where(on_duty, calls.target_soc[departure] * fleet.battery_kwh - since_kwh, -fleet.battery_kwh)
    return np.where(fleet.timetabled, by_trips_kwh, steady_kwh)


# PART: The constraints of the horizon's model, but for the charger exclusion, which `_exclusion` and `_search` add.
#
# Each function is one equation of docs/expert.md, or a few that belong together. The objective comes in as `Costs`.

_BLOCKED_DELAYS = 4
"""The price of a second above T_max, over that of a delay."""
_IDLE_SHARE = 1e-3
"""Of the price of a delay: what a timetabled bus pays for waiting. Of equal plans, the earliest is then taken."""


@dataclass(frozen=True)
class Stays:
    """The variables of the visits to the terminal."""

    hold: Linear
    """w, less the time for boarding."""
    charges: Linear
    """b."""
    charge: Linear
    """c."""
    start: Linear
    """t^char."""
    hold_after: Linear
    departure: Linear


@dataclass(frozen=True)
class Problem:
    """A model, and what a plan is read from."""

    model: Model
    nodes: Nodes
    costs: Costs
    arrival: Linear
    leave: Linear
    excess: Linear
    hurry: Linear
    """These four are by node."""
    stays: Stays
    headway_rows: Ints
    travel_rows: Ints
    """Both are by segment."""
    stay_rows: Ints
    energy_rows: Ints
    """Both are by visit."""


def formulate(nodes: Nodes, costs: Costs, holds_after: bool = True, big_m: float | None = None) -> Problem:
    """`big_m` is the M of equation 6. By default it is as small as is safe."""
    model = Model()
    arrival = _arrival_times(model, nodes)  # t
    excess = _at_ends(nodes, model.priced(costs.headway[nodes.ends]))  # h - H, at least -H: equation 2
    hurry = model.priced(costs.hurry)  # T_max - τ, at most T_max - T_min: equation 1
    stays = _stays(model, nodes, costs.charging, holds_after, big_m)

    stay_rows = _terminal_times(model, nodes, arrival, excess, stays)
    leave = _leaving_times(model, nodes, arrival, stays)
    headway_rows = _headways(model, nodes, arrival, leave, excess)
    travel_rows = _time_dynamics(model, nodes, arrival, leave, excess, hurry)
    energy_rows = _energy_dynamics(model, nodes, hurry, stays.charge, costs)
    _crowding(model, nodes, excess, costs)
    return Problem(
        model, nodes, costs, arrival, leave, excess, hurry, stays, headway_rows, travel_rows, stay_rows, energy_rows
    )


def _at_ends(nodes: Nodes, by_segment: Linear) -> Linear:
    """By node, with 0 at the origins."""
    return by_segment.sum_by(nodes.ends, len(nodes))


def _arrival_times(model: Model, nodes: Nodes) -> Linear:
    """An origin's is fixed: it is when the bus is ready to go on."""
    state = nodes.state
    busy = ~np.isin(state.bus_phase, (Phase.DRIVING, Phase.OFF_DUTY))
    ready_s = np.where(busy, np.maximum(state.bus_ready_s - state.time_s, 0), 0)
    arrival: Linear = _at_ends(nodes, model.variables(len(nodes.ends), -np.inf)) + nodes.is_origin * ready_s[nodes.bus]
    return arrival


def _longest_charge_s(nodes: Nodes) -> Floats:
    """By visit: the longest that an action can ask for, or that reaching σ_min could force."""
    network, state, visits = nodes.network, nodes.state, nodes.visits
    least_kwh = (network.lines.min_soc * network.lines.battery_kwh)[visits.line]
    stretch_kwh = np.bincount(nodes.stretches()[0], nodes.total(nodes.legs.kwh.max(axis=0)), len(visits))
    forced_kwh = np.maximum(least_kwh - state.bus_energy_kwh[visits.bus], 0) + stretch_kwh[: len(visits)]
    forced_s: Floats = forced_kwh * 3600 / state.conditions.power_kw + 1
    return np.maximum(forced_s, network.scenario.terminal.max_charge_s)


def _stays(model: Model, nodes: Nodes, price: Floats, holds_after: bool, big_m: float | None) -> Stays:
    """Equation 6: only a bus that plugs in charges. A charge that is decided is fixed, and should not wait."""
    visits = nodes.visits
    count, decided, timetabled = len(visits), visits.decided_s > 0, nodes.timetabled[visits.node]
    longest_s = np.where(visits.is_open, big_m or _longest_charge_s(nodes), visits.decided_s)
    stays = Stays(
        hold=model.variables(
            count, cost=np.maximum(decided, _IDLE_SHARE * timetabled) * nodes.delay_price[visits.node]
        ),
        charges=model.variables(count, decided, visits.may_charge, integer=True),
        charge=model.variables(count, visits.decided_s, longest_s, visits.is_open * price),
        start=model.variables(count, -np.inf),
        hold_after=model.variables(count, 0, np.where(holds_after | timetabled | ~visits.is_open, np.inf, 0)),
        departure=model.variables(count, nodes.legs.leave_s[nodes.arrival[visits.node]]),
    )
    model.require(stays.charge <= longest_s * stays.charges)
    return stays


def _terminal_times(model: Model, nodes: Nodes, arrival: Linear, excess: Linear, stays: Stays) -> Ints:
    """Equations 4, 9, 10 and 18: a bus boards, holds, plugs in, charges and unplugs, and leaves after the bus ahead."""
    at, legs = nodes.visits.node, nodes.legs
    headway = nodes.headway_s[at] + excess[at]
    boarding = legs.boarding[nodes.arrival[at]] * headway + legs.dwell_s[nodes.arrival[at]]
    plugging = nodes.network.scenario.terminal.plug_s * stays.charges
    model.require(stays.start == arrival[at] + boarding + stays.hold + plugging)
    leaders, followers = nodes.visits.successive()
    model.require(stays.departure[followers] >= stays.departure[leaders])
    return model.require(stays.departure == stays.start + stays.charge + plugging + stays.hold_after)


def _leaving_times(model: Model, nodes: Nodes, arrival: Linear, stays: Stays) -> Linear:
    """By node: when the segment from it starts. That is the arrival, but after a visit or a layover the departure.

    Equation 20: a bus leaves a layover when it has boarded, and no sooner than its timetable says.
    """
    at = np.flatnonzero(nodes.lays_over)
    after_layover = model.variables(len(at), nodes.legs.leave_s[nodes.arrival[at]])
    model.require(after_layover >= arrival[at] + nodes.legs.dwell_s[nodes.arrival[at]])
    passing = ~nodes.is_visit & ~nodes.lays_over
    after_visit = stays.departure.sum_by(nodes.visits.node, len(nodes))
    leave: Linear = passing * arrival + after_layover.sum_by(at, len(nodes)) + after_visit
    return leave


def _headways(model: Model, nodes: Nodes, arrival: Linear, leave: Linear, excess: Linear) -> Ints:
    """The headway of equation 13, and on a timetable equation 19."""
    ends, (node, share, before, known_s) = nodes.ends, nodes.ahead()
    arrival_ahead = share * arrival[node] + before * leave[node - 1] + known_s
    return model.require(excess[ends] == arrival[ends] - arrival_ahead - nodes.headway_s[ends])


def _time_dynamics(model: Model, nodes: Nodes, arrival: Linear, leave: Linear, excess: Linear, hurry: Linear) -> Ints:
    """Equations 3 and 17, over a segment's links. Until a bus can hold, the one ahead may block it beyond T_max."""
    starts, ends, legs = nodes.starts, nodes.ends, nodes.legs
    headway = nodes.headway_s + excess
    before, after = nodes.merged(legs.boarding)
    from_node = ~nodes.is_visit * (legs.boarding[nodes.arrival] + after)
    dwell = (from_node * headway)[starts] + (before * headway + nodes.total(np.roll(nodes.passing_dwell_s, 1)))[ends]
    blocking = curve(
        np.zeros(len(leave)), (np.where(nodes.cannot_hold, np.inf, 0), _BLOCKED_DELAYS * nodes.delay_price)
    )
    travel = nodes.total(legs.time_s[SLOWEST]) - hurry + model.priced(blocking)
    return model.require(arrival[ends] == leave[starts] + travel[ends] + dwell)


def _leaving_energy(model: Model, nodes: Nodes, cost: Curve) -> Linear:
    """Equation 8, in kWh: a bus leaves with at least σ_min, unless it has made its last trip."""
    network, visits = nodes.network, nodes.visits
    battery_kwh, min_soc = network.lines.battery_kwh[visits.line], network.lines.min_soc[visits.line]
    is_last = nodes.timetabled[visits.node] & (network.call_leaving(visits.bus, visits.position) == Network.NO_TRIP)
    least_kwh = np.where(visits.is_open & ~is_last, min_soc * battery_kwh, -np.inf)
    return model.priced(cost.within(least_kwh, np.where(visits.is_open, battery_kwh, np.inf)))


def _energy_dynamics(model: Model, nodes: Nodes, hurry: Linear, charge: Linear, costs: Costs) -> Ints:
    """Equations 5 and 7, from visit to visit and from there to the horizon's end. Returns the visits' rows."""
    state, visits, (stretch, previous) = nodes.state, nodes.visits, nodes.stretches()
    at_end = model.priced(costs.ending)
    kwh, time_s = nodes.total(nodes.legs.kwh), nodes.total(nodes.legs.time_s)
    kwh_per_hurry = (kwh[FASTEST] - kwh[SLOWEST]) / np.maximum(time_s[SLOWEST] - time_s[FASTEST], 1e-3)
    bus = np.append(visits.bus, np.arange(len(at_end)))
    used = (kwh[SLOWEST] + kwh_per_hurry * hurry).sum_by(stretch, len(bus))

    leaving, follows = _leaving_energy(model, nodes, costs.leaving), np.flatnonzero(previous != NONE)
    setting_out = leaving[previous[follows]].sum_by(follows, len(bus)) + (previous == NONE) * state.bus_energy_kwh[bus]
    arriving = setting_out - used
    model.require(at_end == arriving[len(visits) :])
    return model.require(leaving == arriving[: len(visits)] + state.conditions.power_kw / 3600 * charge)


def _crowding(model: Model, nodes: Nodes, excess: Linear, costs: Costs) -> None:
    """Equation 24: a long headway pays for those whom a full bus leaves behind."""
    crowded = costs.crowding.prices.any(axis=0) & ~nodes.is_origin
    model.require(model.priced(costs.crowding[crowded]) >= excess[crowded])
