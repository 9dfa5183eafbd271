"""What a line is like in each hour. The policy's weights turn this into the gains of its feedback."""

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.agents._traffic import headway_noise_s, link_sigmas
from ebus_gym.agents.general._energy import mean_price
from ebus_gym.agents.general._laps import Visits, mean_over
from ebus_gym.sim import Conditions, Network

PERIOD_S = 3600
KINDS = ("slack", "strained", "timetabled")
"""Each kind of line has weights of its own. A headway line is a blend of the first two."""
_STRAINED = (0.94, 1.06)
CONTEXT = (
    "one",
    "strain",
    "slack",
    "overloaded",
    "sigma",
    "traffic",
    "correlation",
    "speed_range",
    "boarding",
    "crowding",
    "noise",
    "headway",
    "buses",
    "stops",
    "charger_load",
    "saturated",
    "one_charger",
    "charge_length",
    "spare_time",
    "energy_saving",
    "energy_price",
    "price_now",
    "time_of_day",
    "first_hour",
    "last_hour",
)
"""Each is a pure number from -1 to 1, so a network unlike all those seen in training cannot make the gains run wild."""


def _within(value: Floats | float, low: float, high: float) -> Floats:
    return np.asarray(np.interp(value, (low, high), (-1, 1)))


def _ratio(value: Floats | float, low: float, high: float) -> Floats:
    return _within(np.log(np.maximum(value, 1e-12)), np.log(low), np.log(high))


def line_context(network: Network, day: Conditions, index: int, visits: Visits, needed_load: float) -> Floats:
    """By period, kind and entry of `CONTEXT`: the context, times the share to which the line is of that kind."""
    scenario, line, own = network.scenario, network.lines[index], network.links.line == index
    links, from_s = network.links[own], np.arange(0, network.day_s, PERIOD_S)
    order = np.argsort(visits.time_s, kind="stable")

    def by_period(by_visit: Floats) -> Floats:
        return np.asarray(np.interp(from_s + (PERIOD_S - line.run_s) / 2, visits.time_s[order], by_visit[order]))

    def hourly(by_minute: Floats) -> Floats:
        return mean_over(by_minute, from_s, PERIOD_S)

    price, per_s = mean_price(network, day), max(scenario.costs.headway_per_s, 1e-9)
    range_s = max(float((links.t_max_s - links.t_min_s).sum()), 1e-6)
    saved_kwh_per_s = -float((links.energy_kwh_per_s * (links.t_max_s - links.t_min_s)).sum()) / range_s
    charge_s = line.lap_kwh * 3600 / day.power_kw
    strain = by_period(visits.tightness) + (not line.timetabled) * line.layover_s / (line.buses * line.headway_s)
    boarding = day.demand * hourly(network.minutes.demand) * scenario.passengers.boarding_s * links.arrivals_per_s.sum()
    context = {
        "one": 1.0,
        "strain": _within(strain, 0.8, 1.15),
        "slack": _within(strain, 0.7, 0.9),
        "overloaded": _within(strain, 1.02, 1.25),
        "sigma": _within(float(link_sigmas(network, day)[own].mean()), 0.05, 0.45),
        "traffic": _within(hourly(network.minutes.traffic), 1, 1.3),
        "correlation": _within(scenario.traffic.correlation, 0, 0.4),
        "speed_range": _within(range_s / links.t_min_s.sum(), 0.2, 0.8),
        "boarding": _within(np.sqrt(boarding), 0, 1.1),
        "crowding": _within(by_period(visits.crowded_s) / line.headway_s, -0.3, 0.1),
        "noise": _ratio(headway_noise_s(network, day)[index] / line.headway_s, 0.002, 0.2),
        "headway": _ratio(line.headway_s, 180, 5400),
        "buses": _ratio(line.buses, 1, 20),
        "stops": _ratio(line.stops, 5, 70),
        "charger_load": _within(network.charger_load * day.energy, 0.1, 1.3),
        "saturated": np.interp(needed_load, (0.8, 1.05), (0, 1)),
        "one_charger": _within(1 / scenario.terminal.concurrent_chargers, 0, 1),
        "charge_length": _ratio(charge_s, 60, 1500),
        "spare_time": np.tanh(by_period(visits.free_s) / max(charge_s, 1) / 2),
        "energy_saving": np.tanh(price * (saved_kwh_per_s - line.auxiliary_kwh_per_s) / per_s),
        "energy_price": _ratio(price * day.power_kw / 3600 / per_s, 0.5, 30),
        "price_now": _within(day.price * hourly(network.minutes.price) / price, 0, 2),
        "time_of_day": _within(from_s + PERIOD_S / 2, 0, network.day_s),
        "first_hour": from_s == 0,
        "last_hour": from_s + 1.5 * PERIOD_S > network.day_s,
    }
    columns = np.column_stack([np.broadcast_to(context[name], from_s.shape) for name in CONTEXT])
    strained = np.interp(strain, _STRAINED, (0, 1))
    kinds = np.column_stack([1 - strained, strained, 0 * strained]) if not line.timetabled else np.array([[0, 0, 1]])
    blend: Floats = kinds[:, :, None] * columns[:, None, :]
    return blend
