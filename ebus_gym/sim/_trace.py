"""The optional record of a day, stop by stop."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ebus_gym.scenario._schema import Scenario
from ebus_gym.scenario._timetable import timetable_of
from ebus_gym.sim._state import NOBODY, VISIT, Arrays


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
