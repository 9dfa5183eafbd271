"""A timetabled line's trips, written out stop by stop."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ebus_gym.scenario._estimates import departures_in_day, estimate_lap
from ebus_gym.scenario._schema import Line, Scenario, Timing
from ebus_gym.scenario._values import clock_seconds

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
