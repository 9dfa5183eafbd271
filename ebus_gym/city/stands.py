"""A bus between two legs: what it is told at a site, and how it then follows that."""

import math

from ebus_gym.city.books import charged, eased, schedule
from ebus_gym.city.charging import (
    change_phase,
    charging_goal,
    count_in_use,
    draw_power,
    full_kwh,
    hand_out_chargers,
    join_line,
    lacks_chargers,
    leave_line,
    share_power,
    unplug,
    wanted_kw,
)
from ebus_gym.city.state import NONE, TINY_KWH, Phase, World
from ebus_gym.engine import Record, compiled, inlined

TOP_UP_S = 60.0
"""A battery that would be full within this time, and within its site's shortest charge, needs only a top-up."""


@inlined
def _rest(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    bus.phase, bus.site = Phase.RESTING.value, NONE
    schedule(world, bus_id, bus.due_out_s)


@inlined
def _is_full(world: World, bus: Record) -> bool:
    return bool(bus.energy_kwh >= full_kwh(world, bus) - TINY_KWH)


@inlined
def begin_stand(world: World, bus_id: int) -> bool:
    """Returns whether the bus must decide on a charge."""
    now_s, bus = world.day.now_s, world.buses[bus_id]
    leg = world.legs[bus.leg]
    bus.due_out_s = max(leg.due_out_s, now_s, bus.trip_end_s + leg.turn_s if leg.before_trip else now_s)
    if leg.is_last:
        bus.relieved = False  # it has been towed to its depot
    if leg.site == NONE or bus.relieved or _is_full(world, bus) or (leg.is_last and now_s >= leg.due_out_s):
        _rest(world, bus_id)
        return False
    bus.phase, bus.site, bus.since_s = Phase.STANDING.value, leg.site, now_s
    bus.decide_s = world.sites[leg.site].quarter_end_s
    return True


@inlined
def needed_kwh(world: World, bus: Record) -> float:
    """On leaving this stand, to reach the next charge with the reserve. Not at night, or in an outage."""
    leg, vehicle = world.legs[bus.leg], world.vehicles[bus.vehicle]
    kwh = min(vehicle.reserve_kwh + bus.energy_factor * leg.to_next_charge_kwh, vehicle.battery_kwh)
    return float(kwh) if leg.can_charge and not leg.is_last else 0.0


@inlined
def on_time_until_s(world: World, bus: Record) -> float:
    """When a charge must end for the bus to leave as it is due out."""
    time_s: float = bus.due_out_s - world.site_plans[bus.site].unplug_s
    return time_s


@compiled
def fitting_kwh(world: World, bus: Record, hold_s: float, end_s: float) -> float:
    """What the battery can take by `end_s`, if it waits for neither a charger nor power."""
    plan, start_s = world.site_plans[bus.site], world.day.now_s
    if bus.phase <= Phase.QUEUEING:
        start_s += hold_s + plan.plug_s
    elif bus.phase == Phase.PLUGGING:
        start_s = bus.ready_s
    vehicle, kw = world.vehicles[bus.vehicle], min(plan.charger_kw, plan.limit_kw)
    kwh: float = charged(vehicle, kw, bus.energy_kwh, end_s - start_s, full_kwh(world, bus))[0] - bus.energy_kwh
    return kwh


@inlined
def usual_kwh(world: World, bus: Record, hold_s: float) -> float:
    """What a charge of 0 takes: all that fits by the next decision. With none to come, at least what is needed."""
    until_s = on_time_until_s(world, bus)
    kwh = fitting_kwh(world, bus, hold_s, min(bus.decide_s, until_s))
    return kwh if bus.decide_s < until_s else max(kwh, needed_kwh(world, bus) - bus.energy_kwh)


@inlined
def _is_nearly_full(world: World, bus: Record, kwh: float) -> bool:
    """Whether the rest is not worth plugging in for."""
    plan, vehicle = world.site_plans[bus.site], world.vehicles[bus.vehicle]
    seconds = min(plan.shortest_charge_s, TOP_UP_S)
    return bool(charged(vehicle, plan.charger_kw, kwh, seconds, full_kwh(world, bus))[1] < seconds)


@inlined
def _target_kwh(world: World, bus: Record, wanted_kwh: float) -> float:
    """No bus plugs in for a top-up of seconds. By day it goes without, and at night it leaves none for later."""
    if world.legs[bus.leg].is_last:
        finishes = wanted_kwh > bus.energy_kwh and _is_nearly_full(world, bus, wanted_kwh)
        return full_kwh(world, bus) if finishes else wanted_kwh
    if bus.phase <= Phase.QUEUEING and _is_nearly_full(world, bus, bus.energy_kwh):
        return min(wanted_kwh, needed_kwh(world, bus))
    return wanted_kwh


@inlined
def command_charge(world: World, bus_id: int, hold: float, charge: float) -> None:
    """The bus follows this at an event of its own, which is due at once."""
    settings, bus = world.settings, world.buses[bus_id]
    hold_s = eased(max(hold, 0.0)) * settings.max_hold_s if bus.phase <= Phase.QUEUEING else 0.0
    asked_kwh = (1 + min(charge, 0.0)) * usual_kwh(world, bus, hold_s)
    world.sites[bus.site].asked_kwh += asked_kwh / world.vehicles[bus.vehicle].efficiency
    bus.target_kwh = _target_kwh(world, bus, bus.energy_kwh + asked_kwh if charge < 0 else full_kwh(world, bus))
    bus.floor_kwh = min(needed_kwh(world, bus), bus.target_kwh)
    extra_s = 0.0 if world.legs[bus.leg].is_last else eased(max(charge, 0.0)) * settings.max_extra_charge_s
    bus.ask_s, bus.until_s = world.day.now_s + hold_s, on_time_until_s(world, bus) + extra_s
    schedule(world, bus_id, world.day.now_s)


@inlined
def _decides_again(world: World, bus: Record) -> bool:
    """Whether a bus that wants no more for now has another decision before it is due out."""
    return bool(bus.decide_s < on_time_until_s(world, bus)) and not _is_full(world, bus)


@inlined
def _go_on_charging(world: World, bus_id: int) -> None:
    """For a bus on a charger: draw power, pause or unplug."""
    bus = world.buses[bus_id]
    site_id, was_charging = bus.site, bus.phase == Phase.CHARGING
    is_limited = world.site_plans[site_id].is_limited
    goal_kwh, end_s = charging_goal(world, bus)
    if bus.energy_kwh < goal_kwh - TINY_KWH and world.day.now_s < end_s:
        if not was_charging:
            bus.want_kw = wanted_kw(world, bus)
        draw_power(world, bus_id, bus.share_kw if is_limited else bus.want_kw)
    elif _decides_again(world, bus) and not lacks_chargers(world.sites[site_id]):
        change_phase(world, bus_id, Phase.PAUSED.value)
        schedule(world, bus_id, bus.decide_s)
    else:
        unplug(world, bus_id)
    if is_limited and was_charging != (bus.phase == Phase.CHARGING):
        share_power(world, site_id)


@inlined
def _last_chance_s(world: World, bus: Record) -> float:
    """For a bus with no charger: until when it is worth getting one."""
    plan = world.site_plans[bus.site]
    end_s = bus.until_s if bus.energy_kwh < bus.target_kwh - TINY_KWH else -math.inf
    if bus.energy_kwh < bus.floor_kwh - TINY_KWH:
        end_s = max(end_s, on_time_until_s(world, bus) + world.settings.max_reserve_wait_s)
    time_s: float = end_s - plan.plug_s - max(plan.shortest_charge_s - 1e-3, 1.0)
    return time_s


@inlined
def _seek_charger(world: World, bus_id: int) -> None:
    """For a bus with no charger: queue for one, wait, or give up."""
    now_s, bus = world.day.now_s, world.buses[bus_id]
    site, last_chance_s = world.sites[bus.site], _last_chance_s(world, bus)
    wants_one = max(now_s, bus.ask_s) < last_chance_s
    if wants_one and now_s >= bus.ask_s:
        if bus.phase != Phase.QUEUEING:
            join_line(site, world.buses, bus_id)
            change_phase(world, bus_id, Phase.QUEUEING.value)
        schedule(world, bus_id, min(last_chance_s, bus.decide_s))
        hand_out_chargers(world, bus.site)
        return
    if bus.phase == Phase.QUEUEING:
        leave_line(site, world.buses, bus_id)
        change_phase(world, bus_id, Phase.STANDING.value)
    if wants_one:
        schedule(world, bus_id, min(bus.ask_s, bus.decide_s))
    elif _decides_again(world, bus):
        schedule(world, bus_id, bus.decide_s)
    else:
        _rest(world, bus_id)


@compiled
def stand_event(world: World, bus_id: int) -> bool:
    """End what a bus at a site was doing, and go on. Returns whether it must first decide on a charge."""
    now_s, bus = world.day.now_s, world.buses[bus_id]
    site, phase = world.sites[bus.site], bus.phase
    if phase == Phase.PLUGGING and now_s >= bus.ready_s:
        phase, bus.least_until_s = Phase.PAUSED.value, now_s + world.site_plans[bus.site].shortest_charge_s
    if phase == Phase.UNPLUGGING:
        count_in_use(world, bus.site, -1)
        change_phase(world, bus_id, Phase.STANDING.value)
        hand_out_chargers(world, bus.site)
    else:
        change_phase(world, bus_id, phase)
    if now_s >= bus.decide_s:
        bus.decide_s = site.quarter_end_s
        if not _is_full(world, bus) and (now_s < bus.until_s or bus.energy_kwh < bus.floor_kwh - TINY_KWH):
            return True
    if bus.phase <= Phase.QUEUEING:
        _seek_charger(world, bus_id)
    elif bus.phase == Phase.PLUGGING:
        schedule(world, bus_id, min(bus.ready_s, bus.decide_s))
    else:
        _go_on_charging(world, bus_id)
    return False
