"""Timetables laid out for the kernel: a call for each trip at each stop, trip after trip and line after line.

A trip's first call is its departure from the terminal, and its last the return. The fields of a call:

- `due_s`; `leave_s`, before which the bus gets no departure decision; and `latest_s`, the last moment at which
  it can leave and still be back on time, by giving up its layovers.
- `gap_s`: the timetabled time since the last bus that serves the stop.
- `opens_s` to `closes_s`: when its passengers come.
- `stretch`: the factor on the times of the link that leaves. `link_kwh`: the most that the link to it takes.
- `following`: the bus's next call. `back`: this trip's return. `trips_left`: the bus's, with this one.
"""

import numpy as np

from ebus_gym._engine._records import Records
from ebus_gym.scenario._schema import Line, Scenario
from ebus_gym.scenario._timetable import Floats, Timetable, most_link_kwh
from ebus_gym.sim._state import CALL, NEVER_S, NO_TRIP


def off_duty_calls() -> Records:
    """A departure and a next stop that never come. They head the table, at `NO_TRIP`.

    They also end it, as the day's last observation may look one call past a bus that is on its way back.
    """
    calls = np.zeros(2, CALL)
    calls["due_s"] = calls["leave_s"] = calls["latest_s"] = NEVER_S
    calls["stretch"], calls["following"], calls["back"] = 1, NO_TRIP, NO_TRIP
    return calls


def before_service_s(line: Line, timetable: Timetable) -> Floats:
    """By stop: what counts as its last arrival at the day's start. No passenger has come by then."""
    first_s: Floats = np.min(timetable.due_s[:, :-1] - line.headway_s, axis=0, initial=0)
    return first_s


def line_calls(scenario: Scenario, line: Line, timetable: Timetable, first_call: int) -> Records:
    due_s, layover_s, served = timetable.due_s, timetable.layover_s, timetable.served
    trips, columns = due_s.shape
    calls = np.zeros(due_s.shape, CALL)
    calls["due_s"], calls["served"] = due_s, served
    calls["leave_s"] = np.where(layover_s > 0, due_s + layover_s, -np.inf)
    calls["leave_s"][:, 0] = due_s[:, 0] - scenario.terminal.max_hold_s
    calls["latest_s"] = due_s + np.cumsum(layover_s[:, ::-1], axis=1)[:, ::-1]
    calls["stretch"][:, :-1] = timetable.stretch
    calls["link_kwh"][:, 1:] = most_link_kwh(line, timetable)

    start_s = before_service_s(line, timetable)
    last_served_s = np.maximum.accumulate(np.vstack([np.append(start_s, start_s[0]), np.where(served, due_s, -np.inf)]))
    calls["gap_s"] = due_s - last_served_s[:-1]
    calls["closes_s"] = last_served_s[1:]
    calls["opens_s"] = np.maximum(last_served_s[:-1], last_served_s[1:] - line.headway_s)

    index = first_call + np.arange(due_s.size).reshape(due_s.shape)
    next_trip = np.arange(trips) + line.buses
    calls["following"], calls["back"] = index + 1, index[:, -1:]
    calls["following"][:, -1] = np.where(next_trip < trips, first_call + next_trip * columns, NO_TRIP)
    calls["trips_left"] = (np.arange(trips)[::-1] // line.buses + 1)[:, None]
    next_target = np.append(timetable.target_soc, line.min_soc)[np.minimum(next_trip, trips)]
    calls["target_soc"] = np.linspace(timetable.target_soc, next_target, columns, axis=1)
    return calls.ravel()
