"""The constraints of the horizon's model, but for the charger exclusion, which `_exclusion` and `_search` add.

Each function is one equation of docs/expert.md, or a few that belong together. The objective comes in as `Costs`.
"""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.agents._linear._algebra import Curve, Linear, curve
from ebus_gym.agents._linear._model import Model
from ebus_gym.agents.milp._costs import Costs
from ebus_gym.agents.milp._horizon import NONE
from ebus_gym.agents.milp._legs import FASTEST, SLOWEST
from ebus_gym.agents.milp._nodes import Nodes
from ebus_gym.sim import Network, Phase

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
