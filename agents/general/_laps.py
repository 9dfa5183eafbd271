"""A line's day as a row of visits to the terminal: the time that each leaves for charging, and the lap after it."""

from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from ebus_gym.agents._base import Flags, Floats
from ebus_gym.agents._punctuality import punctuality
from ebus_gym.agents._traffic import expected_s, link_sigmas, missed_per_s
from ebus_gym.sim import Conditions, Network

_LONGEST_STEP_S = 600
_EASY, _USUAL = 0.8, 0.5
"""Speeds, as shares of the way from t_min to t_max."""
_LATE_STOPS_SHARE = 0.3
"""A timetabled bus that leaves late is taken to stay late for this share of its stops."""
_ROOMY, _FILLS_IN_A_ROW = 0.85, 3.0
"""The share of its capacity from which a bus leaves passengers behind, and how many buses each of them misses."""


@dataclass(frozen=True)
class Visits:
    """The arrays are by visit. The bus of visit i next comes at visit i + `stride`, if there is one.

    On a timetable, visit i comes before trip i, and each bus has one more after its last trip. On a headway line they
    are `step_s` apart, and stand for any bus that comes then.
    """

    stride: int
    step_s: float
    time_s: Floats
    drives: Flags
    """Whether a lap follows within the day."""
    lap_kwh: Floats
    free_s: Floats
    """A charge of this length costs no service."""
    hurry_s: Floats
    """What can be gained beyond that, at rising cost."""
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


def usual_conditions(network: Network) -> Conditions:
    """The middle of what the scenario randomises."""
    scenario = network.scenario
    mean = {name: fmean(bounds) for name, bounds in scenario.randomize}
    power_kw = min(mean["charger_power"] * scenario.terminal.charger_power_kw, scenario.terminal.session_limit_kw)
    sigma = mean["traffic_sigma"]
    factors = (mean[name] for name in ("demand", "link_time", "energy", "price"))
    return Conditions(*factors, sigma * scenario.traffic.sigma, power_kw, sigma)  # type: ignore[call-arg]


def mean_over(by_minute: Floats, from_s: Any, length_s: Any) -> Floats:
    """As far as the span lies within the day."""
    edges_s = 60.0 * np.arange(len(by_minute) + 1)
    integral = np.append(0, 60 * np.cumsum(by_minute))
    from_s = np.clip(from_s, 0, edges_s[-1] - 1)
    until_s = np.minimum(from_s + np.maximum(length_s, 1), edges_s[-1])
    mean: Floats = (np.interp(until_s, edges_s, integral) - np.interp(from_s, edges_s, integral)) / (until_s - from_s)
    return mean


def line_visits(network: Network, day: Conditions, index: int) -> Visits:
    return (_on_timetable if network.lines.timetabled[index] else _on_headway)(network, day, index)


class _Road:
    """A line's links under each lap's traffic. Arrays are by lap and link."""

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
    """For each second of headway."""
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
    rows = line.first_call + np.arange(line.trips * (line.stops + 1)).reshape(line.trips, line.stops + 1)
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
