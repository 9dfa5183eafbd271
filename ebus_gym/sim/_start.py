"""Where the buses are when the day starts.

Each line has been running a steady timetable, which the day's start cuts through. Its buses are one
headway apart, or evenly spread if they are too few for that, and the lines are out of phase.
"""

import numpy as np

from ebus_gym.scenario._estimates import Lap
from ebus_gym.sim._state import BUS, NOBODY, STOP, Phase, Record, Records


def starting_positions(lines: Records, links: Records, laps: list[Lap]) -> tuple[Records, Records]:
    buses, stops = np.zeros(lines["buses"].sum(), BUS), np.zeros(len(links), STOP)
    for index, (line, lap) in enumerate(zip(lines, laps, strict=True)):
        own_buses = slice(line["first_bus"], line["first_bus"] + line["buses"])
        own_stops = slice(line["first_stop"], line["first_stop"] + line["stops"])
        _place_line(line, lap, links[own_stops], (index + 0.5) / len(lines), buses[own_buses], stops[own_stops])
        buses["line"][own_buses] = index
    buses["trace_row"] = NOBODY
    return buses, stops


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
    buses["ahead"], buses["behind"] = np.roll(ids, 1), np.roll(ids, -1)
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
    buses["energy_kwh"] = line["battery_kwh"]

    since_s = (progress_s[:, None] - arrive_s[None, :-1]) % cycle_s  # since each bus was at each stop
    stops["last_arrival_s"] = -since_s.min(axis=0)
    stops["last_departure_s"] = np.minimum(stops["last_arrival_s"] + dwell_s, 0)
    # The first bus that has yet to pass a stop on this lap, or else the leader on its next lap.
    passed = (target[:, None] > np.arange(len(stops))).sum(axis=0)
    stops["next_to_arrive"] = stops["next_to_leave"] = ids[passed % count]
    gone = count - holding.sum()
    stops["next_to_leave"][0] = ids[gone % count]
    stops["last_departure_s"][0] = dwell_s[0] - (progress_s[-1] + holding.sum() * spacing_s)
