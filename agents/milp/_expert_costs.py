"""The expert's objective for the horizon: the paper's, with what noise, full buses and the rest of the day add."""

import numpy as np

from ebus_gym.agents._base import Flags, Floats
from ebus_gym.agents._linear._algebra import Curve, curve
from ebus_gym.agents._punctuality import punctuality
from ebus_gym.agents.milp._additions import (
    Noise,
    charging_price,
    crowding_cost,
    expected_headway_cost,
    hurry_cost,
    night_price,
    usual_delay_s,
)
from ebus_gym.agents.milp._costs import Costs, bare_headway_cost, free_hurry, headway_price, mean_price
from ebus_gym.agents.milp._crowding import crowding_of
from ebus_gym.agents.milp._day_plan import DayPlan
from ebus_gym.agents.milp._nodes import Nodes
from ebus_gym.agents.milp._tuning import Tuning

_MOST_SETTLED = 0.8
"""The headway always bears on a bus's load, as those whom the bus ahead left behind board too."""


def expert_costs(nodes: Nodes, day: DayPlan, far: Flags, noise: Noise | None, tuning: Tuning) -> Costs:
    """A `far` visit pays for the queue that it may cause. Without `noise`, headways and speed cost as in the paper."""
    network, state, legs, visits = nodes.network, nodes.state, nodes.legs, nodes.visits
    price = headway_price(nodes) + _tail_price(nodes, tuning)
    if noise is None:
        headway, hurry = bare_headway_cost(nodes, price), free_hurry(nodes)
    else:
        best_s = tuning.drift * usual_delay_s(legs, nodes.total)
        missing = noise.missed_price[nodes.line] * nodes.weighted(legs.costed)
        late_price = _knock_on_price(nodes, tuning) + missing
        headway = expected_headway_cost(price, nodes.headway_s, best_s, noise.near_s[nodes.line], tuning, late_price)
        hurry = hurry_cost(network, legs, nodes.total, noise.risk[nodes.line] * _fading(nodes))
    left_behind = nodes.weighted(crowding_of(network).left_behind(nodes.horizon.stop) * legs.costed)
    lap = day.lap_of(visits.keys)
    electricity = charging_price(network, state.conditions, state.time_s + visits.forecast_s, day.charge_s[lap])
    if day.lanes == state.peak_chargers == 0:  # any charge at all would set a peak
        electricity += network.scenario.costs.peak_per_kw * state.conditions.power_kw
    return Costs(
        headway=headway,
        crowding=_given_loads(nodes, crowding_cost(network, nodes.line, legs.demand[nodes.arrival], left_behind)),
        hurry=hurry,
        charging=electricity + far * day.queue_price[lap],
        leaving=_off_target_cost(nodes, day, tuning),
        ending=_used_energy_cost(nodes, day),
        lanes=_peak_cost(nodes, day),
    )


def _given_loads(nodes: Nodes, cost: Curve) -> Curve:
    """Equation 24's second line: on the rest of its present lap, those on board stand for a part of the headway."""
    network, table = nodes.network, crowding_of(nodes.network)
    origin = np.flatnonzero(nodes.is_origin)[nodes.bus]
    stops, last_stop = network.lines.stops[nodes.line], nodes.stop[origin]
    on_this_lap = nodes.position // stops == nodes.position[origin] // stops
    settled = on_this_lap * np.minimum(table.settled[last_stop], _MOST_SETTLED)
    load_per_s = nodes.legs.demand[nodes.arrival] * table.load_per_s[last_stop]
    past_excess_s = nodes.state.bus_load[nodes.bus] / np.maximum(load_per_s, 1e-9) - nodes.headway_s
    return Curve((cost.anchor - settled * past_excess_s) / (1 - settled), cost.widths / (1 - settled), cost.prices)


def _fading(nodes: Nodes) -> Floats:
    """From 1 to 0 over the horizon's last headway, so that every link counts for the same number of buses.

    Otherwise a plan would shift a stop's times for the sake of one bus more on the link before than on the next.
    """
    left_s = nodes.horizon.length_s - nodes.horizon.forecast_s[nodes.arrival]
    fading = np.clip(left_s / np.minimum(nodes.headway_s, nodes.horizon.length_s), 0, 1)
    return np.where(nodes.timetabled | nodes.horizon.ends_the_day, 1, fading)


def _tail_price(nodes: Nodes, tuning: Tuning) -> Floats:
    """Equation 25: a bus's last error also costs on the rest of its lap, beyond the horizon."""
    price, last = np.zeros(len(nodes)), nodes.last
    stops_left = -nodes.position[last] % nodes.network.lines.stops[nodes.line[last]]
    price[last] = tuning.tail * nodes.network.scenario.costs.headway_per_s * stops_left
    return price * nodes.legs.costed[nodes.arrival] * (not nodes.horizon.ends_the_day)


def _knock_on_price(nodes: Nodes, tuning: Tuning) -> Floats:
    """Equation 25: under noise, a timetabled bus that starts a trip late catches up more slowly than planned."""
    network, sets_out = nodes.network, nodes.timetabled & np.roll(nodes.is_visit, 1) & ~nodes.is_origin
    stops = punctuality(network, nodes.state.conditions).knock_on[network.call_reaching(nodes.bus, nodes.position)]
    price: Floats = sets_out * tuning.knock_on * stops * network.scenario.costs.headway_per_s
    return price


def _used_energy_cost(nodes: Nodes, day: DayPlan) -> Curve:
    """Equation 26, first term: what a battery loses over the horizon costs what the day plan finds it worth."""
    worth = day.worth[day.lap_of(nodes.keys[nodes.last])]
    if nodes.horizon.ends_the_day:
        worth = np.full(len(worth), night_price(nodes.network, nodes.state.conditions))
    return curve(nodes.state.bus_energy_kwh, (-np.inf, worth), (np.inf, -worth))


def _off_target_cost(nodes: Nodes, day: DayPlan, tuning: Tuning) -> Curve:
    """Equation 26, second term. A surplus keeps at least half its worth, or it would pay to waste it."""
    visits, lap = nodes.visits, day.lap_of(nodes.visits.keys)
    # How many more visits a bus makes is known on a timetable, but otherwise only forecast.
    foreseen = nodes.timetabled[visits.node] | (~day.is_last[lap] & (not nodes.horizon.ends_the_day))
    has_target = visits.is_open & foreseen
    scale = has_target * np.maximum(np.abs(day.worth[lap]), mean_price(nodes.network, nodes.state.conditions))
    near, far, most = tuning.near_kink * scale, tuning.far_kink * scale, np.maximum(day.worth[lap], 0) / 2
    band_kwh = tuning.band * nodes.network.lines.lap_kwh[visits.line]
    surplus = (band_kwh, np.minimum(near, most)), (np.inf, np.minimum(far, most))
    short = (visits.is_open & ~has_target) * nodes.network.lines.shortfall_price[visits.line]
    last_kwh = nodes.network.target_kwh(visits.line, nodes.state.time_s + visits.forecast_s)
    wanted_kwh = np.where(short > 0, last_kwh, day.leaving_kwh[lap])
    return curve(wanted_kwh, (-band_kwh, near + short), (-np.inf, far + short), *surplus)


def _peak_cost(nodes: Nodes, day: DayPlan) -> Floats:
    """Equation 27: a higher peak is paid once and serves the rest of the day, so the horizon bears its share."""
    scenario, state = nodes.network.scenario, nodes.state
    share = nodes.horizon.length_s / max(nodes.network.day_s - state.time_s, 1e-9)
    unpaid = np.arange(scenario.terminal.concurrent_chargers) >= max(state.peak_chargers, day.lanes, 1)
    costs: Floats = unpaid * share * scenario.costs.peak_per_kw * state.conditions.power_kw
    return costs
