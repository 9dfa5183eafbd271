"""What a day gives: the parts of its cost, its metrics, and on request its trace."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.engine import Floats, Ints, Record, Records, with_room
from ebus_gym.scenario.terminal import Scenario, pays_for_withholding, timetable_of
from ebus_gym.sim.state import NOBODY, Arrays


class Costs(NamedTuple):
    """What accrued in one step, in the scenario's currency.

    Each part is a number on a single environment, and else an array with a row for each day.
    """

    service: Any
    """For arrivals off their headway or timetable."""
    missed: Any
    """For arrivals that were due and not made."""
    left_behind: Any
    """For passengers whom a full bus left."""
    energy: Any
    """For electricity that is bought by day."""
    overnight: Any
    """For refilling the batteries after the day."""
    peak: Any
    """For a rise of the day's highest power."""
    relief: Any
    """For buses that ran flat."""
    shortfall: Any
    """For ending the day below the charge target."""
    elapsed_s: Any
    """No cost, but the seconds from this decision to the next."""

    @property
    def total(self) -> Any:
        """The sum of the costs, which is minus the environment's own reward."""
        return sum(self[:-1])


def paid_costs(scenario: Scenario, days: Records) -> Costs:
    """Each day's totals, as far as its rewards have paid them."""
    overnight = days["overnight_kwh"] * (scenario.costs.overnight_per_kwh or 0) * days["price"]
    service, energy = days["service_cost"] - days["missed_cost"], days["energy_cost"] - overnight
    parts = service, days["missed_cost"], days["left_behind_cost"], energy, overnight, days["peak_cost"]
    totals = np.array([*parts, days["relief_cost"], days["shortfall_cost"], days["now_s"]])
    totals[:-1, days["rewarded_cost"] == 0] = 0  # a day's first step pays for all before it too
    return Costs(*totals)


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


@dataclass(frozen=True)
class Trace:
    """A day so far: every visit of a bus to a stop, in order of arrival.

    A timetabled bus's first visit is its coming on duty, and the stops that its trips skip have none.
    """

    scenario: Scenario
    """The scenario that was played."""
    visits: Records
    """A structured array, in which a time that has not come is NaN. Times are seconds after the day's start.

    - `bus`, `line`, `stop`: counted from 0. The stop counts along the line, so 0 is the terminal.
    - `arrival_s`, `departure_s`: when the bus arrived and left.
    - `headway_s`, `command_s`: the seconds since the last bus arrived, and the travel time commanded on leaving.
    - `soc`: its charge on arrival, from 0 to 1.
    - `boarded`, `left_behind`, `load`: the passengers who boarded, who did not fit, and who were then on board.
    - `request_s`, `charge_start_s`, `charge_end_s`: when it asked for a charger, and when its charge ran.
    - `charger`, `charge_kwh`, `charge_cost`: that charge's charger, energy and price.
    """

    @property
    def charges(self) -> Records:
        """The visits with a charge."""
        return self.visits[self.visits["charger"] != NOBODY]

    @property
    def trips(self) -> Ints:
        """By visit: the trip of its line on which the bus leaves, from 0. It is -1 if there is no such trip."""
        return self._timetabled()[0]

    @property
    def due_s(self) -> Floats:
        """By visit: when the timetable has the bus arrive, in seconds. NaN if it does not, as on a headway line."""
        return self._timetabled()[1]

    def _timetabled(self) -> tuple[Ints, Floats]:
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
    most_visits = len(arrays.start_buses) * int(arrays.lines["stops"].max() + 1)
    trace = with_room(arrays.trace, int(arrays.days["trace_rows"][0]), most_visits)
    return arrays if trace is arrays.trace else arrays._replace(trace=trace)
