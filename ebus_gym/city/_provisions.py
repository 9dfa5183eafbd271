"""Costs that rewards pay before they fall due. A bus gets them all back by the end of its night.

Without them, a learner that looks only some steps ahead sees what a charge costs and never what it is for, and does
not see the passengers that a hold keeps waiting.
"""

from ebus_gym._engine._jit import inlined
from ebus_gym._engine._records import Record
from ebus_gym.city._state import PROVISION, World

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
