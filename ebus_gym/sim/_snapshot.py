"""What a dispatcher could know at one moment. It holds no random draw that has yet to play out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ebus_gym.sim._state import Arrays, Decision, Phase

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
_DECISIONS = tuple(Decision)


class OpenDecision(NamedTuple):
    """The decision that the next action answers. `stop` counts along the line, and `laps` as `Snapshot.bus_laps`."""

    kind: Decision
    time_s: float
    bus: int
    line: int
    laps: int
    stop: int


@dataclass(frozen=True)
class Conditions:
    """The day's values of what a scenario can randomise. The first four are multipliers."""

    demand: float
    link_time: float
    energy: float
    price: float
    traffic_sigma: float
    power_kw: float
    sigma_factor: float = 1.0
    """The multiplier on every link's sigma. `traffic_sigma` is the scenario's, times this."""


@dataclass(frozen=True)
class Snapshot:
    """A copy of the state. Times are seconds after the day's start.

    Buses and stops are numbered line after line, and `bus_*` and `stop_*` arrays follow that order.
    """

    time_s: float
    decision: Decision
    bus: int
    """The bus that must decide."""
    conditions: Conditions
    bus_line: Ints
    bus_phase: Ints
    bus_stop: Ints
    """The stop that it is at or is driving to, counted along its line; 0 is the terminal."""
    bus_laps: Ints
    """Arrivals at the terminal so far. A timetabled line's bus i is on, or waits for, trip i + laps × buses."""
    bus_arrival_s: Floats
    bus_departure_s: Floats
    bus_command_s: Floats
    """The travel time last commanded."""
    bus_ready_s: Floats
    """When its present phase ends. While it drives: its commanded arrival, which traffic may delay."""
    bus_energy_kwh: Floats
    """With any booked charge, and without the link under way."""
    bus_unbooked_charge_s: Floats
    """A charge that is decided, for which it has yet to ask a charger."""
    bus_is_charging: NDArray[np.bool_]
    bus_load: Floats
    stop_last_arrival_s: Floats
    stop_last_departure_s: Floats
    stop_left_behind: Floats
    charger_free_s: Floats
    peak_chargers: int
    """The most that have run at once today."""


def open_decision(arrays: Arrays, row: int) -> OpenDecision:
    day = arrays.days[row]
    bus_id = int(day["bus"])
    bus = arrays.buses[row, bus_id]
    line = int(bus["line"])
    stop = int(bus["stop"] - arrays.lines[line]["first_stop"])
    return OpenDecision(_DECISIONS[day["decision"]], float(day["now_s"]), bus_id, line, int(bus["laps"]), stop)


def take_snapshot(arrays: Arrays, row: int) -> Snapshot:
    day, buses, stops = arrays.days[row], arrays.buses[row], arrays.stops[row]
    now_s, bus, decision = float(day["now_s"]), int(day["bus"]), Decision(day["decision"])
    driving = buses["phase"] == Phase.DRIVING
    ready_s = np.where(driving, buses["departure_s"] + buses["command_s"], buses["event_s"])
    ready_s[~driving & (buses["blocked"] != 0)] = now_s
    if decision == Decision.TERMINAL_ARRIVAL:
        ready_s[bus] = now_s + buses["hold_s"][bus]
    until_s = ready_s - arrays.settings["plug_s"][0] - now_s
    plugged = (buses["phase"] == Phase.DWELLING) & (arrays.links["is_terminal"][buses["stop"]] != 0)
    charging = plugged & (until_s > 0) & (until_s <= buses["charge_s"])
    return Snapshot(
        time_s=now_s,
        decision=decision,
        bus=bus,
        conditions=Conditions(*(float(day[name]) for name in Conditions.__dataclass_fields__)),
        bus_line=buses["line"].astype(np.int64),
        bus_phase=buses["phase"].astype(np.int64),
        bus_stop=(buses["stop"] - arrays.lines["first_stop"][buses["line"]]).astype(np.int64),
        bus_laps=buses["laps"].astype(np.int64),
        bus_arrival_s=buses["arrival_s"].copy(),
        bus_departure_s=buses["departure_s"].copy(),
        bus_command_s=buses["command_s"].copy(),
        bus_ready_s=ready_s,
        bus_energy_kwh=buses["energy_kwh"].copy(),
        bus_unbooked_charge_s=np.where(buses["phase"] == Phase.BEFORE_CHARGE, buses["charge_s"], 0.0),
        bus_is_charging=charging,
        bus_load=buses["load"].copy(),
        stop_last_arrival_s=stops["last_arrival_s"].copy(),
        stop_last_departure_s=stops["last_departure_s"].copy(),
        stop_left_behind=stops["left_behind"].copy(),
        charger_free_s=arrays.chargers[row]["free_s"].copy(),
        peak_chargers=int(day["peak_chargers"]),
    )
