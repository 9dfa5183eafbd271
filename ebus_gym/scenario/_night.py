"""The refill after the day. The model only prices it, so this works out whether the terminal could deliver it."""

import math
from dataclasses import dataclass

import numpy as np

from ebus_gym.scenario._estimates import estimate_lap
from ebus_gym.scenario._schema import Line, Scenario
from ebus_gym.scenario._timetable import Floats, Timetable, timetable_of


@dataclass(frozen=True)
class Night:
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
