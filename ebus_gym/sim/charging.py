"""Charging at the terminal: who gets which charger, when, and at what cost.

Requests are served in order, and outages are known in advance. So a charge is *booked* as the bus asks for it: its
charger, its times, its energy and its cost are all settled at once.
"""

import math

from ebus_gym.engine import Record, inlined
from ebus_gym.sim.road import price_integral
from ebus_gym.sim.state import CHARGING, NO_TRIP, NOBODY, World, book_to_bus

_NEGLIGIBLE_S = 1e-3
"""A bus does not plug in for a charge this short, unless it needs it to reach its minimum."""


@inlined
def allowed_charge_s(world: World, bus: Record, wanted_s: float) -> float:
    """Raise a charge to reach the minimum, unless the bus has made its last trip, and cut it at a full battery."""
    line, s_per_kwh = world.lines[bus.line], world.day.s_per_kwh
    least_s = 0.0 if bus.call == NO_TRIP else (line.min_soc * line.battery_kwh - bus.energy_kwh) * s_per_kwh
    most_s = (line.battery_kwh - bus.energy_kwh) * s_per_kwh
    charge_s: float = min(max(wanted_s, least_s), most_s)
    return charge_s if charge_s > _NEGLIGIBLE_S or least_s > 1e-9 else 0.0


@inlined
def _running_at(world: World, time_s: float) -> tuple[int, float]:
    """How many booked charges last beyond `time_s`, and when the first of them ends."""
    running, first_end_s = 0, math.inf
    for charger in world.chargers:
        if charger.free_s > time_s:
            running += 1
            first_end_s = min(first_end_s, charger.free_s)
    return running, first_end_s


@inlined
def earliest_start(world: World, plugged_s: float, charge_s: float) -> tuple[int, float]:
    """The charger that can first give an unbroken charge after all earlier requests have started, and when."""
    earliest_s = max(plugged_s, world.day.last_charge_start_s)
    if world.settings.concurrent_chargers < len(world.chargers):
        running, first_end_s = _running_at(world, earliest_s)
        if running >= world.settings.concurrent_chargers:
            earliest_s = first_end_s
    best, best_s = NOBODY, math.inf
    for charger_id in range(len(world.chargers)):
        start_s = max(earliest_s, world.chargers[charger_id].free_s)
        for outage in world.outages:  # in order of start
            if outage.charger == charger_id and start_s < outage.end_s and start_s + charge_s > outage.start_s:
                start_s = outage.end_s
        if start_s < best_s:
            best, best_s = charger_id, start_s
    return best, best_s


@inlined
def book_charge(world: World, bus: Record) -> float:
    """Serve a request, and account now for all of it that falls within the day. Returns its end."""
    day, settings = world.day, world.settings
    plugged_s = day.now_s + settings.plug_s
    charger_id, start_s = earliest_start(world, plugged_s, bus.charge_s)
    end_s: float = start_s + bus.charge_s
    running = _running_at(world, start_s)[0] + 1
    world.chargers[charger_id].free_s = end_s
    day.last_charge_start_s = start_s
    day.unbooked_charge_s -= bus.charge_s

    from_s, until_s = min(start_s, settings.day_s), min(end_s, settings.day_s)
    kwh_per_s = day.power_kw / 3600
    energy_kwh = kwh_per_s * (until_s - from_s)
    cost = kwh_per_s * day.price * (price_integral(world, until_s) - price_integral(world, from_s))
    bus.energy_kwh += energy_kwh
    day.fleet_soc += energy_kwh / world.lines[bus.line].battery_kwh
    day.energy_kwh += energy_kwh
    day.energy_cost += cost
    book_to_bus(world, day.bus, CHARGING, cost)
    day.charging_s += until_s - from_s
    day.charger_queue_s += from_s - min(plugged_s, settings.day_s)
    if running > day.peak_chargers and start_s < settings.day_s:
        day.peak_chargers, paid = running, day.peak_cost
        day.peak_cost = settings.peak_price * running * day.power_kw
        book_to_bus(world, day.bus, CHARGING, day.peak_cost - paid)

    if bus.trace_row != NOBODY:
        visit = world.trace[bus.trace_row]
        visit.request_s, visit.charge_start_s, visit.charge_end_s = day.now_s, from_s, until_s
        visit.charger, visit.charge_kwh, visit.charge_cost = charger_id, energy_kwh, cost
    return end_s
