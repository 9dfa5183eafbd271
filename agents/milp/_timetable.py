"""Looking up a timetabled bus's calls by its position: laps times the line's stops, plus the stop."""

from typing import Any

import numpy as np

from ebus_gym.agents.milp._model import Floats, Ints
from ebus_gym.sim._state import NO_TRIP, Arrays


def is_timetabled(network: Arrays, bus: Ints) -> Any:
    return network.lines["timetabled"][network.start_buses["line"][bus]] != 0


def call_leaving(network: Arrays, bus: Ints, position: Ints) -> Ints:
    """The call with which a bus leaves a position. `NO_TRIP` after its last trip, and on a headway line."""
    line = network.lines[network.start_buses["line"][bus]]
    stops, first_bus, buses = (line[name].astype(int) for name in ("stops", "first_bus", "buses"))
    trip = bus - first_bus + buses * (position // stops)
    calls: Ints = np.where(
        (position >= 0) & (trip < line["trips"]), line["first_call"] + trip * (stops + 1) + position % stops, NO_TRIP
    )
    return calls


def call_reaching(network: Arrays, bus: Ints, position: Ints) -> Ints:
    """The call with which it gets there. At the terminal, that is the end of the trip before."""
    return call_leaving(network, bus, position - 1) + 1


def target_kwh(network: Arrays, bus: Ints, position: Ints, energy_factor: float) -> Floats:
    """What a bus has on leaving a position if it left the terminal on its target. Off duty, it needs nothing."""
    line, call = network.lines[network.start_buses["line"][bus]], call_leaving(network, bus, position)
    departure = np.where(call == NO_TRIP, NO_TRIP, call - position % line["stops"])
    used_kwh = np.cumsum(network.calls["link_kwh"])
    on_target_kwh = network.calls["target_soc"][departure] * line["battery_kwh"]
    return np.where(call == NO_TRIP, -np.inf, on_target_kwh - energy_factor * (used_kwh[call] - used_kwh[departure]))
