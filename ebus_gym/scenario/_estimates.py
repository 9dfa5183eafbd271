"""What follows from a scenario without simulating it: values by minute, and a lap's averages."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ebus_gym.scenario._schema import Departure, Line, Scenario
from ebus_gym.scenario._values import Period, clock_minutes, clock_seconds


def _by_minute(scenario: Scenario, steps: Iterable[tuple[str, float]], first: float) -> NDArray[np.float64]:
    values = np.full(scenario.day.duration_min, first, dtype=np.float64)
    for start, value in steps:
        values[max(0, clock_minutes(start) - clock_minutes(scenario.day.start)) :] = value
    return values


def price_by_minute(scenario: Scenario) -> NDArray[np.float64]:
    return _by_minute(scenario, ((p.start, p.per_kwh) for p in scenario.prices), scenario.prices[0].per_kwh)


def factor_by_minute(scenario: Scenario, profile: Iterable[Period]) -> NDArray[np.float64]:
    """A profile's factor in each minute of the day; 1 before its first period."""
    return _by_minute(scenario, ((p.start, p.factor) for p in profile), 1.0)


def chargers_up_by_minute(scenario: Scenario) -> NDArray[np.int64]:
    """How many chargers can run at once, given the outages and the site limit."""
    terminal = scenario.terminal
    minute = clock_minutes(scenario.day.start) + np.arange(scenario.day.duration_min)
    up = np.ones((terminal.chargers, len(minute)), dtype=bool)
    for outage in terminal.outages:
        up[outage.charger - 1] &= (minute < clock_minutes(outage.start)) | (minute >= clock_minutes(outage.end))
    return np.asarray(np.minimum(up.sum(axis=0), terminal.concurrent_chargers), dtype=np.int64)


def mean_slowdown(sigma: float, median: float = 1.0, command: float = 1.0) -> float:
    """E[max(command, X)] for log-normal traffic X, all in units of a link's shortest time."""
    if sigma == 0 or median == 0:
        return max(command, median)
    z = math.log(command / median) / sigma
    below = 0.5 * math.erfc(-z / math.sqrt(2))
    above = 0.5 * math.erfc((z - sigma) / math.sqrt(2))
    return command * below + median * math.exp(sigma**2 / 2) * above


def link_sigmas(scenario: Scenario, line: Line) -> list[float]:
    return [scenario.traffic.sigma if stop.sigma is None else stop.sigma for stop in line.stops]


def departures_in_day(scenario: Scenario, line: Line) -> list[Departure]:
    """Those that are run. A timetable may be longer than the scenario's day."""
    start_s = clock_seconds(scenario.day.start)
    return [
        trip for trip in line.departures if 0 <= clock_seconds(trip.time) - start_s < 60 * scenario.day.duration_min
    ]


def alighting_shares(line: Line) -> list[float]:
    """The share of those on board who leave at each stop. Everyone leaves at the terminal."""
    count = len(line.stops)
    shares = [
        1 / (count - index + 1) if stop.alighting_share is None else stop.alighting_share
        for index, stop in enumerate(line.stops)
    ]
    return [1.0, *shares[1:]]


def peak_load(line: Line) -> float:
    """The most on board of a bus that is on its headway, at a demand factor of 1."""
    load = most = 0.0
    for stop, share in zip(line.stops, alighting_shares(line), strict=True):
        load = load * (1 - share) + stop.arrivals_per_min / 60 * line.headway_s
        most = max(most, load)
    return most


@dataclass(frozen=True)
class Lap:
    """One bus's average lap at full speed, with the line on its headway."""

    link_s: NDArray[np.float64]
    dwell_s: NDArray[np.float64]
    energy_kwh: float
    charge_s: float
    """Charging on each visit that spends the battery down to its minimum over the day."""
    layover_s: float
    """Least time at the terminal: boarding, plugging and charging."""

    @property
    def run_s(self) -> float:
        """From leaving the terminal to reaching it."""
        return float(self.link_s.sum() + self.dwell_s[1:].sum())

    @property
    def cycle_s(self) -> float:
        return self.run_s + self.layover_s


def estimate_lap(scenario: Scenario, line: Line) -> Lap:
    t_min_s = np.array([stop.t_min_s for stop in line.stops])
    traffic = float(factor_by_minute(scenario, scenario.traffic.profile).mean())
    demand = float(factor_by_minute(scenario, scenario.passengers.profile).mean())
    link_s = t_min_s * np.array([mean_slowdown(sigma, traffic) for sigma in link_sigmas(scenario, line)])
    arrivals_per_s = demand * np.array([stop.arrivals_per_min for stop in line.stops]) / 60
    dwell_s = scenario.passengers.boarding_s * arrivals_per_s * line.headway_s
    if line.departures:
        dwell_s[0] = 0  # passengers board while the bus waits to leave
    dwell_s += [stop.dwell_s for stop in line.stops]
    energy_kwh = sum(
        float(np.interp(time_s, (s.t_min_s, s.t_max_s), (s.energy_at_t_min_kwh, s.energy_at_t_max_kwh)))
        for s, time_s in zip(line.stops, link_s if scenario.traffic.saves_energy else t_min_s, strict=True)
    )
    away_s = float(link_s.sum() + dwell_s[1:].sum())
    laps = 60 * scenario.day.duration_min / max(line.buses * line.headway_s, link_s.sum() + dwell_s.sum())
    if line.departures:
        away_s = max(away_s + sum(stop.layover_s for stop in line.stops), line.stops[0].due_s or 0)
        laps = max(len(departures_in_day(scenario, line)) / line.buses, 1)
    energy_kwh += line.auxiliary_kw * away_s / 3600
    bought_kwh = max(0.0, energy_kwh - (1 - line.min_soc) * line.battery_kwh / laps)
    charge_s = float(3600 * bought_kwh / scenario.terminal.session_power_kw)
    plugging_s = 2 * scenario.terminal.plug_s if charge_s > 0 else 0.0
    return Lap(link_s, dwell_s, energy_kwh, charge_s, float(dwell_s[0]) + plugging_s + charge_s)


def charger_load(scenario: Scenario) -> float:
    """The share of the day for which the usable chargers must run to keep every headway and timetable."""

    def mean_gap_s(line: Line) -> float:
        trips = max(len(departures_in_day(scenario, line)), 1)
        return 60 * scenario.day.duration_min / trips if line.departures else line.headway_s

    busy = sum(estimate_lap(scenario, line).charge_s / mean_gap_s(line) for line in scenario.lines)
    return busy / scenario.terminal.concurrent_chargers
