"""What a kWh is worth to a bus at each visit to the terminal, worked back from the day's end.

A battery's marginal worth falls as it fills. So for each worth on a grid, a visit has one level at which a bus leaves
with that worth, and one charge that is cheap enough for it. Their difference is the level at which it must arrive.
"""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.agents.general._laps import Visits, mean_over
from ebus_gym.sim import Conditions, Network

WORTHS = 96
_CHARGES = np.append(0, np.geomspace(0.03, 1, 31))
"""Shares of the longest charge, at which its marginal cost is worked out."""
_EVENNESS = 0.06
"""Over the mean price: how much dearer a charge gets for each lap's energy, so that equal prices give even charges."""
_QUEUE_FROM, _QUEUE_STOPS = 0.45, 4.0
"""The chargers' load from which buses queue, and the stops at which a second of it costs when they are never idle."""
_RESERVE, _RESERVE_PRICE = 0.7, 0.05
"""In laps' energy, and over the price of a kWh that makes a bus late."""
_LOAD_WINDOW_S = 2400


@dataclass(frozen=True)
class Levels:
    """A line's, by visit. The first two have a column for each worth, and fall along it."""

    arriving_kwh: Floats
    leaving_kwh: Floats
    fill_kwh: Floats
    """Up to here, energy is worth its price."""
    must_kwh: Floats
    """Up to here, it is also worth a delay."""


def mean_price(network: Network, day: Conditions) -> float:
    return max(day.price * float(np.abs(network.minutes.price).mean()), 1e-6)


def chargers_load(network: Network, day: Conditions, visits: list[Visits]) -> Floats:
    """By minute: the share of the chargers' time that it takes to give every bus its next lap's energy."""
    asked_s, edges_s = np.zeros(len(network.minutes)), 60.0 * np.arange(len(network.minutes) + 1)
    for own, buses in zip(visits, network.lines.buses, strict=True):
        charge_s = own.lap_kwh * own.drives * 3600 / day.power_kw * buses / own.stride
        asked_s += np.histogram(own.time_s, edges_s, weights=charge_s * (own.time_s > 0))[0]
    from_s = edges_s[:-1] - _LOAD_WINDOW_S / 2
    chargers = mean_over(network.minutes.chargers_up, edges_s[:-1], _LOAD_WINDOW_S / 4)
    load: Floats = mean_over(asked_s / 60, from_s, _LOAD_WINDOW_S) / np.maximum(chargers, 0.05)
    return load


def needed_load(network: Network, day: Conditions, visits: list[Visits]) -> float:
    """The share of the chargers' day that is taken even if every battery ends it at its least."""
    terminal, needed_s = network.scenario.terminal, 0.0
    for index, own in enumerate(visits):
        line = network.lines[index]
        laps = own.drives * line.buses / own.stride
        in_batteries_kwh = line.buses * ((1 - line.min_soc) * line.battery_kwh + line.lap_kwh)
        charge_s = max(float(laps @ own.lap_kwh) - in_batteries_kwh, 0) * 3600 / day.power_kw
        needed_s += charge_s + min(2 * terminal.plug_s * laps.sum(), charge_s)
    return needed_s / network.day_s / terminal.concurrent_chargers


def avoidable_peak_per_kwh(network: Network, day: Conditions, visits: list[Visits]) -> float:
    """For a fleet that need not charge by day: one charger's peak price, spread over all the energy that it uses."""
    by_line = zip(visits, network.lines.buses, strict=True)
    used_kwh = sum(float(own.drives @ own.lap_kwh) * buses / own.stride for own, buses in by_line)
    return float(network.scenario.costs.peak_per_kw * day.power_kw / max(used_kwh, 1))


def _ramp(x: Floats) -> Floats:
    return np.clip(x, 0, 1) ** 1.5


def _marginal_costs(network: Network, day: Conditions, visits: Visits, load: Floats) -> tuple[Floats, Floats]:
    """By visit: some charges in kWh, and the cost of each one's last kWh."""
    scenario, s_per_kwh, column = network.scenario, 3600 / day.power_kw, np.s_[:, None]
    longest_s = np.clip(network.day_s - visits.time_s, 0, scenario.terminal.max_charge_s)
    charge_s = longest_s[column] * _CHARGES
    lap_s = max(float(visits.lap_kwh.max(initial=0)) * s_per_kwh, 1)
    price = day.price * mean_over(network.minutes.price, visits.time_s[column] + charge_s / 2, lap_s / 2)

    beyond_s = charge_s - visits.free_s[column]
    delay = (visits.drives * visits.delay_price)[column] * _ramp(beyond_s / visits.hurry_s[column])
    crowded_s = beyond_s + (visits.stretch * visits.crowded_s - visits.hurry_s / 2)[column]
    crowding = visits.crowding_price[column] * _ramp(crowded_s / visits.hurry_s[column])
    busy = load[network.minute_at(visits.time_s)][column] * charge_s / lap_s
    queueing = (
        _QUEUE_STOPS * scenario.costs.headway_per_s * (np.maximum(busy - _QUEUE_FROM, 0) / (1 - _QUEUE_FROM)) ** 2
    )
    evenness = _EVENNESS * mean_price(network, day) * charge_s / lap_s
    cost = price + evenness + (delay + crowding + queueing) * s_per_kwh
    return charge_s / s_per_kwh, np.maximum.accumulate(cost, axis=1)


def _worths(network: Network, day: Conditions, night_price: float, highest: float) -> Floats:
    """Evenly over the day's prices, then ever wider, and on both sides of the night's price."""
    prices, margin = day.price * network.minutes.price, 0.15 * mean_price(network, day)
    low, high = prices.min() - margin / 10, prices.max() + margin
    beyond = high + np.geomspace(margin / 10, max(highest - high, margin), WORTHS // 3)
    night = night_price + np.array([-1e-3, 1e-3]) * margin
    return np.sort(np.concatenate([np.linspace(low, high, WORTHS - WORTHS // 3 - 2), beyond, night]))


def energy_levels(network: Network, day: Conditions, index: int, visits: Visits, load: Floats, peak: float) -> Levels:
    """`peak` is added to the price of every kWh."""
    line, count = network.lines[index], len(visits.time_s)
    full_kwh, least_kwh = line.battery_kwh, line.min_soc * line.battery_kwh
    night_price = day.price * (network.scenario.costs.overnight_per_kwh or 0)
    short_price = night_price + line.shortfall_price
    charges_kwh, costs = _marginal_costs(network, day, visits, load)
    costs = costs + peak
    worths = _worths(network, day, night_price, float(costs.max()))
    late_price = visits.delay_price * 3600 / day.power_kw

    arriving, leaving = np.zeros((2, count, WORTHS))
    fill, must = np.zeros((2, count))
    for visit in reversed(range(count)):
        after = visit + visits.stride
        if visits.drives[visit] and after < count and visits.time_s[after] < network.day_s:
            level = arriving[after] + visits.lap_kwh[visit]
            if visits.drives[after]:  # a bus without a reserve must charge then, even if it is late
                premium = _RESERVE_PRICE * (mean_price(network, day) + late_price[visit])
                reserve_kwh = min(_RESERVE * visits.lap_kwh[visit], (full_kwh - least_kwh) / 2)
                level = np.maximum(
                    level, np.minimum(np.interp(worths - premium, worths, level), least_kwh + reserve_kwh)
                )
        else:
            target_kwh = network.target_kwh(index, visits.time_s[visit])
            level = np.select([worths < night_price, worths < short_price], [full_kwh, target_kwh], -full_kwh)
        leaving[visit] = np.clip(level, least_kwh if visits.drives[visit] else -full_kwh, full_kwh)
        arriving[visit] = leaving[visit] - np.interp(worths, costs[visit], charges_kwh[visit])
        price = costs[visit, 0]
        fill[visit], must[visit] = np.interp((price, price + late_price[visit]), worths, leaving[visit])
    return Levels(arriving, leaving, fill, must)
