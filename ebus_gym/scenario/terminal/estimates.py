"""What follows from a terminal scenario without simulating it.

That is the values in each minute of its day, a line's average lap, its timetable stop by stop, the lowest charge that a
bus comes back with, the refill after the day, and the buses and chargers that its timetables need. A *lap* runs from
the terminal and back, and a *link* from one stop to the next. The checks, the generator, the imports and the
simulator's network all start from these.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ebus_gym.scenario.schema import Period
from ebus_gym.scenario.terminal.schema import MAX_CHARGERS, Departure, Line, Scenario, Terminal, Timing
from ebus_gym.scenario.values import Floats, by_minute, clock_minutes, clock_seconds

_LATE_RETURN_S, _MEAN_LATE_S = 60, 10
"""Fleets and chargers are sized so that, with every bus back this late, departures are this late on average."""


# Values by minute


def day_minutes(scenario: Scenario) -> NDArray[np.int64]:
    """Each minute of the service day, in minutes after midnight."""
    return clock_minutes(scenario.day.start) + np.arange(scenario.day.duration_min)


def factor_by_minute(scenario: Scenario, profile: Sequence[Period]) -> Floats:
    """A profile's factor in each minute of the day; 1 before its first period."""
    return by_minute([x.start for x in profile], [x.factor for x in profile], day_minutes(scenario), before=1)


def chargers_up_by_minute(scenario: Scenario) -> NDArray[np.int64]:
    """How many chargers can run at once, given the outages and the site limit."""
    terminal, minute = scenario.terminal, day_minutes(scenario)
    up = np.ones((terminal.chargers, len(minute)), dtype=bool)
    for outage in terminal.outages:
        up[outage.charger - 1] &= (minute < clock_minutes(outage.start)) | (minute >= clock_minutes(outage.end))
    return np.asarray(np.minimum(up.sum(axis=0), terminal.concurrent_chargers), dtype=np.int64)


# A line's average lap


def mean_slowdown(sigma: float, median: float = 1.0, command: float = 1.0) -> float:
    """Work out a link's mean travel time. A bus takes the longer of its commanded time and the traffic's.

    Args:
        sigma: The shape of the traffic's log-normal time. At 0 it has no randomness.
        median: The median of the traffic's time, as a multiple of the link's `t_min_s`.
        command: The commanded time, as such a multiple. 1 is full speed.

    Returns:
        The mean time, as such a multiple.
    """
    if sigma == 0 or median == 0:
        return max(command, median)
    z = math.log(command / median) / sigma
    below = 0.5 * math.erfc(-z / math.sqrt(2))
    above = 0.5 * math.erfc((z - sigma) / math.sqrt(2))
    return command * below + median * math.exp(sigma**2 / 2) * above


def link_sigmas(scenario: Scenario, line: Line) -> list[float]:
    return [scenario.traffic.sigma if stop.sigma is None else stop.sigma for stop in line.stops]


def _departures_in_day(scenario: Scenario, line: Line) -> list[Departure]:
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

    link_s: Floats
    dwell_s: Floats
    """By stop, the terminal first: the link that leaves it, and the time spent at it."""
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
        """From one departure to the same bus's next."""
        return self.run_s + self.layover_s


def estimate_lap(scenario: Scenario, line: Line) -> Lap:
    """With the day's mean traffic and demand."""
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
        laps = max(len(_departures_in_day(scenario, line)) / line.buses, 1)
    energy_kwh += line.auxiliary_kw * away_s / 3600
    bought_kwh = max(0.0, energy_kwh - (1 - line.min_soc) * line.battery_kwh / laps)
    charge_s = float(3600 * bought_kwh / scenario.terminal.session_power_kw)
    plugging_s = 2 * scenario.terminal.plug_s if charge_s > 0 else 0.0
    return Lap(link_s, dwell_s, energy_kwh, charge_s, float(dwell_s[0]) + plugging_s + charge_s)


def charger_load(scenario: Scenario) -> float:
    """The share of the day for which the usable chargers must run to keep every headway and timetable."""

    def mean_gap_s(line: Line) -> float:
        trips = max(len(_departures_in_day(scenario, line)), 1)
        return 60 * scenario.day.duration_min / trips if line.departures else line.headway_s

    busy = sum(estimate_lap(scenario, line).charge_s / mean_gap_s(line) for line in scenario.lines)
    return busy / scenario.terminal.concurrent_chargers


# A timetable, stop by stop


@dataclass(frozen=True)
class Timetable:
    """A row for each trip of the day. Its columns are the departure, each later stop, and the return.

    The line's buses take the trips in turn: trip `k` falls to its bus `k % buses`.
    """

    due_s: Floats
    """After the day's start."""
    layover_s: Floats
    served: NDArray[np.bool_]
    """False where the trip passes a stop empty."""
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
    """A timing's due times, layovers and served stops. What it does not give is as usual."""
    return (
        np.array([0, *timing.due_s]) if timing.due_s else due_s,
        np.array([0, *timing.layover_s[:-1], 0]) if timing.layover_s else layover_s,
        ~np.isin(np.arange(len(due_s)), timing.skips),
    )


def _target_socs(trips: int, buses: int, min_soc: float) -> Floats:
    """`Timetable.target_soc`, for a fleet of any size."""
    done, left = np.arange(trips) // buses, np.arange(trips)[::-1] // buses
    targets: Floats = 1 - (1 - min_soc) * done / np.maximum(done + left, 1)
    return targets


def timetable_of(scenario: Scenario, line: Line) -> Timetable:
    """A line that keeps a headway has no rows."""
    usual_s, usual_layover_s = _usual_times(scenario, line)
    timings: dict[str | None, Any] = {None: (usual_s, usual_layover_s, True)}
    timings |= {timing.name: _times(timing, usual_s, usual_layover_s) for timing in line.timings}
    departures = _departures_in_day(scenario, line)
    shape = len(departures), len(usual_s)
    due_s, layover_s, served = np.zeros(shape), np.zeros(shape), np.zeros(shape, bool)
    for trip, departure in enumerate(departures):
        due_s[trip], layover_s[trip], served[trip] = timings[departure.timing]
    stretch = (np.diff(due_s) - layover_s[:, :-1]) / (np.diff(usual_s) - usual_layover_s[:-1])
    leave_s = np.array([clock_seconds(trip.time) - clock_seconds(scenario.day.start) for trip in departures])
    targets = _target_socs(len(departures), line.buses, line.min_soc)
    return Timetable(due_s + leave_s[:, None], layover_s, served, stretch, targets)


def most_link_kwh(line: Line, timetable: Timetable) -> Floats:
    """By trip and link: the most that a bus on time uses, from one arrival to the next."""
    driving_kwh = np.array([max(stop.energy_at_t_min_kwh, stop.energy_at_t_max_kwh) for stop in line.stops])
    most_kwh: Floats = driving_kwh + line.auxiliary_kw * np.diff(timetable.due_s) / 3600
    return most_kwh


# The lowest charge


@dataclass(frozen=True)
class LowestReturn:
    """The least charge that a bus can have after a lap. `min_soc` only says what it leaves the terminal with."""

    soc: float
    """Below 0 if a battery can run flat."""
    line: str

    def __str__(self) -> str:
        return f"The lowest charge that a bus can come back with is about {self.soc:.0%}, on line {self.line!r}."


def _most_trip_kwh(scenario: Scenario, line: Line) -> Floats:
    kwh: Floats = most_link_kwh(line, timetable_of(scenario, line)).sum(axis=1)
    return kwh


def most_lap_kwh(scenario: Scenario, line: Line) -> float:
    """The most that a bus on time uses on a lap, before a day's random factor on energy."""
    if line.departures:
        return float(_most_trip_kwh(scenario, line).max(initial=0))
    driving_kwh = sum(max(stop.energy_at_t_min_kwh, stop.energy_at_t_max_kwh) for stop in line.stops)
    return driving_kwh + line.auxiliary_kw * estimate_lap(scenario, line).run_s / 3600


def _most_day_kwh(scenario: Scenario, line: Line) -> float:
    """The same for all the laps of one bus."""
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


# The refill after the day


@dataclass(frozen=True)
class Night:
    """The model only prices the night's refill. These figures say whether the terminal could deliver it."""

    kwh: float
    """What the batteries lack at the day's end, if buses charge to their targets as FCFS does."""
    hours: float
    """How long a bus is off duty: the mean by what it lacks, rounded down to half an hour."""
    supply_kw: float
    """The most that the terminal can give to the fleet at once."""

    @property
    def kw(self) -> float | None:
        """The steady power that the refill needs. None if the service leaves no night."""
        return self.kwh / self.hours if self.hours else None

    @property
    def time_off(self) -> str:
        return f"{self.hours:g} hour{'' if self.hours == 1 else 's'} off duty"

    def __str__(self) -> str:
        if self.kw is None:
            return f"The night's refill is about {self.kwh:.0f} kWh, and the service leaves no hours for it."
        return (
            f"The night's refill is about {self.kwh:.0f} kWh in {self.time_off}, which needs "
            f"{self.kw:.0f} kW. The terminal can give {self.supply_kw:g} kW."
        )


def _trip_kwh(scenario: Scenario, line: Line, timetable: Timetable) -> Floats:
    """By trip, for a bus that takes the timetable's time over each link."""
    dwell_s = estimate_lap(scenario, line).dwell_s * timetable.served[:, :-1]
    link_s = (np.diff(timetable.due_s) - np.maximum(timetable.layover_s[:, :-1], dwell_s)) / timetable.stretch
    kwh: Floats = line.auxiliary_kw * (timetable.due_s[:, -1] - timetable.due_s[:, 0]) / 3600
    for stop, times_s in zip(line.stops, link_s.T, strict=True):
        kwh += np.interp(times_s, (stop.t_min_s, stop.t_max_s), (stop.energy_at_t_min_kwh, stop.energy_at_t_max_kwh))
    return kwh


def _timetabled_buses(scenario: Scenario, line: Line) -> list[tuple[float, float]]:
    """For each bus that runs: the kWh that it lacks after its last trip, and its seconds on duty."""
    timetable, buses = timetable_of(scenario, line), []
    trip_kwh = _trip_kwh(scenario, line, timetable)
    for bus in range(min(line.buses, len(trip_kwh))):
        trips, kwh = range(bus, len(trip_kwh), line.buses), line.battery_kwh
        for trip in trips:
            kwh = max(kwh, timetable.target_soc[trip] * line.battery_kwh) - trip_kwh[trip]
        buses.append((line.battery_kwh - kwh, timetable.due_s[trips[-1], -1] - timetable.due_s[bus, 0]))
    return buses


def _headway_buses(scenario: Scenario, line: Line) -> list[tuple[float, float]]:
    """The same. When the day ends, the mean bus is half a lap from having left with `min_soc`."""
    lap, day_s = estimate_lap(scenario, line), 60.0 * scenario.day.duration_min
    slowing_s = sum(stop.t_max_s for stop in line.stops) - lap.link_s.sum() + scenario.terminal.max_hold_s
    each_lap_s = min(line.buses * line.headway_s, lap.cycle_s + slowing_s)  # with more to spare, buses run early
    used_kwh = lap.energy_kwh * day_s / max(each_lap_s, lap.cycle_s)
    return [(min(used_kwh, (1 - line.min_soc) * line.battery_kwh + lap.energy_kwh / 2), day_s)] * line.buses


def estimate_night(scenario: Scenario) -> Night:
    buses = [
        bus
        for line in scenario.lines
        for bus in (_timetabled_buses if line.departures else _headway_buses)(scenario, line)
    ]
    kwh, duty_s = np.reshape(buses, (-1, 2)).T
    off_h = np.maximum(24 - duty_s / 3600, 0)
    hours = np.average(off_h, weights=kwh) if kwh.sum() > 0 else max(24 - scenario.day.duration_min / 60, 0)
    terminal = scenario.terminal
    chargers_kw = min(terminal.chargers, sum(line.buses for line in scenario.lines)) * terminal.charger_power_kw
    return Night(
        float(kwh.sum()), math.floor(2 * hours + 1e-9) / 2, min(chargers_kw, terminal.site_limit_kw or math.inf)
    )


# The buses and chargers that the timetables need. Their trips are played through on paper, with no traffic. Buses
# charge as the `fcfs` agent has them do: in order of arrival, and up to their trip's target if there is time.


@dataclass(frozen=True)
class Duties:
    """A timetabled line's work. The arrays are by trip."""

    buses: int
    battery_kwh: float
    min_soc: float
    out_s: Floats
    back_s: Floats
    """When it is due to leave, and when its bus is free again, after the day's start."""
    layover_s: Floats
    """All its layovers, in which it can make up a late start."""
    kwh: Floats
    """The most that it uses."""

    @classmethod
    def of(cls, scenario: Scenario, line: Line) -> Self:
        timetable = timetable_of(scenario, line)
        out_s, back_s = timetable.due_s[:, 0], timetable.due_s[:, -1] + line.stops[0].dwell_s
        kwh = most_link_kwh(line, timetable).sum(axis=1)
        return cls(line.buses, line.battery_kwh, line.min_soc, out_s, back_s, timetable.layover_s.sum(axis=1), kwh)


def late_departures_s(lines: list[Duties], terminal: Terminal, chargers: int) -> list[Floats]:
    """By line and trip: how late it leaves if the terminal has this many chargers."""
    s_per_kwh, plug_s = 3600 / terminal.session_power_kw, terminal.plug_s
    late_s, free_s = [np.zeros(len(line.out_s)) for line in lines], [0.0] * chargers
    targets = [_target_socs(len(line.out_s), line.buses, line.min_soc) for line in lines]
    returns = sorted(
        (line.back_s[trip], index, trip, line.battery_kwh - line.kwh[trip])
        for index, line in enumerate(lines)
        for trip in range(min(line.buses, len(line.out_s)))
    )
    while returns:
        ready_s, index, trip, kwh = heapq.heappop(returns)
        line, trip = lines[index], trip + lines[index].buses
        if trip >= len(line.out_s):
            continue
        start_s = max(ready_s + plug_s, free_s[0])
        to_target_s, to_minimum_s = (
            (soc * line.battery_kwh - kwh) * s_per_kwh for soc in (targets[index][trip], line.min_soc)
        )
        charge_s = max(min(to_target_s, terminal.max_charge_s, line.out_s[trip] - plug_s - start_s), to_minimum_s)
        if charge_s > 0:
            heapq.heapreplace(free_s, start_s + charge_s)
            ready_s, kwh = start_s + charge_s + plug_s, kwh + charge_s / s_per_kwh
        late_s[index][trip] = max(ready_s - line.out_s[trip], 0)
        back_s = line.back_s[trip] + max(late_s[index][trip] - line.layover_s[trip], 0)
        heapq.heappush(returns, (back_s, index, trip, kwh - line.kwh[trip]))
    return late_s


def _on_time(lines: list[Duties], terminal: Terminal, chargers: int) -> bool:
    late = late_departures_s([replace(line, back_s=line.back_s + _LATE_RETURN_S) for line in lines], terminal, chargers)
    return all(late_s.max() <= _LATE_RETURN_S + 1 and late_s.mean() <= _MEAN_LATE_S for late_s in late)


def fewest_buses_and_chargers(scenario: Scenario) -> tuple[dict[str, int], int]:
    """What keeps the timetables: the buses of each timetabled line, and the chargers for them all."""
    lines = {}
    for line in (line for line in scenario.lines if line.departures):
        duties = replace(Duties.of(scenario, line), buses=1)
        while not _on_time([duties], scenario.terminal, duties.buses):
            duties = replace(duties, buses=duties.buses + 1)
        lines[line.name] = duties
    enough = (count for count in range(1, MAX_CHARGERS) if _on_time(list(lines.values()), scenario.terminal, count))
    return {name: duties.buses for name, duties in lines.items()}, next(enough, MAX_CHARGERS)
