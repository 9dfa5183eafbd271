"""The expert's objective for the horizon: the paper's, with what noise, full buses and the rest of the day add."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.agents.linear import Curve, HighsSolver, Linear, Model, curve
from ebus_gym.agents.terminal.milp.additions import (
    Noise,
    charging_price,
    crowding_cost,
    crowding_of,
    expected_headway_cost,
    hurry_cost,
    night_price,
    usual_delay_s,
)
from ebus_gym.agents.terminal.milp.formulation import Costs, bare_headway_cost, free_hurry, headway_price, mean_price
from ebus_gym.agents.terminal.milp.horizon import FASTEST, SLOWEST, Horizon, Nodes, describe_legs, key_of
from ebus_gym.agents.terminal.milp.options import Tuning
from ebus_gym.agents.terminal.noise import punctuality
from ebus_gym.sim import Decision, Network, Snapshot

# PART: The rest of the day, lap by lap: what the day plan is made on.

_LATE_STOPS_SHARE = 0.4
"""A timetabled bus that leaves late is taken to stay late for this share of its stops."""


class Laps:
    """Arrays are by lap, bus after bus. A lap is a visit to the terminal and the links after it.

    A bus's first lap is what remains of the one under way.
    """

    def __init__(self, network: Network, state: Snapshot, horizon: Horizon) -> None:
        self.network, self.state, self.horizon = network, state, horizon
        self.legs = describe_legs(network, state, horizon)
        self.heads = heads = np.flatnonzero(horizon.is_origin | network.links.is_terminal[horizon.stop])
        """Each lap's first index in the horizon."""
        self.bus, self.start_s = horizon.bus[heads], state.time_s + horizon.forecast_s[heads]
        self.keys, self.line = key_of(self.bus, horizon.position[heads]), state.bus_line[self.bus]
        self.lines = network.lines[self.line]
        self.is_first: Flags = horizon.is_origin[heads]
        self.is_last = np.roll(self.is_first, -1)
        self.is_open = ~self.is_first | ((self.bus == state.bus) & (state.decision == Decision.TERMINAL_ARRIVAL))
        """Whether its charge is still to be decided."""
        self.calls: Ints = network.call_leaving(horizon.bus, horizon.position)
        """By arrival."""
        self.drives = ~self.lines.timetabled | (self.calls[heads] != Network.NO_TRIP)
        self.drives_again = ~self.is_last & np.roll(self.drives, -1)
        self.links = self.over_links(1.0 * ~horizon.is_origin)
        self.to_whole = self.lines.stops / np.maximum(self.links, 1)
        """Scales a lap that the day's end cuts short to a whole one, for which its buses are spaced."""

    def over_stops(self, by_arrival: Floats) -> Floats:
        return np.add.reduceat(by_arrival, self.heads, axis=-1)

    def over_links(self, by_arrival: Floats) -> Floats:
        return self.over_stops(np.roll(by_arrival, -1, axis=-1))


@dataclass(frozen=True)
class Budgets:
    """Each lap's time and energy, and what it costs to overdraw the time."""

    free_s: Floats
    """The time for charging, if the bus drives its slowest and keeps its headway or timetable."""
    slowest_kwh: Floats
    kwh_per_hurry: Floats
    hurry: Curve
    stretch: Floats
    """The time that the lap gains for each second on the headway."""
    headway: Curve
    crowding: Curve
    """Both are of the headway's excess, or on a timetable of the lateness."""
    delay_price: Floats
    """Of a second for which the lap has no slack."""


def lap_budgets(laps: Laps, noise: Noise, tuning: Tuning) -> Budgets:
    network, legs, lines, timetabled = laps.network, laps.legs, laps.lines, laps.lines.timetabled
    time_s, kwh = laps.over_links(legs.time_s), laps.over_links(legs.kwh)
    kwh_per_hurry = (kwh[FASTEST] - kwh[SLOWEST]) / np.maximum(time_s[SLOWEST] - time_s[FASTEST], 1e-3)
    hurry = hurry_cost(network, legs, laps.over_links, noise.risk[laps.line])

    stretch = np.where(timetabled, 1, np.maximum(lines.buses - laps.to_whole * laps.over_stops(legs.boarding), 0.5))
    in_cycle_s = stretch * lines.headway_s - laps.to_whole * (time_s[SLOWEST] + laps.over_stops(legs.dwell_s))
    layover_s, timetabled_hurry_s = _by_timetable(laps, tuning)

    # A delay costs at each stop of the lap, unless the day ends within a headway.
    stops = laps.over_links(legs.costed) * np.minimum(laps.to_whole, lines.buses)
    price = network.scenario.costs.headway_per_s * stops * np.where(timetabled, _LATE_STOPS_SHARE, 1)
    missing = noise.missed_price[laps.line] * stops
    best_s = tuning.drift * np.where(timetabled, -noise.size_s[laps.line], usual_delay_s(legs, laps.over_links))
    left_behind = laps.over_stops(crowding_of(network).left_behind(laps.horizon.stop) * legs.costed)
    demand = laps.over_stops(legs.demand) / np.maximum(laps.over_stops(1.0 * ~laps.horizon.is_origin), 1)
    return Budgets(
        free_s=np.where(timetabled, layover_s, in_cycle_s) - 2 * network.scenario.terminal.plug_s,
        slowest_kwh=kwh[SLOWEST] + kwh_per_hurry * timetabled_hurry_s,
        kwh_per_hurry=kwh_per_hurry / laps.to_whole,
        hurry=Curve(hurry.anchor, ~timetabled * laps.to_whole * hurry.widths, hurry.prices / laps.to_whole),
        stretch=stretch,
        headway=expected_headway_cost(price, lines.headway_s, best_s, noise.near_s[laps.line], tuning, missing),
        crowding=crowding_cost(network, laps.line, demand, left_behind),
        delay_price=(price + missing) / stretch,
    )


def _by_timetable(laps: Laps, tuning: Tuning) -> tuple[Floats, Floats]:
    """The layover at the terminal, and by how much the due times make the bus drive faster than its slowest.

    Both allow for the lateness that noise brings.
    """
    calls, legs = laps.network.calls, laps.legs
    late_s = tuning.margin * punctuality(laps.network, laps.state.conditions).late_s
    late_s = ~laps.horizon.is_origin * late_s[laps.network.call_reaching(laps.horizon.bus, laps.horizon.position)]
    due_s = calls.due_s[laps.calls]
    allowed_s = calls.due_s[laps.calls + 1] - np.maximum(calls.leave_s[laps.calls], due_s + legs.dwell_s + late_s / 2)
    slowest_s, fastest_s = np.roll(legs.time_s[[SLOWEST, FASTEST]], -1, axis=1)
    hurry_s = laps.over_stops(np.clip(slowest_s - allowed_s, 0, np.maximum(slowest_s - fastest_s, 0)))
    layover_s = np.minimum(due_s[laps.heads], laps.network.day_s) - laps.start_s - (legs.dwell_s + late_s)[laps.heads]
    return layover_s, laps.lines.timetabled * hurry_s


# PART: The upper level: a linear program of the rest of the day, which says when each bus should buy its energy.
#
# Each function is an equation of docs/expert.md. HiGHS solves it, whatever the backend.

_PERIOD_S = 900
_QUEUE_STOPS = 5
"""Waiting for a charger is priced as a delay at no more than this many stops, as most buses have some slack."""
_OVERLOAD = 20
"""On headway lines: the price of a charging second that no charger has, over that of such a delay."""


@dataclass(frozen=True)
class DayPlan:
    """The arrays are by lap."""

    time_s: float
    cost: float
    lanes: int
    """The chargers that it runs at once."""
    keys: Ints
    is_last: Flags
    charge_s: Floats
    leaving_kwh: Floats
    worth: Floats
    """Of one more kWh at the lap's end."""
    queue_price: Floats
    """Of a second on a charger, to the other buses."""

    def lap_of(self, keys: Ints) -> Ints:
        """The lap on which a bus is at each position, or its last."""
        return np.searchsorted(self.keys, keys, "right") - 1


def plan_day(laps: Laps, budgets: Budgets, paid_lanes: int, tuning: Tuning) -> DayPlan | None:
    """On the number of chargers that costs least, given the price of the peak. `None` if the solver fails."""
    scenario, best = laps.network.scenario, None
    most, lane_price = (
        scenario.terminal.concurrent_chargers,
        scenario.costs.peak_per_kw * laps.state.conditions.power_kw,
    )
    for lanes in range(paid_lanes if lane_price else most, most + 1):
        plan = _solve(laps, budgets, lanes, tuning)
        if best is not None and (plan is None or plan.cost + lane_price >= best.cost):
            break
        best = plan
    return best


def _solve(laps: Laps, budgets: Budgets, lanes: int, tuning: Tuning) -> DayPlan | None:
    """`None` also if there is no lane, and some bus must charge."""
    model, even_s = Model(), _even_charge_s(laps, budgets)
    charge = _charges(model, laps, budgets, even_s, tuning)
    hurry = model.priced(budgets.hurry)
    leaving = _leaving_energy(model, laps, budgets, tuning)
    ending = leaving - budgets.slowest_kwh - budgets.kwh_per_hurry * hurry
    periods_s, shares = _periods(laps, np.maximum(even_s, budgets.free_s))

    _lap_times(model, budgets, charge, hurry)
    energy_rows = _energy_balance(model, laps, charge, leaving, ending)
    charger_rows = _charger_time(model, laps, budgets, charge, periods_s, shares, lanes, tuning)
    if lanes == 0:  # the price of an overload would not do, as it is 0 once no bus has a trip left to be late for
        model.require(charge <= 0)
    if (solution := HighsSolver(model.matrices()).solve_once()) is None:
        return None
    return DayPlan(
        time_s=laps.state.time_s,
        cost=solution.objective,
        lanes=lanes,
        keys=laps.keys,
        is_last=laps.is_last,
        charge_s=charge.at(solution.values),
        leaving_kwh=leaving.at(solution.values),
        worth=-solution.duals[energy_rows],
        queue_price=shares @ solution.duals[charger_rows],
    )


def _even_charge_s(laps: Laps, budgets: Budgets) -> Floats:
    """About what each visit takes, if a bus spreads its need evenly."""
    hurry_s = np.clip(laps.lines.layover_s / 2 - budgets.free_s, 0, budgets.hurry.widths.sum(axis=0))
    used_kwh = np.bincount(laps.bus, laps.drives_again * (budgets.slowest_kwh + budgets.kwh_per_hurry * hurry_s))
    spare_kwh = laps.state.bus_energy_kwh[laps.bus] - laps.lines.min_soc * laps.lines.battery_kwh
    visits = np.maximum(np.bincount(laps.bus, laps.is_open & laps.drives), 1)
    each_kwh = np.maximum(used_kwh[laps.bus] - spare_kwh, 0) / visits[laps.bus]
    even_s: Floats = laps.drives * each_kwh * 3600 / laps.state.conditions.power_kw
    return even_s


def _charges(model: Model, laps: Laps, budgets: Budgets, even_s: Floats, tuning: Tuning) -> Linear:
    """Equation 28: seconds, at the price of their hour. Of plans that cost about the same, the most even wins.

    Only a charge that σ_min forces can be longer than an action asks for, so that comes last, and dear.
    """
    network, day = laps.network, laps.state.conditions
    price = charging_price(network, day, laps.start_s, even_s)
    step = tuning.evenness * mean_price(network, day) * day.power_kw / 3600
    longest_s = network.scenario.terminal.max_charge_s
    widths_s = np.diff(np.minimum(np.outer([0, 0.5, 1, 1.5], even_s), longest_s), axis=0, append=longest_s)
    chosen = [(laps.is_open * width_s, price + (index - 1.5) * step) for index, width_s in enumerate(widths_s)]
    forced = np.where(laps.is_open & laps.drives, np.inf, 0), np.abs(price) + 10 * step + budgets.delay_price
    return model.priced(curve(~laps.is_open * laps.state.bus_unbooked_charge_s[laps.bus], *chosen, forced))


def _lap_times(model: Model, budgets: Budgets, charge: Linear, hurry: Linear) -> None:
    """Equation 29: a charge takes the lap's free time, then needs a faster lap, and then a longer headway."""
    excess, crowded = model.priced(budgets.headway), budgets.crowding.prices.any(axis=0)
    model.require(model.priced(budgets.crowding[crowded]) >= excess[crowded])
    model.require(charge <= budgets.free_s + hurry + budgets.stretch * excess)


def _energy_balance(model: Model, laps: Laps, charge: Linear, leaving: Linear, ending: Linear) -> Ints:
    """Equation 30. Returns by lap the row in which its ending energy is used: the next lap's, or the night's."""
    state, last = laps.state, laps.is_last
    lap_before = np.arange(len(last)) - 1
    arriving = ~laps.is_first * ending[lap_before] + laps.is_first * state.bus_energy_kwh[laps.bus]
    refill = model.variables(int(last.sum()), -np.inf, cost=night_price(laps.network, state.conditions))
    rows = np.roll(model.require(leaving == arriving + state.conditions.power_kw / 3600 * charge), -1)
    rows[last] = model.require(laps.lines.battery_kwh[last] - refill == ending[last])
    return rows


def _leaving_energy(model: Model, laps: Laps, budgets: Budgets, tuning: Tuning) -> Linear:
    """Equation 31: from σ_min to full. A bus without a reserve must charge even when late, and pays for that."""
    lines, bound = laps.lines, laps.is_open & laps.drives
    least_kwh = lines.min_soc * lines.battery_kwh
    reserve_kwh = np.minimum(tuning.reserve * lines.lap_kwh, (lines.battery_kwh - least_kwh) / 2)
    day = laps.state.conditions
    forced_price = mean_price(laps.network, day) + budgets.delay_price * 3600 / day.power_kw
    price = bound * laps.drives_again * tuning.reserve_price * forced_price
    ends_day = bound & laps.is_last & (lines.shortfall_price > 0)
    wanted_kwh = np.where(ends_day, laps.network.target_kwh(laps.line, laps.start_s), least_kwh + reserve_kwh)
    cost = curve(wanted_kwh, (-np.inf, price + ends_day * lines.shortfall_price), (np.inf, 0))
    return model.priced(
        cost.within(np.where(bound, least_kwh, -np.inf), np.where(laps.is_open, lines.battery_kwh, np.inf))
    )


def _periods(laps: Laps, stay_s: Floats) -> tuple[Floats, Floats]:
    """The start of each quarter hour, and by lap and quarter hour the share of the charge that falls in it."""
    span_s = np.maximum(np.minimum(stay_s, laps.network.scenario.terminal.max_charge_s), 60)
    first, last = laps.start_s.min() // _PERIOD_S, (laps.start_s + span_s).max() // _PERIOD_S
    edges_s = _PERIOD_S * np.arange(first, last + 2)
    return edges_s[:-1], np.diff(np.clip((edges_s - laps.start_s[:, None]) / span_s[:, None], 0, 1), axis=1)


def _charger_time(
    model: Model,
    laps: Laps,
    budgets: Budgets,
    charge: Linear,
    periods_s: Floats,
    shares: Floats,
    lanes: int,
    tuning: Tuning,
) -> Ints:
    """Equation 32: the chargers' time in each quarter hour. As it fills up, buses queue."""
    network, (lap, period) = laps.network, np.nonzero(shares)
    asked = (shares[lap, period] * charge[lap]).sum_by(period, len(periods_s))
    minutes = network.minute_at(periods_s[:, None] + np.arange(0, _PERIOD_S, 60))
    chargers = np.minimum(network.minutes.chargers_up[minutes], lanes).mean(axis=1)
    busy_s = _PERIOD_S * np.minimum(tuning.busy_share * np.sqrt(chargers), chargers)
    delay_price = np.minimum(budgets.delay_price, _QUEUE_STOPS * network.scenario.costs.headway_per_s).mean()
    price = tuning.queueing * delay_price
    overload_price = max(_overload_price(laps, budgets, delay_price), 2 * price)
    pieces = (busy_s / 2, price / 2), (busy_s / 2, 1.5 * price), (np.inf, overload_price)
    return model.require(model.priced(curve(_PERIOD_S * chargers - busy_s, *pieces)) >= asked)


def _overload_price(laps: Laps, budgets: Budgets, delay_price: float) -> float:
    """Of a charging second that no charger has. On a timetable, it only makes a bus that much late.

    A higher price there would pass into the worth of energy, for which the horizon would then make buses late.
    """
    timetabled_share = laps.lines.timetabled.mean()
    late_price = np.mean(laps.lines.timetabled * budgets.delay_price)
    return float(late_price + (1 - timetabled_share) * _OVERLOAD * delay_price)


# PART: The expert's objective for the horizon: the paper's, with what noise, full buses and the rest of the day add.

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
