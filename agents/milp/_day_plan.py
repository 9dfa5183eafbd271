"""The upper level: a linear program of the rest of the day, which says when each bus should buy its energy.

Each function is an equation of docs/expert.md. HiGHS solves it, whatever the backend.
"""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Flags, Floats, Ints
from ebus_gym.agents._linear._algebra import Linear, curve
from ebus_gym.agents._linear._highs import HighsSolver
from ebus_gym.agents._linear._model import Model
from ebus_gym.agents.milp._additions import charging_price, night_price
from ebus_gym.agents.milp._costs import mean_price
from ebus_gym.agents.milp._laps import Budgets, Laps
from ebus_gym.agents.milp._tuning import Tuning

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
