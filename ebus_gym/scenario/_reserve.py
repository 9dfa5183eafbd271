"""The charge that a bus has left after a lap. `min_soc` only says what it leaves the terminal with."""

import math
from dataclasses import dataclass

from ebus_gym.scenario._estimates import estimate_lap
from ebus_gym.scenario._schema import Line, Scenario
from ebus_gym.scenario._timetable import Floats, most_link_kwh, timetable_of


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
