"""What the fleet must still buy at each site, counted once a quarter hour. Only the observation reads it."""

import math

from ebus_gym._engine._jit import compiled, inlined
from ebus_gym._engine._records import Record
from ebus_gym.city._books import charged
from ebus_gym.city._meter import PER_QUARTER, energy_now_kwh
from ebus_gym.city._state import NONE, TINY_KWH, Phase, World
from ebus_gym.scenario._city._schema import QUARTER_S, QUARTERS

_LEAST_QUARTERS, _LEAST_DAY_S = 0.25, 3600.0
"""So that a load stays finite where there is no time."""


@inlined
def is_at_stand(bus: Record) -> bool:
    return bool(bus.phase >= Phase.RESTING)


@inlined
def leg_left_kwh(world: World, bus: Record) -> float:
    """The link under way has not been paid for."""
    return float(world.calls[bus.call - (bus.phase == Phase.DRIVING)].leg_left_kwh)


@inlined
def duty_left_kwh(world: World, bus: Record) -> float:
    return float(bus.energy_factor * (world.legs[bus.leg].duty_left_kwh + leg_left_kwh(world, bus)))


@inlined
def next_stand(world: World, bus: Record) -> int:
    """The leg after which it can next charge, not counting a stand that it is at."""
    leg = world.legs[bus.leg]
    following: int = leg.next_charge if is_at_stand(bus) or not leg.can_charge else bus.leg
    return following


@inlined
def _uncharged_kwh(world: World, bus: Record) -> float:
    """With which it would reach its depot if it charged no more. This may be below 0."""
    return energy_now_kwh(world, bus) - duty_left_kwh(world, bus)


@inlined
def _may_charge_by_day(bus: Record, duty: Record) -> bool:
    return bool(bus.leg != duty.last_leg and not bus.relieved)


@inlined
def _quarters_ahead(seconds: float) -> int:
    """From the quarter hour that now begins to the last that begins within this time."""
    return min(max(math.ceil(seconds / QUARTER_S) - 1, 0), QUARTERS - 1)


@inlined
def _update_night_loads(world: World, night: Record) -> None:
    """Buses are counted in the order of their pull-outs, so all that the depot has to do so far is due by this one."""
    settings, depot, plan = world.settings, world.sites[night.site], world.site_plans[night.site]
    now_s, quarter = world.day.now_s, math.floor(world.day.now_s / QUARTER_S) % QUARTERS
    begins_s = max(min(plan.evening_s, night.end_s), now_s)
    quarters = max((night.due_out_s - begins_s) / QUARTER_S, _LEAST_QUARTERS)
    before, last = _quarters_ahead(begins_s - now_s), _quarters_ahead(night.due_out_s - now_s)
    cheaper = float(settings.cheaper[quarter, last]) - settings.cheaper[quarter, before]
    dearer = float(settings.dearer[quarter, last]) - settings.dearer[quarter, before]
    busy_quarters = max(PER_QUARTER * depot.night_kwh / plan.most_kw, depot.night_charger_s / plan.chargers / QUARTER_S)
    depot.night_need_kw = max(depot.night_need_kw, PER_QUARTER * depot.night_kwh / quarters)
    depot.night_load = max(depot.night_load, busy_quarters / quarters)
    depot.no_dearer_load = max(depot.no_dearer_load, busy_quarters / max(quarters - dearer, _LEAST_QUARTERS))
    depot.cheaper_load = max(depot.cheaper_load, busy_quarters / max(cheaper, _LEAST_QUARTERS))


@inlined
def _count_night_need(world: World, bus: Record, duty: Record) -> None:
    """A bus is taken to buy no more by day than it needs to reach its depot with its reserve."""
    night, vehicle = world.legs[duty.last_leg], world.vehicles[bus.vehicle]
    arrival_kwh = max(_uncharged_kwh(world, bus), vehicle.reserve_kwh if _may_charge_by_day(bus, duty) else 0.0)
    depot, plan = world.sites[night.site], world.site_plans[night.site]
    bus.night_ahead = depot.night_buses
    if arrival_kwh < vehicle.start_kwh - TINY_KWH:
        charge_s = charged(vehicle, plan.charger_kw, arrival_kwh, math.inf, vehicle.start_kwh)[1]
        depot.night_buses += bus.leg == duty.last_leg and is_at_stand(bus)
        depot.night_kwh += (vehicle.start_kwh - arrival_kwh) / vehicle.efficiency
        depot.night_charger_s += plan.plug_s + charge_s + plan.unplug_s
        _update_night_loads(world, night)


@inlined
def _count_day_need(world: World, bus: Record, duty: Record) -> None:
    """It is what the bus needs to reach its depot, and its share of what the night there has no time for.

    That is spread until its last stand by day, and counts at its next site.
    """
    stand = bus.leg if bus.site != NONE else next_stand(world, bus)
    if stand == NONE or stand == duty.last_leg:
        return
    vehicle, depot_id, kwh = world.vehicles[bus.vehicle], world.legs[duty.last_leg].site, _uncharged_kwh(world, bus)
    by_night = 0.0 if depot_id == NONE else 1 / max(world.sites[depot_id].night_load, 1.0)
    night_kwh = max(vehicle.start_kwh - max(kwh, vehicle.reserve_kwh), 0.0)
    day_kwh = max(vehicle.reserve_kwh - kwh, 0.0) + (1 - by_night) * night_kwh
    hours = max(duty.last_day_stand_s - world.day.now_s, _LEAST_DAY_S) / 3600
    world.sites[world.legs[stand].site].day_need_kw += day_kwh / vehicle.efficiency / hours


@compiled
def survey(world: World) -> None:
    for site in world.sites:
        site.day_need_kw = site.night_need_kw = site.night_kwh = site.night_charger_s = site.night_buses = 0
        site.night_load = site.no_dearer_load = site.cheaper_load = 0
    for turn in world.duties:
        bus, duty = world.buses[turn.by_pull_out], world.duties[turn.by_pull_out]
        night = world.legs[duty.last_leg]
        if night.site != NONE and night.due_out_s > world.day.now_s:
            _count_night_need(world, bus, duty)
    for bus_id in range(len(world.buses)):
        if _may_charge_by_day(world.buses[bus_id], world.duties[bus_id]):
            _count_day_need(world, world.buses[bus_id], world.duties[bus_id])
