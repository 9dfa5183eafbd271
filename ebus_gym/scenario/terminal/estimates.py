"""The terminal model's prices that follow from a scenario's own, so that they suit any currency and scale."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ebus_gym.scenario.terminal.schema import Departure, Line, Scenario, Timing
from ebus_gym.scenario.values import Period, clock_minutes, clock_seconds

# PART: What follows from a scenario without simulating it: values by minute, and a lap's averages.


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


# PART: A timetabled line's trips, written out stop by stop.

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Timetable:
    """A row for each trip of the day. Its columns are the departure, each later stop, and the return.

    The line's buses take the trips in turn: trip `k` falls to its bus `k % buses`.
    """

    due_s: Floats
    """After the day's start."""
    layover_s: Floats
    served: NDArray[np.bool_]
    stretch: Floats
    """The factor on the times of the link that leaves each stop: this trip's running time over the usual one."""
    target_soc: Floats
    """By trip: the charge to leave with. It falls evenly over a bus's trips, from full to `min_soc`."""


def _usual_times(scenario: Scenario, line: Line) -> tuple[Floats, Floats]:
    """Due times and layovers. Where the stops give no times, they are those of a mean lap at full speed."""
    layover_s = np.array([*(stop.layover_s for stop in line.stops), 0.0])
    if line.stops[0].due_s is not None:
        return np.array([0.0, *(stop.due_s for stop in (*line.stops[1:], line.stops[0]))]), layover_s
    lap = estimate_lap(scenario, line)
    return np.append(0, np.cumsum(lap.link_s + np.append(0, lap.dwell_s[1:]) + layover_s[:-1])), layover_s


def _times(timing: Timing, due_s: Floats, layover_s: Floats) -> tuple[Floats, Floats, Any]:
    return (
        np.array([0, *timing.due_s]) if timing.due_s else due_s,
        np.array([0, *timing.layover_s[:-1], 0]) if timing.layover_s else layover_s,
        ~np.isin(np.arange(len(due_s)), timing.skips),
    )


def target_socs(trips: int, buses: int, min_soc: float) -> Floats:
    done, left = np.arange(trips) // buses, np.arange(trips)[::-1] // buses
    targets: Floats = 1 - (1 - min_soc) * done / np.maximum(done + left, 1)
    return targets


def timetable_of(scenario: Scenario, line: Line) -> Timetable:
    """A line that keeps a headway has no rows."""
    usual_s, usual_layover_s = _usual_times(scenario, line)
    timings: dict[str | None, Any] = {None: (usual_s, usual_layover_s, True)}
    timings |= {timing.name: _times(timing, usual_s, usual_layover_s) for timing in line.timings}
    departures = departures_in_day(scenario, line)
    shape = len(departures), len(usual_s)
    due_s, layover_s, served = np.zeros(shape), np.zeros(shape), np.zeros(shape, bool)
    for trip, departure in enumerate(departures):
        due_s[trip], layover_s[trip], served[trip] = timings[departure.timing]
    stretch = (np.diff(due_s) - layover_s[:, :-1]) / (np.diff(usual_s) - usual_layover_s[:-1])
    leave_s = np.array([clock_seconds(trip.time) - clock_seconds(scenario.day.start) for trip in departures])
    targets = target_socs(len(departures), line.buses, line.min_soc)
    return Timetable(due_s + leave_s[:, None], layover_s, served, stretch, targets)


def most_link_kwh(line: Line, timetable: Timetable) -> Floats:
    """By trip and link: the most that a bus on time uses, from one arrival to the next."""
    driving_kwh = np.array([max(stop.energy_at_t_min_kwh, stop.energy_at_t_max_kwh) for stop in line.stops])
    most_kwh: Floats = driving_kwh + line.auxiliary_kw * np.diff(timetable.due_s) / 3600
    return most_kwh


# PART: The charge that a bus has left after a lap. `min_soc` only says what it leaves the terminal with.


@dataclass(frozen=True)
class LowestReturn:
    soc: float
    """Below 0 if a battery can run flat."""
    line: str

    def __str__(self) -> str:
        return f"The lowest charge that a bus can come back with is about {self.soc:.0%}, on line {self.line!r}."


def _most_trip_kwh(scenario: Scenario, line: Line) -> Floats:
    kwh: Floats = most_link_kwh(line, timetable_of(scenario, line)).sum(axis=1)
    return kwh


def most_lap_kwh(scenario: Scenario, line: Line) -> float:
    """Of a bus that is on time, before a day's random factor on energy."""
    if line.departures:
        return float(_most_trip_kwh(scenario, line).max(initial=0))
    driving_kwh = sum(max(stop.energy_at_t_min_kwh, stop.energy_at_t_max_kwh) for stop in line.stops)
    return driving_kwh + line.auxiliary_kw * estimate_lap(scenario, line).run_s / 3600


def _most_day_kwh(scenario: Scenario, line: Line) -> float:
    """Of one bus."""
    if line.departures:
        trip_kwh = _most_trip_kwh(scenario, line)
        return max(float(trip_kwh[bus :: line.buses].sum()) for bus in range(line.buses))
    fastest_s = sum(stop.t_min_s for stop in line.stops) * scenario.randomize.link_time[0]
    return most_lap_kwh(scenario, line) * math.ceil(60 * scenario.day.duration_min / fastest_s)


def lowest_return(scenario: Scenario) -> LowestReturn:
    """After the longest lap from `min_soc`, unless a whole day without charging leaves more."""

    def on(line: Line) -> LowestReturn:
        soc_per_kwh = scenario.randomize.energy[1] / line.battery_kwh
        from_minimum = line.min_soc - most_lap_kwh(scenario, line) * soc_per_kwh
        return LowestReturn(max(from_minimum, 1 - _most_day_kwh(scenario, line) * soc_per_kwh), line.name)

    return min(map(on, scenario.lines), key=lambda lowest: lowest.soc)


# PART: The terminal model's prices that follow from a scenario's own, so that they suit any currency and scale.
#
# Each is set above the most that an agent could save by what it prices.

LOST_ARRIVAL_S = 3600.0
"""An arrival that a bus cannot make, or has not made when its timetable ends, counts as this late."""
_MARGIN = 2
"""A missed arrival and a shortfall cost this many times what they save at first hand, as they also free time."""


def highest_price(scenario: Scenario) -> float:
    """Of a kWh, by day or night, before a day's random factor. It is at least 0."""
    return max(float(price_by_minute(scenario).max()), scenario.costs.overnight_per_kwh or 0, 0)


def _charged_kwh(scenario: Scenario, per_charging_s: float) -> float:
    """A kWh at the highest price of any day, with the time that charging it takes."""
    charging_s = 3600 / scenario.terminal.session_power_kw
    return highest_price(scenario) * scenario.randomize.price[1] + per_charging_s * charging_s


def relief_per_kwh(scenario: Scenario, line: Line) -> float:
    """As if charging it had made the bus late at every stop of its lap."""
    return _charged_kwh(scenario, scenario.costs.headway_per_s * len(line.stops))


def relief_per_bus(scenario: Scenario, line: Line) -> float:
    """Unless the scenario gives it: an hour's delay at every stop, and a whole battery's charge with its peak."""
    costs = scenario.costs
    if costs.relief_per_bus is not None:
        return costs.relief_per_bus
    charge = line.battery_kwh * relief_per_kwh(scenario, line) + costs.peak_per_kw * scenario.terminal.session_power_kw
    return costs.headway_per_s * len(line.stops) * LOST_ARRIVAL_S + charge


def pays_for_withholding(scenario: Scenario, line: Line) -> bool:
    """Whether the two prices below apply. A timetable has its own for a missed arrival, and ends with its trips."""
    return not (line.departures or scenario.costs.paper_only)


def missed_per_arrival(scenario: Scenario, line: Line) -> float:
    """On a headway line. Leaving out an arrival saves its link's energy, and in a bunch a whole headway of error."""
    link_kwh = most_lap_kwh(scenario, line) * scenario.randomize.energy[1] / len(line.stops)
    saved = scenario.costs.headway_per_s * line.headway_s + link_kwh * _charged_kwh(scenario, 0)
    return pays_for_withholding(scenario, line) * _MARGIN * saved


def shortfall_per_kwh(scenario: Scenario, line: Line) -> float:
    """For what a bus on a headway line lacks of its target on its last lap.

    A kWh that it did not charge saves its price and a delay. That lengthens the line's headways, and costs arrivals.
    """
    per_arrival = scenario.costs.headway_per_s * line.headway_s + missed_per_arrival(scenario, line)
    saved = _charged_kwh(scenario, per_arrival * len(line.stops) / (line.buses * line.headway_s))
    earned_at_night = -min(scenario.costs.overnight_per_kwh or 0, 0) * scenario.randomize.price[1]
    return pays_for_withholding(scenario, line) * _MARGIN * (saved + earned_at_night)
