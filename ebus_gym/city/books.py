"""Costs that rewards pay before they fall due. A bus gets them all back by the end of its night."""

from ebus_gym import engine
from ebus_gym.city.state import CHARGING, PROVISION, SERVICE, Cost, World
from ebus_gym.engine import Record, compiled, inlined, set_event

# PART: What every part of the kernel does: setting the next event, booking a cost, reading an action or a curve.

_charge, _highest_kw = compiled(engine.charge), compiled(engine.highest_kw)


@compiled
def _set_event(queue: Record, levels: int, owner: int, elapsed_s: float) -> None:
    """The queue takes no negative time, and a pull-out may come before midnight. So it counts from the day's start."""
    set_event(queue, levels, owner, elapsed_s)


@inlined
def schedule(world: World, bus_id: int, time_s: float) -> None:
    """Replace a bus's next event. Sites come first in the queue, so they close a quarter hour before buses decide."""
    time_s = world.buses[bus_id].event_s = max(time_s, world.day.now_s)
    _set_event(world.queue, world.queue_levels, len(world.sites) + bus_id, time_s - world.settings.start_s)


@inlined
def schedule_site(world: World, site_id: int, time_s: float) -> None:
    world.sites[site_id].event_s = time_s
    _set_event(world.queue, world.queue_levels, site_id, time_s - world.settings.start_s)


@inlined
def book(day: Record, bus: Record, part: int, cost: float) -> None:
    bus.costs[part] += cost
    bus.unpaid[CHARGING if part >= Cost.ELECTRICITY.value else SERVICE] += cost
    day.unpaid += cost


@inlined
def eased(part: float) -> float:
    """An action's part that delays a bus counts by its cube: seconds matter, yet it must reach to many minutes."""
    return part * part * part


@compiled
def charged(vehicle: Record, kw: float, kwh: float, seconds: float, until_kwh: float) -> tuple[float, float]:
    """`charge` for this vehicle: the energy then in its battery, and the seconds spent."""
    return _charge(vehicle.curve[: vehicle.curve_points], vehicle.efficiency, kw, kwh, max(seconds, 0.0), until_kwh)


@compiled
def highest_kw(vehicle: Record, kwh: float) -> float:
    return _highest_kw(vehicle.curve[: vehicle.curve_points], kwh)


# PART: Costs that rewards pay before they fall due. A bus gets them all back by the end of its night.
#
# Without them, a learner that looks only some steps ahead sees what a charge costs and never what it is for, and does
# not see the passengers that a hold keeps waiting.

_USUAL_PACE = 0.9
"""Traffic seldom allows less of the timetable's time, so a command up to this delays nobody."""


@inlined
def _set_provision(world: World, bus: Record, lateness_cost: float, lacking_kwh: float) -> None:
    provision = lateness_cost + world.settings.shortfall_per_kwh * lacking_kwh
    bus.unpaid[PROVISION] += provision - bus.provision
    world.day.unpaid += provision - bus.provision
    bus.provision, bus.provided_kwh = provision, lacking_kwh


@inlined
def _trip_lateness_cost(world: World, bus: Record) -> float:
    """If the bus stays as late as it was told to be, until its stand takes that up."""
    settings, call, leg = world.settings, world.calls[bus.call], world.legs[bus.leg]
    late_s = max(bus.ready_s - call.due_s + max(bus.pace - _USUAL_PACE, 0.0) * call.segment_s, 0.0)
    next_trip_late_s = max(late_s - (leg.due_out_s - leg.end_s - leg.turn_s), 0.0)
    waiting_s = late_s * call.boardings_left + next_trip_late_s * leg.next_trip_boardings
    return float(settings.waiting_per_s * waiting_s + settings.riding_per_s * bus.load * (late_s - bus.paid_late_s))


@inlined
def _stand_lateness_cost(world: World, bus: Record) -> float:
    """If the bus stays for as long as it was told that it may."""
    leg = world.legs[bus.leg]
    late_s = bus.until_s + world.site_plans[bus.site].unplug_s - leg.due_out_s
    return float(world.settings.waiting_per_s * late_s * leg.next_trip_boardings)


@inlined
def provide(world: World, bus: Record, at_stand: bool) -> None:
    """After a decision: for the bus's lateness, and for what it would lack in the morning if it charged no more."""
    lateness_cost = _stand_lateness_cost(world, bus) if at_stand else _trip_lateness_cost(world, bus)
    _set_provision(world, bus, lateness_cost, world.vehicles[bus.vehicle].start_kwh - bus.energy_kwh)


@inlined
def release_provision(world: World, bus: Record) -> None:
    _set_provision(world, bus, 0.0, 0.0)
