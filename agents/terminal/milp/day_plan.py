"""The day plan: a linear program of the rest of the day, which says when each bus should buy its energy.

The horizon is too short to see a cheap afternoon or a crowded evening. So this program looks at the whole day, but
only lap by lap. A *lap* is a visit to the terminal and the links after it. The horizon's model takes two things from
it: the energy with which each bus should leave the terminal, and the *worth* of a kWh, which is a dual price.

HiGHS solves it, whatever the backend.
"""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.agents.linear import Curve, HighsSolver, Linear, Model, curve
from ebus_gym.agents.terminal.milp.costs import (
    Noise,
    charging_price,
    crowding_cost,
    crowding_of,
    expected_headway_cost,
    hurry_cost,
    pay_for_crowding,
    usual_delay_s,
)
from ebus_gym.agents.terminal.milp.forecast import FASTEST, SLOWEST, Horizon, describe_legs, key_of, kwh_per_hurry
from ebus_gym.agents.terminal.milp.options import Tuning
from ebus_gym.agents.terminal.noise import mean_price, night_price, punctuality
from ebus_gym.sim import Decision, Network, Snapshot

_LATE_STOPS_SHARE = 0.4
"""A timetabled bus that leaves late is taken to stay late for this share of its stops."""
_PERIOD_S = 900
"""The chargers' time is shared out by periods of this length."""
_QUEUE_STOPS = 5
"""Waiting for a charger is priced as a delay at no more than this many stops, as most buses have some slack."""
_OVERLOAD = 20
"""On headway lines: the price of a charging second that no charger has, over that of such a delay."""


@dataclass(frozen=True)
class DayPlan:
    """What each bus should buy on each of its laps, and what energy is worth to it. Arrays are by lap."""

    time_s: float
    cost: float
    lanes: int
    """The chargers that it runs at once."""
    keys: Ints
    """The `key_of` each lap's start."""
    is_last: Flags
    """Whether it is its bus's last."""
    charge_s: Floats
    leaving_kwh: Floats
    """The energy with which the bus sets out on it."""
    worth: Floats
    """Of one more kWh at the lap's end."""
    queue_price: Floats
    """What a second on a charger costs the other buses."""

    def lap_of(self, keys: Ints) -> Ints:
        """The lap on which a bus is at each position, or its last."""
        return np.searchsorted(self.keys, keys, "right") - 1


# The laps, and the time and energy that each has


class Laps:
    """The rest of the day. Arrays are by lap, bus after bus, and a bus's first is what remains of the one under way."""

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
        """By arrival: the row of `network.calls` with which the bus leaves."""
        self.drives = ~self.lines.timetabled | (self.calls[heads] != Network.NO_TRIP)
        """False for a timetabled bus that has made its last trip."""
        self.drives_again = ~self.is_last & np.roll(self.drives, -1)
        self.links = self.over_links(1.0 * ~horizon.is_origin)
        self.to_whole = self.lines.stops / np.maximum(self.links, 1)
        """Scales a lap that the day's end cuts short to a whole one, for which its buses are spaced."""

    def over_stops(self, by_arrival: Floats) -> Floats:
        """Sums over each lap's stops."""
        return np.add.reduceat(by_arrival, self.heads, axis=-1)

    def over_links(self, by_arrival: Floats) -> Floats:
        """Sums over each lap's links, which lead to the arrivals after its first and to the next lap's first."""
        return self.over_stops(np.roll(by_arrival, -1, axis=-1))


@dataclass(frozen=True)
class _Budgets:
    """Each lap's time and energy, and what it costs to overdraw the time."""

    free_s: Floats
    """The time for charging, if the bus drives its slowest and keeps its headway or timetable."""
    slowest_kwh: Floats
    """What the lap then uses."""
    kwh_per_hurry: Floats
    """What it uses more for each second that it saves."""
    hurry: Curve
    """The cost of the seconds that it saves."""
    stretch: Floats
    """The time that the lap gains for each second on the headway."""
    headway: Curve
    """The cost of the headway's excess over H, or on a timetable of the lateness."""
    crowding: Curve
    """What that excess costs in passengers left behind."""
    delay_price: Floats
    """Of a second for which the lap has no slack."""


def _lap_budgets(laps: Laps, noise: Noise, tuning: Tuning) -> _Budgets:
    network, legs, lines, timetabled = laps.network, laps.legs, laps.lines, laps.lines.timetabled
    time_s, kwh = laps.over_links(legs.time_s), laps.over_links(legs.kwh)
    kwh_per_s = kwh_per_hurry(kwh, time_s)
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
    return _Budgets(
        free_s=np.where(timetabled, layover_s, in_cycle_s) - 2 * network.scenario.terminal.plug_s,
        slowest_kwh=kwh[SLOWEST] + kwh_per_s * timetabled_hurry_s,
        kwh_per_hurry=kwh_per_s / laps.to_whole,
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


# The program


def plan_day(laps: Laps, noise: Noise, paid_lanes: int, tuning: Tuning) -> DayPlan | None:
    """The plan on the number of chargers that costs least, or `None` if the solver fails.

    Each charger beyond the `paid_lanes` raises the peak, and must save more than that costs.
    """
    scenario, budgets, best = laps.network.scenario, _lap_budgets(laps, noise, tuning), None
    most = scenario.terminal.concurrent_chargers
    lane_price = scenario.costs.peak_per_kw * laps.state.conditions.power_kw
    for lanes in range(paid_lanes if lane_price else most, most + 1):
        plan = _solve(laps, budgets, lanes, tuning)
        if best is not None and (plan is None or plan.cost + lane_price >= best.cost):
            break
        best = plan
    return best


def _solve(laps: Laps, budgets: _Budgets, lanes: int, tuning: Tuning) -> DayPlan | None:
    """The plan on this many chargers. `None` if the solver fails, or if there is none and some bus must charge."""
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


def _even_charge_s(laps: Laps, budgets: _Budgets) -> Floats:
    """About what each visit takes, if a bus spreads its need evenly."""
    hurry_s = np.clip(laps.lines.layover_s / 2 - budgets.free_s, 0, budgets.hurry.widths.sum(axis=0))
    used_kwh = np.bincount(laps.bus, laps.drives_again * (budgets.slowest_kwh + budgets.kwh_per_hurry * hurry_s))
    spare_kwh = laps.state.bus_energy_kwh[laps.bus] - laps.lines.min_soc * laps.lines.battery_kwh
    visits = np.maximum(np.bincount(laps.bus, laps.is_open & laps.drives), 1)
    each_kwh = np.maximum(used_kwh[laps.bus] - spare_kwh, 0) / visits[laps.bus]
    even_s: Floats = laps.drives * each_kwh * 3600 / laps.state.conditions.power_kw
    return even_s


def _charges(model: Model, laps: Laps, budgets: _Budgets, even_s: Floats, tuning: Tuning) -> Linear:
    """Equation 28: each lap's seconds of charging, at their price. Of plans that cost the same, the most even wins.

    Only a charge that σ_min forces can be longer than an action can ask for, so that piece comes last, and is dear.
    """
    network, day = laps.network, laps.state.conditions
    price = charging_price(network, day, laps.start_s, even_s)
    step = tuning.evenness * mean_price(network, day) * day.power_kw / 3600
    longest_s = network.scenario.terminal.max_charge_s
    widths_s = np.diff(np.minimum(np.outer([0, 0.5, 1, 1.5], even_s), longest_s), axis=0, append=longest_s)
    chosen = [(laps.is_open * width_s, price + (index - 1.5) * step) for index, width_s in enumerate(widths_s)]
    forced = np.where(laps.is_open & laps.drives, np.inf, 0), np.abs(price) + 10 * step + budgets.delay_price
    return model.priced(curve(~laps.is_open * laps.state.bus_unbooked_charge_s[laps.bus], *chosen, forced))


def _lap_times(model: Model, budgets: _Budgets, charge: Linear, hurry: Linear) -> None:
    """Equation 29: a charge takes the lap's free time, then needs a faster lap, and then a longer headway."""
    excess = model.priced(budgets.headway)
    pay_for_crowding(model, budgets.crowding, excess)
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


def _leaving_energy(model: Model, laps: Laps, budgets: _Budgets, tuning: Tuning) -> Linear:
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
    budgets: _Budgets,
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


def _overload_price(laps: Laps, budgets: _Budgets, delay_price: float) -> float:
    """The price of a charging second that no charger has. On a timetable, it only makes a bus that much late.

    A higher price there would pass into the worth of energy, for which the horizon would then make buses late.
    """
    timetabled_share = laps.lines.timetabled.mean()
    late_price = np.mean(laps.lines.timetabled * budgets.delay_price)
    return float(late_price + (1 - timetabled_share) * _OVERLOAD * delay_price)
