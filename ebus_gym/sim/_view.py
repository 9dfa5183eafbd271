"""A scenario as read-only arrays, for planners. With a `Snapshot`, it is all that a dispatcher could know.

Times are seconds, and a moment is after the day's start. The day's multipliers, in `Conditions`, are not applied.
"""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from ebus_gym._engine._records import Records
from ebus_gym.scenario import Scenario, ScenarioLike, load_scenario
from ebus_gym.sim._network import network_of
from ebus_gym.sim._state import NO_TRIP

Column = Any
"""An array with an entry for each row. In a table that was indexed by one row, a number."""
_FLAGS = ("timetabled", "is_terminal", "served")


def _frozen(values: Any, name: str = "") -> Column:
    column = np.array(values, bool if name in _FLAGS else np.int64 if values.dtype.kind == "u" else None)
    column.flags.writeable = False
    return column


@dataclass(frozen=True, eq=False)
class Table:
    """Indexing picks rows of every column, as in `network.lines[state.bus_line].headway_s`."""

    @classmethod
    def _of(cls, records: Records) -> Self:
        return cls(*(_frozen(records[field.name], field.name) for field in fields(cls)))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))


@dataclass(frozen=True, eq=False)
class Lines(Table):
    first_stop: Column
    stops: Column
    first_bus: Column
    buses: Column
    """Stops and buses are numbered line after line."""
    headway_s: Column
    battery_kwh: Column
    min_soc: Column
    capacity: Column
    """inf if there is no limit."""
    auxiliary_kwh_per_s: Column
    run_s: Column
    layover_s: Column
    lap_kwh: Column
    """A mean lap at full speed: its time away from the terminal, its least time there, and its energy."""
    missed_price: Column
    shortfall_price: Column
    """Of an arrival that a headway line misses, and of a kWh below the target on a bus's last lap. Otherwise 0."""
    timetabled: Column
    first_call: Column
    trips: Column


@dataclass(frozen=True, eq=False)
class Links(Table):
    """A row for each stop and the link that leaves it."""

    line: Column
    is_terminal: Column
    previous_stop: Column
    next_stop: Column
    arrivals_per_s: Column
    alighting_share: Column
    dwell_s: Column
    t_min_s: Column
    t_max_s: Column
    sigma: Column
    energy_at_t_min_kwh: Column
    energy_kwh_per_s: Column
    """The change with each second above `t_min_s`."""
    s_to_terminal: Column
    """The mean at full speed, from leaving the stop."""


@dataclass(frozen=True, eq=False)
class Minutes(Table):
    """A row for each minute of the day."""

    price: Column
    demand: Column
    traffic: Column
    pace: Column
    """Mean running times, over the day's mean."""
    chargers_up: Column
    """How many can run at once, given outages and the site limit."""


@dataclass(frozen=True, eq=False)
class Calls(Table):
    """A row for each timetabled trip at its departure, at each later stop and at its return.

    Trip k of a line starts at row `first_call + k * (stops + 1)`. `Network.call_leaving` finds a bus's rows.
    """

    due_s: Column
    leave_s: Column
    """The bus gets no departure decision before this."""
    served: Column
    opens_s: Column
    closes_s: Column
    """Its passengers come between these."""
    stretch: Column
    """The factor on the times of the link that leaves."""
    link_kwh: Column
    """The most that the link to it takes."""
    target_soc: Column


@dataclass(frozen=True, eq=False)
class Network:
    """Get one from `env.unwrapped.network`, or from `Network.of(scenario)`."""

    NO_TRIP: ClassVar[int] = NO_TRIP
    """A row of `calls` that is never due, as is the one after it."""

    scenario: Scenario
    """Its prices, the terminal and all other single values."""
    day_s: float
    warmup_s: float
    charger_load: float
    """The share of the day for which the chargers must run to keep up the service."""
    bus_line: Column
    lines: Lines
    links: Links
    minutes: Minutes
    calls: Calls

    @staticmethod
    def of(scenario: ScenarioLike) -> "Network":
        return _view(load_scenario(scenario))

    def target_kwh(self, line: Any, time_s: Any) -> Column:
        """What FCFS charges a bus of a headway line to at this time."""
        lines, lead_s = self.lines[line], 60 * self.scenario.day.target_lead_min
        left = (self.day_s - lead_s - time_s) / self.day_s
        target_kwh: Column = (lines.min_soc + left * (1 - lines.min_soc)) * lines.battery_kwh
        return target_kwh

    def minute_at(self, time_s: Any) -> Column:
        """The row of `minutes`. The last one also stands for later times."""
        return np.clip(np.floor_divide(time_s, 60), 0, len(self.minutes) - 1).astype(int)

    def call_leaving(self, bus: Column, position: Column) -> Column:
        """The row of `calls` with which a bus leaves a position, which is laps × the line's stops + the stop.

        It is `NO_TRIP` after the bus's last trip, and on a headway line.
        """
        lines, line = self.lines, self.bus_line[bus]
        stops = lines.stops[line]
        trip = bus - lines.first_bus[line] + lines.buses[line] * (position // stops)
        row = lines.first_call[line] + trip * (stops + 1) + position % stops
        return np.where((position >= 0) & (trip < lines.trips[line]), row, NO_TRIP)

    def call_reaching(self, bus: Column, position: Column) -> Column:
        """The row with which it gets there. At the terminal, that is the return of the trip before."""
        return self.call_leaving(bus, position - 1) + 1


@lru_cache(maxsize=8)
def _view(scenario: Scenario) -> Network:
    arrays = network_of(scenario)
    return Network(
        scenario,
        float(arrays.settings["day_s"][0]),
        float(arrays.settings["warmup_s"][0]),
        float(arrays.settings["charger_load"][0]),
        _frozen(arrays.start_buses["line"]),
        Lines._of(arrays.lines),
        Links._of(arrays.links),
        Minutes._of(arrays.minutes),
        Calls._of(arrays.calls),
    )
