"""Where the buses are when the day starts.

A headway line has been running a steady timetable, which the day's start cuts through. Its buses are one
headway apart, or evenly spread if they are too few for that, and the lines are out of phase.
A timetabled line's buses stand at the terminal.
"""

import numpy as np

from ebus_gym._engine._records import Record, Records
from ebus_gym.scenario._estimates import Lap
from ebus_gym.scenario._timetable import Floats
from ebus_gym.sim._state import BUS, NO_TRIP, NOBODY, STOP, Phase


def starting_positions(
    lines: Records, links: Records, calls: Records, laps: list[Lap], before_service_s: list[Floats]
) -> tuple[Records, Records]:
    buses, stops = np.zeros(lines["buses"].sum(), BUS), np.zeros(len(links), STOP)
    for index, (line, lap) in enumerate(zip(lines, laps, strict=True)):
        own_buses = slice(line["first_bus"], line["first_bus"] + line["buses"])
        own_stops = slice(line["first_stop"], line["first_stop"] + line["stops"])
        if line["timetabled"]:
            _park_line(line, calls, before_service_s[index], buses[own_buses], stops[own_stops])
        else:
            _place_line(line, lap, links[own_stops], (index + 0.5) / len(lines), buses[own_buses], stops[own_stops])
        ids = np.arange(own_buses.start, own_buses.stop)
        buses["ahead"][own_buses], buses["behind"][own_buses] = np.roll(ids, 1), np.roll(ids, -1)
        buses["line"][own_buses], buses["energy_kwh"][own_buses] = index, line["battery_kwh"]
    buses["trace_row"], stops["last_traffic"] = NOBODY, np.nan
    return buses, stops


def _park_line(line: Record, calls: Records, before_service_s: Floats, buses: Records, stops: Records) -> None:
    trip = np.arange(line["buses"])
    on_duty = trip < line["trips"]
    buses["call"] = np.where(on_duty, line["first_call"] + trip * (line["stops"] + 1), NO_TRIP)
    first = calls[buses["call"]]
    buses["phase"] = np.where(on_duty, Phase.RESTING, Phase.OFF_DUTY)
    buses["event_s"] = np.maximum(first["leave_s"], 0)
    buses["due_s"] = calls["due_s"][first["back"]]
    buses["stop"], buses["headway_s"] = line["first_stop"], line["headway_s"]
    stops["last_arrival_s"] = stops["last_departure_s"] = before_service_s
    stops["next_to_arrive"] = stops["next_to_leave"] = line["first_bus"]


def _place_line(line: Record, lap: Lap, links: Records, phase: float, buses: Records, stops: Records) -> None:
    count = int(line["buses"])
    dwell_s = np.append(0, lap.dwell_s[1:])
    cycle_s = max(count * line["headway_s"], lap.run_s + lap.dwell_s[0])
    spacing_s = cycle_s / count
    spare_s = max(0.0, cycle_s - lap.cycle_s)
    room_s = np.maximum(links["t_max_s"] - lap.link_s, 0)
    link_s = lap.link_s + room_s * min(1.0, spare_s / max(room_s.sum(), 1e-9))

    # The timetable, in seconds after reaching the terminal. Its last arrival is the terminal again.
    dwell_s[0] = max(0.0, cycle_s - link_s.sum() - dwell_s.sum())
    arrive_s = np.append(0, np.cumsum(dwell_s + link_s))
    progress_s = (count - 1 - np.arange(count) + phase) * spacing_s  # bus 0 leads
    target = np.searchsorted(arrive_s, progress_s, side="right")
    holding = progress_s < dwell_s[0]

    ids = line["first_bus"] + np.arange(count)
    buses["call"] = NOBODY
    buses["phase"] = np.where(holding, Phase.HOLDING, Phase.DRIVING)
    buses["stop"] = line["first_stop"] + np.where(holding, 0, target % len(stops))
    buses["event_s"] = np.where(holding, dwell_s[0], arrive_s[target]) - progress_s
    buses["arrival_s"] = arrive_s[target - 1] - progress_s
    buses["departure_s"] = buses["arrival_s"] + dwell_s[target - 1]
    # A bus whose timetable has it boarding counts as gone; it keeps its timetabled arrival.
    buses["departure_s"][~holding] = np.minimum(buses["departure_s"][~holding], 0)
    buses["command_s"] = np.where(holding, link_s[0], buses["event_s"] - buses["departure_s"])
    buses["due_s"] = cycle_s - progress_s
    buses["headway_s"] = spacing_s

    since_s = (progress_s[:, None] - arrive_s[None, :-1]) % cycle_s  # since each bus was at each stop
    stops["last_arrival_s"] = -since_s.min(axis=0)
    stops["due_s"] = stops["last_arrival_s"] + line["headway_s"]
    stops["last_departure_s"] = np.minimum(stops["last_arrival_s"] + dwell_s, 0)
    # The first bus that has yet to pass a stop on this lap, or else the leader on its next lap.
    passed = (target[:, None] > np.arange(len(stops))).sum(axis=0)
    stops["next_to_arrive"] = stops["next_to_leave"] = ids[passed % count]
    gone = count - holding.sum()
    stops["next_to_leave"][0] = ids[gone % count]
    stops["last_departure_s"][0] = dwell_s[0] - (progress_s[-1] + holding.sum() * spacing_s)
