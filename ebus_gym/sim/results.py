"""The optional record of a day, stop by stop."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ebus_gym.engine import Record
from ebus_gym.scenario import Scenario
from ebus_gym.scenario.terminal import pays_for_withholding, timetable_of
from ebus_gym.sim.state import NOBODY, VISIT, Arrays

# PART: A finished day in figures.


def day_metrics(scenario: Scenario, record: Record) -> dict[str, float]:
    """docs/model.md defines each metric. A mean over nothing is 0."""
    day = dict(zip(record.dtype.names, record.item(), strict=True))
    visits, arrivals = max(day["terminal_visits"], 1), max(day["headway_count"], 1)
    mean_headway = day["headway_sum"] / arrivals
    headway_sd = math.sqrt(max(day["headway_square_sum"] / arrivals - mean_headway**2, 0.0))
    service_cost = day["service_cost"] + day["left_behind_cost"] + day["relief_cost"]
    charging_cost = day["energy_cost"] + day["peak_cost"] + day["shortfall_cost"]
    metrics = {
        "total_cost": service_cost + charging_cost,
        "service_cost": service_cost,
        "charging_cost": charging_cost,
        "left_behind_cost": day["left_behind_cost"],
        "relief_cost": day["relief_cost"],
        "peak_cost": day["peak_cost"],
        "energy_kwh": day["energy_kwh"],
        "peak_kw": day["peak_chargers"] * day["power_kw"],
        "terminal_wait_s": (day["terminal_s"] - day["charging_s"]) / visits,
        "terminal_dwell_h": day["terminal_s"] / 3600,
        "terminal_visits": float(day["terminal_visits"]),
        "charger_queue_s": day["charger_queue_s"] / visits,
        "passenger_wait_s": day["passenger_wait_s"] / day["passengers"] if day["passengers"] else 0.0,
        "left_behind": day["left_behind"],
        "headway_cv": headway_sd / mean_headway if mean_headway else 0.0,
        "min_soc": day["min_soc"],
        "stranded": float(day["stranded"]),
    }
    if scenario.costs.overnight_per_kwh is not None:
        overnight_cost = day["overnight_kwh"] * scenario.costs.overnight_per_kwh * day["price"]
        metrics |= {"overnight_kwh": day["overnight_kwh"], "overnight_cost": overnight_cost}
    has_timetables = any(line.departures for line in scenario.lines)
    if any(pays_for_withholding(scenario, line) for line in scenario.lines):
        metrics["shortfall_cost"] = day["shortfall_cost"]
    if has_timetables or "shortfall_cost" in metrics:
        missed = day["missed_calls"] + day["missed_arrivals"]
        metrics |= {"missed_arrivals": float(missed), "missed_cost": day["missed_cost"]}
    if has_timetables:
        metrics |= {
            "punctuality": day["punctual_arrivals"] / max(day["timetabled_arrivals"] + day["missed_calls"], 1),
            "timetable_error_s": day["timetable_error_s"] / max(day["timetabled_arrivals"], 1),
            "early_starts": day["early_starts"] / max(day["trips_begun"], 1),
        }
    return metrics


# PART: The optional record of a day, stop by stop.


@dataclass(frozen=True)
class Trace:
    """Every visit of a bus to a stop, in order of arrival.

    `visits` is a structured array, in which what has not happened is NaN. Lines, buses, stops and chargers count
    from 0. `soc` is the charge on arrival, and `command_s` the travel time commanded on leaving. A timetabled bus's
    first row is its coming on duty, and stops that it passes empty have no row.
    """

    scenario: Scenario
    visits: NDArray[Any]

    @property
    def charges(self) -> NDArray[Any]:
        """The visits with a charge."""
        charges: NDArray[Any] = self.visits[self.visits["charger"] != NOBODY]
        return charges

    @property
    def trips(self) -> NDArray[np.int64]:
        """By visit: the trip of its line on which the bus leaves, from 0. It is -1 if there is no such trip."""
        return self._timetabled()[0]

    @property
    def due_s(self) -> NDArray[np.float64]:
        """By visit: when the timetable has the bus arrive. NaN if it does not, as on a headway line."""
        return self._timetabled()[1]

    def _timetabled(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        trips, due_s = np.full(len(self.visits), -1), np.full(len(self.visits), np.nan)
        first_bus = 0
        for line in self.scenario.lines:
            timetable = timetable_of(self.scenario, line)
            served_s = np.where(timetable.served, timetable.due_s, np.nan)
            for own in range(min(line.buses, len(served_s))):
                rows = np.flatnonzero(self.visits["bus"] == first_bus + own)
                stop = self.visits["stop"][rows]
                trip = own + line.buses * (np.cumsum(stop == 0) - 1)
                trips[rows] = np.where(trip < len(served_s), trip, -1)
                due_s[rows[1:]] = served_s[trip[:-1], np.where(stop[1:] == 0, len(line.stops), stop[1:])]
            first_bus += line.buses
        return trips, due_s


def with_trace_room(arrays: Arrays) -> Arrays:
    """Arrays whose trace can take the next step, in which no bus drives more than a lap."""
    used = int(arrays.days["trace_rows"][0])
    needed = used + len(arrays.start_buses) * int(arrays.lines["stops"].max() + 1)
    if needed <= len(arrays.trace):
        return arrays
    trace = np.zeros(2 * needed, VISIT)
    trace[:used] = arrays.trace[:used]
    return arrays._replace(trace=trace)
