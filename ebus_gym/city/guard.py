"""The guard of `keep_reserve`: it moves an action towards FCFS's, as far as a bus's reserve and its morning need.

FCFS's own action always passes. By day the guard looks ahead through the bus's duty, as if it charged like FCFS from
its next decision on. At night it asks whether the depot could still fill every bus if this one waited.

It reads the timetable, the batteries, the delays so far and the chargers that work now, and none of the day's draws.
Its allowances for luck were chosen with random policies, on the built-in towns and generated ones from seed 10,000.
"""

import math
from typing import Any

from ebus_gym.city.charging import charged, energy_now_kwh, needed_kwh, usual_kwh
from ebus_gym.city.dispatch import expected_arrival_s
from ebus_gym.city.road import SLOWEST, duty_left_kwh, is_at_stand, leg_left_kwh
from ebus_gym.city.state import NONE, PER_QUARTER, Arrays, Decision, Phase, World, world_of
from ebus_gym.engine import EntryPoint, Record, compiled, inlined
from ebus_gym.scenario.city import MINUTES, QUARTER_S, QUARTERS

_MORE_USE, _MARGIN = 1.03, 0.03
"""A bus is taken to use so many times the usual, and keeps this share of its battery above its reserve."""
_COUNTED = 0.3
"""The share of a later stand by day that it counts on. Delays and queues may take the rest."""
_COUNTED_FOR_SWAPS = 0.8
"""The same for the duty that a swap would give it. It can make up the difference by staying late, which is priced."""
_NIGHT_LOAD = 0.65
"""The share of the night that it counts on, until it is at its depot."""
_EARLY_S = 600.0
"""It should be full this long before its pull-out."""
_FAST_TRAFFIC = 0.8
"""Traffic seldom allows less of the mean running time, so a command up to this delays no bus."""


@compiled
def _filling_s(world: World, bus: Record, site_id: int, kwh: float) -> float:
    """For how long a bus that comes to its depot with this energy takes a charger."""
    plan, vehicle = world.site_plans[site_id], world.vehicles[bus.vehicle]
    charge_s = charged(vehicle, min(plan.charger_kw, plan.limit_kw), max(kwh, 0.0), math.inf, vehicle.start_kwh)[1]
    return float(plan.plug_s + charge_s + plan.unplug_s)


# By day


@inlined
def _usable_s(world: World, stand: Record, arrival_s: float) -> float:
    """The time that a bus has for charging at a stand. It is less where chargers are out."""
    plan = world.site_plans[stand.site]
    working = plan.chargers
    if plan.has_outages:
        for minute in range(math.floor(arrival_s / 60), math.floor(stand.due_out_s / 60) + 1):
            working = min(working, plan.chargers_up[minute % MINUTES])
    share = max(working - world.sites[stand.site].failed, 0) / plan.chargers
    return float(share * max(stand.due_out_s - arrival_s - plan.plug_s - plan.unplug_s, 0.0))


@inlined
def _spare_for_night_kwh(world: World, bus: Record, night: Record, arrival_s: float, kwh: float) -> float:
    """How much less a bus could bring to its depot: if it were alone there, and with its share of the fleet's night."""
    vehicle = world.vehicles[bus.vehicle]
    if night.site == NONE:
        return float(kwh - vehicle.start_kwh)
    plan, counted_s = world.site_plans[night.site], _NIGHT_LOAD * (night.due_out_s - _EARLY_S - arrival_s)
    kwh_per_s = min(plan.charger_kw, plan.limit_kw) * vehicle.efficiency / 3600
    alone_kwh = kwh_per_s * (counted_s - _filling_s(world, bus, night.site, kwh))
    surveyed_kwh = vehicle.start_kwh - max(energy_now_kwh(world, bus) - duty_left_kwh(world, bus), vehicle.reserve_kwh)
    busy_s = max(world.sites[night.site].night_load * (night.due_out_s - night.end_s), 1.0)
    return float(min(alone_kwh, max(surveyed_kwh, 0.0) * counted_s / busy_s - (vehicle.start_kwh - kwh)))


@compiled
def _spare_kwh(world: World, bus: Record, stand_id: int, time_s: float, kwh: float, counted: float) -> float:
    """For a bus that is at a stand at this time with this energy: how much less would do it no harm. At least 0.

    Where it would fill up with time left over, it can make up that much, whatever comes after.
    """
    vehicle = world.vehicles[bus.vehicle]
    spare_kwh, unused_kwh, margin_kwh = math.inf, 0.0, _MARGIN * vehicle.battery_kwh
    while not world.legs[stand_id].is_last:
        stand, leg = world.legs[stand_id], world.legs[stand_id + 1]
        if stand.can_charge:
            plan, seconds = world.site_plans[stand.site], counted * _usable_s(world, stand, time_s)
            after_kwh, spent_s = charged(vehicle, min(plan.charger_kw, plan.limit_kw), kwh, seconds, math.inf)
            unused_kwh += (after_kwh - kwh) * (seconds - spent_s) / max(spent_s, 1.0)
            kwh = after_kwh
        use_kwh = _MORE_USE * bus.energy_factor * leg.use_kwh
        least_kwh = max(needed_kwh(world, bus, stand_id), vehicle.reserve_kwh + use_kwh) + margin_kwh
        spare_kwh = min(spare_kwh, unused_kwh + max(kwh - least_kwh, 0.0))
        if spare_kwh <= unused_kwh:
            return spare_kwh
        time_s = max(time_s + stand.turn_s * stand.before_trip, stand.due_out_s) + leg.start_delay_s * leg.is_trip
        time_s += world.settings.running_ratio * (leg.end_s - leg.start_s)
        stand_id, kwh = stand_id + 1, kwh - use_kwh
    return min(spare_kwh, unused_kwh + max(_spare_for_night_kwh(world, bus, world.legs[stand_id], time_s, kwh), 0.0))


@compiled
def _can_work(world: World, bus: Record, stand_id: int, delay_s: float, counted: float) -> bool:
    """Whether a bus has energy to spare for the duty of this stand, if it comes there so much later than expected."""
    vehicle, kwh = world.vehicles[bus.vehicle], energy_now_kwh(world, bus)
    if not is_at_stand(bus):
        kwh -= _MORE_USE * bus.energy_factor * (leg_left_kwh(world, bus) + vehicle.climate_kwh_per_s * delay_s)
        if kwh < vehicle.reserve_kwh + _MARGIN * vehicle.battery_kwh:
            return False
    return _spare_kwh(world, bus, stand_id, expected_arrival_s(world, bus) + delay_s, kwh, counted) > 0


# At night


@inlined
def _at_once(plan: Record) -> float:
    """How many buses a site can charge at full power."""
    return float(max(plan.most_kw / plan.charger_kw, 1.0))


@compiled
def _lacking_s(world: World, site_id: int, due_out_s: float, filling_s: float) -> float:
    """The chargers' time that the depot lacks to fill a bus which asks in the next quarter hour, behind all others."""
    site, plan = world.sites[site_id], world.site_plans[site_id]
    time_s, until_s, charger_s = site.quarter_end_s, due_out_s - _EARLY_S, 0.0
    while time_s < until_s:
        minute, quarter = math.floor(time_s / 60) % MINUTES, math.floor(time_s / QUARTER_S) % QUARTERS
        chargers = (plan.limit_kw - PER_QUARTER * site.meter_kwh[quarter]) / plan.charger_kw
        for soon in range(minute, minute + QUARTER_S // 60):
            chargers = min(chargers, plan.chargers_up[soon] - site.taken[soon] - site.failed)
        charger_s += max(chargers, 0.0) * min(until_s - time_s, QUARTER_S)
        time_s += QUARTER_S
    asked_s = max(site.asked_kwh - site.meter_kwh[site.quarter], 0.0) * 3600 / plan.charger_kw
    work_s = site.night_charger_s - min(asked_s, _at_once(plan) * (site.quarter_end_s - world.day.now_s))
    return float(max(work_s, filling_s) + (_at_once(plan) - 1) * filling_s - charger_s)  # at last, one charger works


@inlined
def _due_s(world: World, bus: Record) -> float:
    """For how long a bus must charge in this quarter hour: for itself, or for the most pressed of those to come."""
    lacking_s = _lacking_s(world, bus.site, bus.due_out_s, _filling_s(world, bus, bus.site, bus.energy_kwh))
    due_s, due_out_s, filling_s = lacking_s / _at_once(world.site_plans[bus.site]), math.inf, 0.0
    for other in world.buses:
        stand = world.legs[other.stand]
        night = world.legs[world.duties[stand.bus].last_leg]
        if night.site == bus.site and not (is_at_stand(other) and stand.is_last):
            own_s = _filling_s(world, other, bus.site, energy_now_kwh(world, other) - duty_left_kwh(world, other))
            if night.due_out_s - own_s < due_out_s - filling_s:
                due_out_s, filling_s = night.due_out_s, own_s
    return float(due_s if due_out_s == math.inf else max(due_s, _lacking_s(world, bus.site, due_out_s, filling_s)))


@inlined
def _least_at_night(world: World, bus: Record) -> float:
    """A bus takes all or nothing as its time runs out, and where a pause would cost it its charger."""
    share = _due_s(world, bus) / max(bus.decide_s - world.day.now_s, 1.0)
    is_crowded = world.sites[bus.site].night_buses > world.sites[bus.site].chargers_up
    return 0.0 if bus.decide_s + _EARLY_S >= bus.due_out_s or (is_crowded and share > 0) else min(share - 1, 0.0)


# Each decision. An action is travel, hold, charge and perhaps swap.


@inlined
def _guard_departure(world: World, bus: Record, action: Any) -> None:
    """A bus with no energy to spare neither dawdles nor holds, as that would shorten its stands."""
    settings, travel, hold = world.settings, min(action[0], 1.0), min(action[1], 1.0)
    slower_s = max(SLOWEST * travel - _FAST_TRAFFIC * settings.running_ratio, 0.0) * world.calls[bus.call].segment_s
    delay_s = slower_s + max(hold, 0.0) ** 3 * settings.max_hold_s
    if max(travel, hold) > 0 and not _can_work(world, bus, bus.stand, delay_s, _COUNTED):
        action[0], action[1] = min(travel, 0.0), min(hold, 0.0)


@inlined
def _guard_charge(world: World, bus: Record, action: Any) -> None:
    """A bus leaves out no more of FCFS's charge than it can spare. If it must take any, it asks at once."""
    if world.legs[bus.stand].is_last:
        least = _least_at_night(world, bus)
    else:
        kwh, then_s = usual_kwh(world, bus, 0.0), min(bus.decide_s, bus.due_out_s)
        least = -_spare_kwh(world, bus, bus.stand, then_s, bus.energy_kwh + kwh, _COUNTED) / max(kwh, 1e-9)
        late_s = min(action[2], 1.0) ** 3 * world.settings.max_extra_charge_s
        if (
            late_s > 0
            and _spare_kwh(world, bus, bus.stand, bus.due_out_s + late_s, bus.energy_kwh + kwh, _COUNTED) <= 0
        ):
            action[2] = 0.0
    if least > -1:
        action[2] = max(action[2], least)
        action[1] = min(action[1], 0.0) if bus.phase <= Phase.QUEUEING else action[1]


def guard_rows(arrays: Arrays, actions: Any) -> None:
    """Make each row's action safe, in place."""
    for row in range(len(actions)):
        world, action = world_of(arrays, row), actions[row]
        day, bus = world.day, world.buses[world.day.bus]
        if day.decision == Decision.DEPARTURE and not bus.relieved:
            _guard_departure(world, bus, action)
        elif day.decision == Decision.CHARGE:
            _guard_charge(world, bus, action)
        elif day.decision == Decision.SWAP and action[3] > 0:
            partner = world.buses[day.partner]
            bus_can = bus.relieved or _can_work(world, bus, partner.stand, 0.0, _COUNTED_FOR_SWAPS)
            if not (bus_can and (partner.relieved or _can_work(world, partner, bus.stand, 0.0, _COUNTED_FOR_SWAPS))):
                action[3] = 0.0


GUARD_ROWS = EntryPoint(guard_rows)
