"""Charging at a site: what a battery can take, what that costs, and who gets the chargers and the power.

A site's *line* is its buses in the order in which they asked for a charger, so those that have one come first. Both
chargers and power are handed out in that order. `events.py` says when a bus joins and leaves the line.
"""

import math

from ebus_gym import engine
from ebus_gym.city.incidents import count_failed
from ebus_gym.city.state import NONE, PER_QUARTER, TINY_KWH, Cost, Phase, World, book, schedule, schedule_site
from ebus_gym.engine import Record, Records, compiled, inlined
from ebus_gym.scenario.city import MINUTES, QUARTER_S, QUARTERS

REVIEW_S = 5
"""How often a site shares its power anew while its limit holds a bus back."""

_charge, _highest_kw = inlined(engine.charge), inlined(engine.highest_kw)

# What a battery can take


@compiled
def _along_curve(vehicle: Record, kw: float, kwh: float, seconds: float, until_kwh: float) -> tuple[float, float]:
    return _charge(vehicle.curve[: vehicle.curve_points], vehicle.efficiency, kw, kwh, seconds, until_kwh)


@inlined
def charged(vehicle: Record, kw: float, kwh: float, seconds: float, until_kwh: float) -> tuple[float, float]:
    """Charge a vehicle along its curve. Returns the energy then in its battery, and the seconds spent.

    Most charges stay below one flat or falling line of the curve. For the first two lines, that has a short cut.
    """
    seconds, curve, low = max(seconds, 0.0), vehicle.curve, 1 * (kwh >= vehicle.curve[1, 0])
    low_kwh, low_kw, high_kwh, high_kw = curve[low, 0], curve[low, 1], curve[low + 1, 0], curve[low + 1, 1]
    end_kwh = kwh + kw * (seconds * (vehicle.efficiency / 3600))
    is_below = (low_kw - high_kw) * (end_kwh + TINY_KWH - low_kwh) <= (low_kw - kw) * (high_kwh - low_kwh)
    if is_below & (low_kw >= high_kw) & (end_kwh + TINY_KWH < min(high_kwh, until_kwh)):
        return end_kwh, seconds
    return _along_curve(vehicle, kw, kwh, seconds, until_kwh)


@compiled
def _curve_limit_kw(vehicle: Record, kwh: float) -> float:
    """The most power that a vehicle's curve allows from this energy on."""
    return _highest_kw(vehicle.curve[: vehicle.curve_points], kwh)


@inlined
def energy_now_kwh(world: World, bus: Record) -> float:
    """A bus's energy, with what it has drawn since it was last metered."""
    if bus.phase != Phase.CHARGING:
        return float(bus.energy_kwh)
    vehicle, seconds = world.vehicles[bus.vehicle], world.day.now_s - bus.since_s
    return charged(vehicle, bus.share_kw, bus.energy_kwh, seconds, math.inf)[0]


@inlined
def full_kwh(world: World, bus: Record) -> float:
    """The day is a cycle, so the night fills a battery only as far as the day began."""
    vehicle = world.vehicles[bus.vehicle]
    return float(vehicle.start_kwh if world.legs[bus.leg].is_last else vehicle.battery_kwh)


@inlined
def needed_kwh(world: World, bus: Record, stand: int) -> float:
    """What a bus needs on leaving a stand, to reach the next charge with its reserve. 0 at night or in an outage."""
    leg, vehicle = world.legs[stand], world.vehicles[bus.vehicle]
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
    return kwh if bus.decide_s < until_s else max(kwh, needed_kwh(world, bus, bus.leg) - bus.energy_kwh)


@inlined
def charging_goal(world: World, bus: Record) -> tuple[float, float]:
    """For a bus on a charger: the energy that it now charges to, and until when at most."""
    if world.day.now_s < bus.least_until_s:
        return full_kwh(world, bus), bus.least_until_s
    if world.day.now_s < bus.until_s:
        return bus.target_kwh, bus.until_s
    return bus.floor_kwh, bus.due_out_s - world.site_plans[bus.site].unplug_s + world.settings.max_reserve_wait_s


# The meter


@compiled
def change_phase(world: World, bus_id: int, phase: int) -> None:
    """For a bus at a site: account for its time since the last change. The new phase may be the old one."""
    day, bus = world.day, world.buses[bus_id]
    site, start_kwh = world.sites[bus.site], bus.energy_kwh
    bus.energy_kwh = energy_now_kwh(world, bus)
    if bus.energy_kwh > start_kwh:
        grid_kwh = (bus.energy_kwh - start_kwh) / world.vehicles[bus.vehicle].efficiency
        book(day, bus, Cost.ELECTRICITY.value, grid_kwh * world.settings.price[site.quarter])
        if bus.quarter_site != bus.site or bus.quarter_end_s != site.quarter_end_s:
            bus.quarter_site, bus.quarter_end_s, bus.quarter_kwh = bus.site, site.quarter_end_s, 0.0
        bus.quarter_kwh += grid_kwh
        site.meter_kwh[site.quarter] += grid_kwh
        day.grid_kwh += grid_kwh
        site.last_user = bus_id
    if bus.phase == Phase.QUEUEING:
        day.charger_queue_s += day.now_s - bus.since_s
    if len(world.visits) and bus.phase >= Phase.QUEUEING and day.now_s > bus.since_s:
        if day.spells < len(world.spells):
            spell = world.spells[day.spells]
            spell.bus, spell.site, spell.leg, spell.phase = bus_id, bus.site, bus.leg, bus.phase
            spell.start_s, spell.end_s, spell.share_kw = bus.since_s, day.now_s, bus.share_kw
            spell.start_kwh, spell.end_kwh = start_kwh, bus.energy_kwh
        day.spells += 1
    site.paused += (phase == Phase.PAUSED) - (bus.phase == Phase.PAUSED)
    site.queueing += (phase == Phase.QUEUEING) - (bus.phase == Phase.QUEUEING)
    bus.phase, bus.since_s = phase, day.now_s
    if phase != Phase.CHARGING:
        bus.share_kw = 0.0


@inlined
def _drawn_kwh(bus: Record, site_id: int, site: Record) -> float:
    """What a bus has drawn at a site in its present quarter hour."""
    return float(bus.quarter_kwh if bus.quarter_site == site_id and bus.quarter_end_s == site.quarter_end_s else 0.0)


@compiled
def close_quarter(world: World, site_id: int) -> None:
    """A new peak in any window is paid by the buses that drew in its quarter hour, each by its energy."""
    site, plan, cost, total_kwh = world.sites[site_id], world.site_plans[site_id], 0.0, 0.0
    for demand in range(plan.demands):
        rise_kw = PER_QUARTER * site.meter_kwh[site.quarter] - site.peak_kw[demand]
        if rise_kw > 0 and plan.demand_quarters[demand, site.quarter]:
            site.peak_kw[demand] += rise_kw
            cost += rise_kw * plan.demand_per_kw[demand]
    if cost == 0:
        return
    for bus in world.buses:
        total_kwh += _drawn_kwh(bus, site_id, site)
    if total_kwh == 0:  # they have all drawn elsewhere since
        book(world.day, world.buses[site.last_user], Cost.PEAK.value, cost)
        return
    for bus in world.buses:
        book(world.day, bus, Cost.PEAK.value, cost * _drawn_kwh(bus, site_id, site) / total_kwh)


@inlined
def open_quarter(world: World, site_id: int) -> None:
    """The day is a cycle. So what the site drew 24 hours ago counts towards this quarter's peak and limit."""
    site, number = world.sites[site_id], math.floor(world.day.now_s / QUARTER_S)
    site.quarter, site.quarter_end_s = number % QUARTERS, (number + 1) * QUARTER_S
    site.asked_kwh = site.meter_kwh[site.quarter]
    site.limit_kw = max(world.site_plans[site_id].limit_kw - PER_QUARTER * site.asked_kwh, 0.0)


# The power


@compiled
def draw_power(world: World, bus_id: int, share_kw: float) -> None:
    """Let a bus charge at up to this power, until its goal or its next decision."""
    bus = world.buses[bus_id]
    change_phase(world, bus_id, Phase.CHARGING.value)
    bus.share_kw = share_kw
    goal_kwh, end_s = charging_goal(world, bus)
    end_s = min(end_s, bus.decide_s)
    seconds = charged(world.vehicles[bus.vehicle], share_kw, bus.energy_kwh, end_s - world.day.now_s, goal_kwh)[1]
    schedule(world, bus_id, world.day.now_s + seconds if seconds < end_s - world.day.now_s else end_s)


@inlined
def wanted_kw(world: World, bus: Record) -> float:
    """Under a limit, a bus asks for no more than it can still take at the next review, so that no power lies idle."""
    plan, vehicle = world.site_plans[bus.site], world.vehicles[bus.vehicle]
    # More than it can have by then. Far from the curve's taper, that settles it.
    most_kws = bus.share_kw * (world.day.now_s - bus.since_s) + plan.charger_kw * 2 * REVIEW_S
    most_kwh = bus.energy_kwh + most_kws * (1 / 3600)
    if not plan.is_limited or most_kwh < plan.taper_kwh:
        return float(plan.charger_kw)
    later_kwh = charged(vehicle, plan.charger_kw, energy_now_kwh(world, bus), REVIEW_S, math.inf)[0]
    return float(min(plan.charger_kw, _curve_limit_kw(vehicle, later_kwh)))


@compiled
def share_power(world: World, site_id: int) -> None:
    """Each charging bus takes all that it can use of what the limit leaves."""
    site = world.sites[site_id]
    left_kw, throttled, bus_id = site.limit_kw, False, site.first
    while bus_id != site.first_queueing:
        bus = world.buses[bus_id]
        if bus.phase == Phase.CHARGING:
            share_kw = min(bus.want_kw, left_kw)
            left_kw, throttled = left_kw - share_kw, throttled or share_kw < bus.want_kw
            if share_kw != bus.share_kw:
                draw_power(world, bus_id, share_kw)
        bus_id = bus.behind
    if throttled and not site.throttled:
        schedule_site(world, site_id, world.day.now_s)
    site.throttled = throttled


# The line and the chargers


@inlined
def lacks_chargers(site: Record) -> bool:
    """Whether a bus would still queue once those that now unplug have gone."""
    return bool(site.in_line > site.chargers_up)


@compiled
def join_line(site: Record, buses: Records, bus_id: int) -> None:
    buses[bus_id].ahead, buses[bus_id].behind = site.last, NONE
    if site.last == NONE:
        site.first = bus_id
    else:
        buses[site.last].behind = bus_id
    site.last, site.in_line = bus_id, site.in_line + 1
    if site.first_queueing == NONE:
        site.first_queueing = bus_id


@compiled
def leave_line(site: Record, buses: Records, bus_id: int) -> None:
    ahead, behind = buses[bus_id].ahead, buses[bus_id].behind
    site.in_line -= 1
    if ahead == NONE:
        site.first = behind
    else:
        buses[ahead].behind = behind
    if behind == NONE:
        site.last = ahead
    else:
        buses[behind].ahead = ahead
    if site.first_queueing == bus_id:
        site.first_queueing = behind


@compiled
def unplug(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    leave_line(world.sites[bus.site], world.buses, bus_id)
    change_phase(world, bus_id, Phase.UNPLUGGING.value)
    bus.ready_s = world.day.now_s + world.site_plans[bus.site].unplug_s
    schedule(world, bus_id, bus.ready_s)


@compiled
def count_in_use(world: World, site_id: int, change: int) -> None:
    """Take or free chargers. The minutes that have ended go into `taken` first, each with the most that it used."""
    site, minute = world.sites[site_id], math.floor(world.day.now_s / 60)
    while site.minute < minute:
        site.taken[site.minute % MINUTES] += site.most_in_use
        site.minute, site.most_in_use = site.minute + 1, site.in_use
    site.in_use += change
    on_the_minute = world.day.now_s == 60 * minute
    site.most_in_use = site.in_use if on_the_minute else max(site.most_in_use, site.in_use)


@compiled
def hand_out_chargers(world: World, site_id: int) -> None:
    """Free chargers go to the queue. For each bus that is left without, one that has paused gives up its charger."""
    site = world.sites[site_id]
    while site.first_queueing != NONE and site.in_use < site.chargers_up:
        bus_id = site.first_queueing
        bus = world.buses[bus_id]
        site.first_queueing = bus.behind
        count_in_use(world, site_id, 1)
        world.day.charges += 1
        change_phase(world, bus_id, Phase.PLUGGING.value)
        bus.ready_s = world.day.now_s + world.site_plans[site_id].plug_s
        schedule(world, bus_id, min(bus.ready_s, bus.decide_s))
    while site.paused and lacks_chargers(site):
        bus_id = site.first
        while world.buses[bus_id].phase != Phase.PAUSED:
            bus_id = world.buses[bus_id].behind
        unplug(world, bus_id)


@inlined
def _chargers_up(site: Record, plan: Record, minute: int) -> int:
    """The day is a cycle, so a charger that was in use 24 hours ago is not there, nor while a bus would unplug."""
    taken = 0
    for soon in range(minute, minute + math.ceil(plan.unplug_s / 60) + 1):
        taken = max(taken, site.taken[soon % MINUTES])
    return max(int(plan.chargers_up[minute % MINUTES]) - int(site.failed) - taken, 0)


@inlined
def _next_change_s(site: Record, plan: Record, minute: int) -> float:
    """When the site next gains or loses a charger, or else the end of its quarter hour."""
    minute += 1
    while 60 * minute < site.quarter_end_s and _chargers_up(site, plan, minute) == site.chargers_up:
        minute += 1
    return 60.0 * minute


@inlined
def _take_back_chargers(world: World, site_id: int) -> None:
    """Where a site has too few, those that plugged in last go back to the head of the queue, unless they unplug."""
    site = world.sites[site_id]
    while site.in_line - site.queueing > site.chargers_up:
        bus_id = site.last if site.first_queueing == NONE else world.buses[site.first_queueing].ahead
        site.first_queueing = bus_id
        count_in_use(world, site_id, -1)
        change_phase(world, bus_id, Phase.QUEUEING.value)
        schedule(world, bus_id, world.day.now_s)


@inlined
def review_chargers(world: World, site_id: int) -> float:
    """Follow a change in the chargers that a site can use. Returns when to look again."""
    site, plan, minute = world.sites[site_id], world.site_plans[site_id], math.floor(world.day.now_s / 60)
    count_in_use(world, site_id, 0)
    site.failed, failure_s = count_failed(world, site_id)
    site.chargers_up = _chargers_up(site, plan, minute)
    _take_back_chargers(world, site_id)
    hand_out_chargers(world, site_id)
    return min(_next_change_s(site, plan, minute), failure_s)
