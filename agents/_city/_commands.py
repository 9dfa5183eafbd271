"""From a site's bookings to the environment's actions."""

import math
from typing import NamedTuple

from ebus_gym.agents._city._lanes import Booking, Lane
from ebus_gym.agents._city._slots import quarter_end_s
from ebus_gym.agents._city._stands import vehicles_of
from ebus_gym.city import CityNetwork, CitySnapshot, Phase

_TURN_S = 1e-3
"""Buses that ask this far apart keep their order."""
_ROUNDING_KWH = 1e-4
"""Actions have 32 bits, and a bus must not stop just short of its level."""


class Command(NamedTuple):
    hold: float
    charge: float


AS_FCFS, NO_CHARGE = Command(0.0, 0.0), Command(0.0, -1.0)


def _fitting_kwh(network: CityNetwork, state: CitySnapshot, bus: int, hold_s: float, until_s: float) -> float:
    """The level that a bus reaches if it waits for neither a charger nor power."""
    site, phase = network.sites[state.bus_site[bus]], state.bus_phase[bus]
    power_s = state.bus_ready_s[bus] if phase == Phase.PLUGGING else state.time_s
    power_s += (hold_s + site["plug_s"]) * (phase <= Phase.QUEUEING)
    vehicle = vehicles_of(network, bus)
    full_kwh = vehicle["start_kwh" if network.legs["is_last"][state.bus_leg[bus]] else "battery_kwh"]
    kw = min(site["charger_kw"], site["limit_kw"])
    return network.charge(bus, kw, state.bus_energy_kwh[bus], max(until_s - power_s, 0), full_kwh)[0]


def _needed_kwh(network: CityNetwork, state: CitySnapshot, bus: int) -> float:
    """The level for which FCFS would stay late. So does any bus that is told to charge that far."""
    leg, vehicle = network.legs[state.bus_leg[bus]], vehicles_of(network, bus)
    kwh = min(vehicle["reserve_kwh"] + state.bus_energy_factor[bus] * leg["to_next_charge_kwh"], vehicle["battery_kwh"])
    return 0.0 if leg["is_last"] else float(kwh)


def _charge(network: CityNetwork, state: CitySnapshot, booking: Booking, hold_s: float, end_s: float) -> float:
    """The environment takes a share of FCFS's charge, or a time beyond when the bus is due out."""
    bus, energy_kwh, decides_s = booking.request.bus, booking.request.energy_kwh, quarter_end_s(state.time_s)
    on_time_s = float(state.bus_due_out_s[bus] - network.sites["unplug_s"][state.bus_site[bus]])
    needed_kwh = _needed_kwh(network, state, bus) if on_time_s <= decides_s else 0.0
    extra_s = network.scenario.operations.max_extra_charge_s
    if end_s > on_time_s + 1e-3 and booking.level_kwh > needed_kwh and extra_s:
        return math.cbrt((end_s - on_time_s) / extra_s)
    usual_kwh = max(_fitting_kwh(network, state, bus, hold_s, min(on_time_s, decides_s)), needed_kwh)
    level_kwh = booking.asked_kwh if booking.level_kwh >= needed_kwh else booking.level_kwh
    return min((level_kwh + _ROUNDING_KWH - energy_kwh) / max(usual_kwh - energy_kwh, 1e-9) - 1, 0)


def commands_of(network: CityNetwork, state: CitySnapshot, lanes: list[Lane], deciding: set[int]) -> dict[int, Command]:
    """Chargers go in the order of asking. So a bus holds until all that are to start before it have come."""
    commands, all_have_come = dict.fromkeys(deciding, NO_CHARGE), True
    max_hold_s = network.scenario.operations.max_hold_s
    booked = [(booking, lane) for lane in lanes for booking in lane.bookings]
    for turn, (booking, lane) in enumerate(sorted(booked, key=lambda pair: pair[0].start_s), 1):
        request = booking.request
        all_have_come = all_have_come and request.ready_s <= state.time_s
        if request.bus in deciding:
            hold_s = turn * _TURN_S if all_have_come else booking.start_s - state.time_s
            hold_s = 0.0 if request.is_plugged else min(hold_s, max_hold_s)
            charge = _charge(network, state, booking, hold_s, booking.end_s - all_have_come * lane.held_s)
            commands[request.bus] = Command(math.cbrt(hold_s / max_hold_s), charge)
    return commands
