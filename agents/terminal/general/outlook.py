"""What the general policy works out about a network before the day, in three steps.

1. Each line's day becomes a row of *visits* to the terminal, with the time that each leaves for charging.
2. Working back from the day's end gives the *worth* of a kWh at each visit, and so the charge to plan there.
3. What a line is like in each hour becomes its *context*, which the policy's weights turn into gains.

`outlook_of`, at the end, puts the results into the tables that `feedback.py` reads.
"""

from dataclasses import dataclass
from functools import lru_cache
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.agents.base import Array, Flags, Floats
from ebus_gym.agents.terminal.noise import (
    calls_of,
    expected_s,
    headway_noise_s,
    link_sigmas,
    mean_over,
    mean_price,
    missed_per_s,
    missed_share,
    night_price,
    punctuality,
)
from ebus_gym.sim import Conditions, Network

KINDS = ("slack", "strained", "timetabled")
"""Each kind of line has weights of its own. A headway line is a blend of the first two."""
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
_PERIOD_S = 3600
"""A line has a context for each period of this length."""
_STRAINED = (0.94, 1.06)
"""The strains over which a headway line turns from the first kind into the second."""
_CAUTION = 0.75
"""The gains were trained where a missed arrival was free. Where it is all of the cost, they aim this much less late."""

# For the visits
_LONGEST_STEP_S = 600
"""Between the visits of a headway line."""
_EASY, _USUAL = 0.8, 0.5
"""Speeds, as shares of the way from t_min to t_max."""
_LATE_STOPS_SHARE = 0.3
"""A timetabled bus that leaves late is taken to stay late for this share of its stops."""
_ROOMY, _FILLS_IN_A_ROW = 0.85, 3.0
"""The share of its capacity from which a bus leaves passengers behind, and how many buses each of them misses."""

# For the worth of energy
_WORTHS = 96
"""The size of the grid."""
_CHARGES = np.append(0, np.geomspace(0.03, 1, 31))
"""Shares of the longest charge, at which its marginal cost is worked out."""
_EVENNESS = 0.06
"""Over the mean price: how much dearer a charge gets for each lap's energy, so that equal prices give even charges."""
_QUEUE_FROM, _QUEUE_STOPS = 0.45, 4.0
"""The chargers' load from which buses queue, and the stops at which a second of it costs when they are never idle."""
_RESERVE, _RESERVE_PRICE = 0.7, 0.05
"""A bus's reserve in laps' energy, and the price of a kWh of it over that of a kWh that makes the bus late."""
_LOAD_WINDOW_S = 2400
"""The chargers' load is a mean over this time."""


def usual_conditions(network: Network) -> Conditions:
    """The day in the middle of the scenario's `[randomize]` ranges."""
    scenario, terminal = network.scenario, network.scenario.terminal
    mean = {name: fmean(bounds) for name, bounds in scenario.randomize}
    return Conditions(
        demand=mean["demand"],
        link_time=mean["link_time"],
        energy=mean["energy"],
        price=mean["price"],
        traffic_sigma=mean["traffic_sigma"] * scenario.traffic.sigma,
        power_kw=min(mean["charger_power"] * terminal.charger_power_kw, terminal.session_limit_kw),
        sigma_factor=mean["traffic_sigma"],
    )


# A line's visits to the terminal


@dataclass(frozen=True)
class Visits:
    """A line's day as a row of visits to the terminal. The arrays are by visit.

    On a timetable, visit i comes before trip i, and each bus has one more after its last trip. On a headway line they
    are evenly spaced, and stand for any bus that comes then.
    """

    stride: int
    """The bus of visit i next comes at visit i + `stride`, if there is one."""
    step_s: float
    """The time between visits. It is infinite on a timetable."""
    time_s: Floats
    drives: Flags
    """Whether a lap follows within the day."""
    lap_kwh: Floats
    """What that lap uses."""
    free_s: Floats
    """A charge of this length costs no service."""
    hurry_s: Floats
    """The time that a faster lap gains beyond that, at rising cost."""
    delay_price: Floats
    """Of a second beyond both."""
    crowded_s: Floats
    """By how much the headway should shrink for passengers to fit."""
    stretch: Floats
    """The time that a lap gains for each second on the headway."""
    crowding_price: Floats
    """Of a second's delay, in passengers left behind."""
    tightness: Floats
    """The lap's time at full speed, without a charge, over the time that it is allowed."""


def line_visits(network: Network, day: Conditions, index: int) -> Visits:
    """The visits of the line with this index."""
    return (_on_timetable if network.lines.timetabled[index] else _on_headway)(network, day, index)


class _Road:
    """A line's links under each lap's traffic. Arrays are by lap and link, and a speed is 0 at t_min and 1 at t_max."""

    def __init__(self, network: Network, day: Conditions, index: int, traffic: Floats, stretch: Any = 1.0) -> None:
        own = network.links.line == index
        self.links, self._day, self._line = network.links[own], day, network.lines[index]
        self._factor, self._sigma = day.link_time * stretch, link_sigmas(network, day)[own]
        self._median_s = traffic * self._factor * self.links.t_min_s
        self._saves_energy = network.scenario.traffic.saves_energy

    def command_s(self, speed: Any) -> Floats:
        command_s: Floats = self._factor * (self.links.t_min_s + speed * (self.links.t_max_s - self.links.t_min_s))
        return command_s

    def time_s(self, speed: Any) -> Floats:
        time_s: Floats = expected_s(self.command_s(speed), self._median_s, self._sigma)
        return time_s

    def lap_kwh(self, speed: Any, lap_s: Floats) -> Floats:
        driven_s = (self.time_s(speed) if self._saves_energy else self.command_s(speed)) / self._factor
        slower_s = np.minimum(driven_s, self.links.t_max_s) - self.links.t_min_s
        driving_kwh = (self.links.energy_at_t_min_kwh + self.links.energy_kwh_per_s * slower_s).sum(axis=-1)
        kwh: Floats = self._day.energy * (driving_kwh + self._line.auxiliary_kwh_per_s * lap_s)
        return kwh


def _fullest_load_per_s(links: Any) -> float:
    """The load of a bus at its fullest stop, for each second of headway."""
    load = fullest = 0.0
    for rate, share in zip(links.arrivals_per_s.tolist(), links.alighting_share.tolist(), strict=True):
        load = load * (1 - share) + rate
        fullest = max(fullest, load)
    return fullest


def _on_headway(network: Network, day: Conditions, index: int) -> Visits:
    scenario, line = network.scenario, network.lines[index]
    allowed_s = line.buses * line.headway_s
    cycle_s = max(allowed_s, day.link_time * line.run_s + line.layover_s)
    stride = int(np.ceil(cycle_s / _LONGEST_STEP_S))
    time_s = np.arange(0, network.day_s + cycle_s, cycle_s / stride)
    demand = day.demand * mean_over(network.minutes.demand, time_s, line.run_s)
    road = _Road(network, day, index, mean_over(network.minutes.traffic, time_s, line.run_s)[:, None])

    boarding = demand * scenario.passengers.boarding_s * road.links.arrivals_per_s.sum()
    standing_s = boarding * line.headway_s + road.links.dwell_s.sum() + 2 * scenario.terminal.plug_s
    easy_s, fastest_s = (road.time_s(speed).sum(axis=1) + standing_s for speed in (_EASY, 0.0))
    hurry_s = np.maximum(easy_s - fastest_s, 1)
    speed = _EASY * np.clip((allowed_s - fastest_s - line.layover_s) / hurry_s, _USUAL / 2, 1)
    stretch = np.maximum(line.buses - boarding, 0.5)

    load_per_s = demand * _fullest_load_per_s(road.links)
    roomy_s = _ROOMY * line.capacity / np.maximum(load_per_s, 1e-9)
    left_behind_price = _FILLS_IN_A_ROW * load_per_s * scenario.costs.left_behind_per_passenger
    return Visits(
        stride=stride,
        step_s=cycle_s / stride,
        time_s=time_s,
        drives=time_s < network.day_s,
        lap_kwh=road.lap_kwh(speed[:, None], np.minimum(easy_s, cycle_s)),
        free_s=allowed_s - easy_s,
        hurry_s=hurry_s,
        delay_price=(scenario.costs.headway_per_s + missed_per_s(network)[index]) * line.stops / stretch,
        crowded_s=np.clip(line.headway_s - roomy_s, -line.headway_s, line.headway_s / 2),
        stretch=stretch,
        crowding_price=np.isfinite(line.capacity) * left_behind_price / stretch,
        tightness=fastest_s / allowed_s,
    )


def _on_timetable(network: Network, day: Conditions, index: int) -> Visits:
    scenario, line = network.scenario, network.lines[index]
    rows = calls_of(line)
    due_s, calls = network.calls.due_s[rows], network.calls[rows[:, :-1]]
    minutes = network.minutes[network.minute_at(calls.due_s)]
    road = _Road(network, day, index, minutes.traffic, calls.stretch)

    boarders = day.demand * minutes.demand * road.links.arrivals_per_s * (calls.closes_s - calls.opens_s)
    dwell_s = calls.served * road.links.dwell_s + scenario.passengers.boarding_s * boarders
    dwell_s[:, 0] = 0
    allowed_s = due_s[:, 1:] - np.maximum(calls.leave_s, calls.due_s + dwell_s)
    fastest_s = road.command_s(0.0)
    speed = np.clip((allowed_s - fastest_s) / np.maximum(road.command_s(1.0) - fastest_s, 1e-6), 0, 1)
    tightness = road.time_s(0.0).sum(axis=1) / np.maximum(allowed_s.sum(axis=1), 1)

    def off_duty(by_trip: Any, value: Any) -> Any:
        return np.append(by_trip, np.full(line.buses, value))

    def after_trips(by_trip: Floats) -> Floats:
        return np.append(np.zeros(line.buses), by_trip)

    late_s = after_trips(punctuality(network, day).late_s[rows[:, -1]])
    time_s, leaves_s = after_trips(due_s[:, -1]), np.minimum(off_duty(due_s[:, 0], np.inf), network.day_s)
    none = np.zeros(len(time_s))
    return Visits(
        stride=int(line.buses),
        step_s=np.inf,
        time_s=time_s,
        drives=off_duty(np.ones(line.trips, bool), False),
        lap_kwh=off_duty(road.lap_kwh(speed, due_s[:, -1] - due_s[:, 0]), 0.0),
        free_s=leaves_s - time_s - 2 * late_s - road.links.dwell_s[0] - 2 * scenario.terminal.plug_s,
        hurry_s=np.maximum(3 * late_s, 1),
        delay_price=none + scenario.costs.headway_per_s * line.stops * _LATE_STOPS_SHARE,
        crowded_s=none - line.headway_s,
        stretch=none + 1,
        crowding_price=none,
        tightness=off_duty(tightness, tightness.mean() if line.trips else 1.0),
    )


# What a kWh is worth at each visit


@dataclass(frozen=True)
class _Levels:
    """What a line's buses should have in their batteries at each visit."""

    arriving_kwh: Floats
    """By visit and worth: the level at which an arriving bus's next kWh has that worth. It falls as the worth rises."""
    leaving_kwh: Floats
    """The same for a bus that leaves."""
    fill_kwh: Floats
    """By visit: up to this level, energy is worth its price."""
    must_kwh: Floats
    """By visit: up to this level, it is also worth a delay."""


def _price_scale(network: Network, day: Conditions) -> float:
    """The mean price, but never 0."""
    return max(mean_price(network, day), 1e-6)


def _chargers_load(network: Network, day: Conditions, visits: list[Visits]) -> Floats:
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


def _avoidable_peak_per_kwh(network: Network, day: Conditions, visits: list[Visits]) -> float:
    """For a fleet that need not charge by day: one charger's peak price, spread over all the energy that it uses."""
    by_line = zip(visits, network.lines.buses, strict=True)
    used_kwh = sum(float(own.drives @ own.lap_kwh) * buses / own.stride for own, buses in by_line)
    return float(network.scenario.costs.peak_per_kw * day.power_kw / max(used_kwh, 1))


def _ramp(x: Floats) -> Floats:
    """Rises from 0 to 1, slowly at first."""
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
    evenness = _EVENNESS * _price_scale(network, day) * charge_s / lap_s
    cost = price + evenness + (delay + crowding + queueing) * s_per_kwh
    return charge_s / s_per_kwh, np.maximum.accumulate(cost, axis=1)


def _worths(network: Network, day: Conditions, highest: float) -> Floats:
    """The grid of worths: even over the day's prices, ever wider above them, and on both sides of the night's."""
    prices, margin = day.price * network.minutes.price, 0.15 * _price_scale(network, day)
    low, high = prices.min() - margin / 10, prices.max() + margin
    beyond = high + np.geomspace(margin / 10, max(highest - high, margin), _WORTHS // 3)
    night = night_price(network, day) + np.array([-1e-3, 1e-3]) * margin
    return np.sort(np.concatenate([np.linspace(low, high, _WORTHS - _WORTHS // 3 - 2), beyond, night]))


def _energy_levels(network: Network, day: Conditions, index: int, visits: Visits, load: Floats, peak: float) -> _Levels:
    """Work out what a kWh is worth at each of a line's visits, from the day's end backwards.

    A kWh is worth less the fuller the battery is. So for each worth on a grid, a visit has one level at which a bus
    leaves with that worth, and one charge that is cheap enough for it. Their difference is the level on arrival.
    `load` is that of the chargers by minute, and `peak` is added to the price of every kWh.
    """
    line, count = network.lines[index], len(visits.time_s)
    full_kwh, least_kwh = line.battery_kwh, line.min_soc * line.battery_kwh
    at_night = night_price(network, day)
    short_price = at_night + line.shortfall_price
    charges_kwh, costs = _marginal_costs(network, day, visits, load)
    costs = costs + peak
    worths = _worths(network, day, float(costs.max()))
    late_price = visits.delay_price * 3600 / day.power_kw

    arriving, leaving = np.zeros((2, count, _WORTHS))
    fill, must = np.zeros((2, count))
    for visit in reversed(range(count)):
        after = visit + visits.stride
        if visits.drives[visit] and after < count and visits.time_s[after] < network.day_s:
            level = arriving[after] + visits.lap_kwh[visit]
            if visits.drives[after]:  # a bus without a reserve must charge then, even if it is late
                premium = _RESERVE_PRICE * (_price_scale(network, day) + late_price[visit])
                reserve_kwh = min(_RESERVE * visits.lap_kwh[visit], (full_kwh - least_kwh) / 2)
                level = np.maximum(
                    level, np.minimum(np.interp(worths - premium, worths, level), least_kwh + reserve_kwh)
                )
        else:
            target_kwh = network.target_kwh(index, visits.time_s[visit])
            level = np.select([worths < at_night, worths < short_price], [full_kwh, target_kwh], -full_kwh)
        leaving[visit] = np.clip(level, least_kwh if visits.drives[visit] else -full_kwh, full_kwh)
        arriving[visit] = leaving[visit] - np.interp(worths, costs[visit], charges_kwh[visit])
        price = costs[visit, 0]
        fill[visit], must[visit] = np.interp((price, price + late_price[visit]), worths, leaving[visit])
    return _Levels(arriving, leaving, fill, must)


# What a line is like in each hour


def _within(value: Floats | float, low: float, high: float) -> Floats:
    """From -1 at `low` to 1 at `high`."""
    return np.asarray(np.interp(value, (low, high), (-1, 1)))


def _ratio(value: Floats | float, low: float, high: float) -> Floats:
    """The same on a logarithmic scale."""
    return _within(np.log(np.maximum(value, 1e-12)), np.log(low), np.log(high))


def _line_context(network: Network, day: Conditions, index: int, visits: Visits, needed_load: float) -> Floats:
    """By period, kind and entry of `CONTEXT`: the context, times the share to which the line is of that kind."""
    scenario, line, own = network.scenario, network.lines[index], network.links.line == index
    links, from_s = network.links[own], np.arange(0, network.day_s, _PERIOD_S)
    order = np.argsort(visits.time_s, kind="stable")

    def by_period(by_visit: Floats) -> Floats:
        return np.asarray(np.interp(from_s + (_PERIOD_S - line.run_s) / 2, visits.time_s[order], by_visit[order]))

    def hourly(by_minute: Floats) -> Floats:
        return mean_over(by_minute, from_s, _PERIOD_S)

    price, per_s = _price_scale(network, day), max(scenario.costs.headway_per_s, 1e-9)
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
        "time_of_day": _within(from_s + _PERIOD_S / 2, 0, network.day_s),
        "first_hour": from_s == 0,
        "last_hour": from_s + 1.5 * _PERIOD_S > network.day_s,
    }
    columns = np.column_stack([np.broadcast_to(context[name], from_s.shape) for name in CONTEXT])
    strained = np.interp(strain, _STRAINED, (0, 1))
    kinds = np.column_stack([1 - strained, strained, 0 * strained]) if not line.timetabled else np.array([[0, 0, 1]])
    blend: Floats = kinds[:, :, None] * columns[:, None, :]
    return blend


# The tables


class Tables(NamedTuple):
    """What the compiled feedback reads."""

    lines: Any
    """A record for each line. `outlook_of` lists the fields."""
    visits: Any
    """A record for each visit, line after line, with some fields of its `Visits` and `_Levels`."""
    levels_kwh: Array
    """By visit, worth, and arriving or leaving."""
    link_sigma: Floats
    lead_s: Floats
    """By call: how long before it is due a timetabled bus should aim to arrive."""


@dataclass(frozen=True)
class Outlook:
    """All that the policy knows of a network before the day."""

    tables: Tables
    context: Array
    """By line and period. The columns are `CONTEXT` for each of `KINDS`."""


def _records(rows: int, **columns: Any) -> Any:
    """A structured array with these columns, which compiled code can read by name."""
    kinds = [
        (name, np.float64 if np.asarray(values).dtype.kind == "f" else np.int64) for name, values in columns.items()
    ]
    table = np.zeros(rows, kinds)
    for name, values in columns.items():
        table[name] = values
    return table


@lru_cache(maxsize=8)
def outlook_of(network: Network) -> Outlook:
    """The outlook for the network's usual day."""
    day, lines, terminal = usual_conditions(network), network.lines, network.scenario.terminal
    visits = [line_visits(network, day, index) for index in range(len(lines))]
    load, needed = _chargers_load(network, day, visits), needed_load(network, day, visits)
    peak = 0.0 if needed > 0 else _avoidable_peak_per_kwh(network, day, visits)
    levels = [_energy_levels(network, day, index, own, load, peak) for index, own in enumerate(visits)]
    contexts = [_line_context(network, day, index, own, needed) for index, own in enumerate(visits)]
    counts, periods = np.array([len(own.time_s) for own in visits]), len(contexts[0])

    def joined(parts: list[Any], name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts])

    by_line = _records(
        len(lines),
        **{name: getattr(lines, name) for name in ("timetabled", "first_bus", "buses", "first_stop", "stops")},
        **{name: getattr(lines, name) for name in ("first_call", "trips", "headway_s", "run_s", "battery_kwh")},
        first_visit=np.cumsum(counts) - counts,
        visits=counts,
        stride=[own.stride for own in visits],
        step_s=[float(own.step_s) for own in visits],
        first_period=periods * np.arange(len(lines)),
        periods=periods,
        period_s=float(_PERIOD_S),
        noise_s=headway_noise_s(network, day),
        caution=1 - _CAUTION * missed_share(network),
        **{name: float(getattr(terminal, name)) for name in ("plug_s", "max_hold_s", "max_charge_s")},
        chargers=terminal.concurrent_chargers,
    )
    by_visit = _records(
        int(counts.sum()),
        **{name: joined(visits, name) for name in ("lap_kwh", "free_s", "hurry_s", "crowded_s")},
        **{name: joined(levels, name) for name in ("fill_kwh", "must_kwh")},
    )
    levels_kwh = np.stack([joined(levels, "arriving_kwh"), joined(levels, "leaving_kwh")], axis=-1).astype(np.float32)
    lead_s = np.ascontiguousarray(punctuality(network, day).lead_s)
    tables = Tables(by_line, by_visit, levels_kwh, link_sigmas(network, day), lead_s)
    return Outlook(tables, np.array(contexts, np.float32).reshape(len(lines) * periods, -1))
