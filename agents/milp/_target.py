"""The energy that a timetabled bus should have at the horizon's end."""

import numpy as np

from ebus_gym.agents.milp._model import Floats, Ints
from ebus_gym.sim import Network


def target_kwh(network: Network, bus: Ints, position: Ints, energy_factor: float) -> Floats:
    """What a bus has on leaving a position if it left the terminal on its target. Off duty, it needs nothing."""
    line, call = network.lines[network.bus_line[bus]], network.call_leaving(bus, position)
    on_duty, used_kwh = call != Network.NO_TRIP, np.cumsum(network.calls.link_kwh)
    departure = np.where(on_duty, call - position % line.stops, Network.NO_TRIP)
    on_target_kwh = network.calls.target_soc[departure] * line.battery_kwh
    return np.where(on_duty, on_target_kwh - energy_factor * (used_kwh[call] - used_kwh[departure]), -np.inf)
