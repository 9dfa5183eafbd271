"""A site hands out its chargers and its power, both in the order of its line."""

import math

from ebus_gym._engine._jit import compiled, inlined
from ebus_gym._engine._records import Record
from ebus_gym.city._books import charged, highest_kw, schedule, schedule_site
from ebus_gym.city._line import lacks_chargers, leave_line
from ebus_gym.city._meter import change_phase, close_quarter, energy_now_kwh, open_quarter
from ebus_gym.city._state import NONE, Phase, World
from ebus_gym.city._survey import survey
from ebus_gym.scenario._city._schema import DAY_S
from ebus_gym.scenario._city._tariff import MINUTES

REVIEW_S = 5
"""How often a site shares its power anew while its limit holds a bus back."""


@inlined
def full_kwh(world: World, bus: Record) -> float:
    """The day is a cycle, so the night fills a battery only as far as the day began."""
    vehicle = world.vehicles[bus.vehicle]
    return float(vehicle.start_kwh if world.legs[bus.leg].is_last else vehicle.battery_kwh)


@inlined
def charging_goal(world: World, bus: Record) -> tuple[float, float]:
    """For a bus on a charger: the energy that it now charges to, and until when at most."""
    if world.day.now_s < bus.least_until_s:
        return full_kwh(world, bus), bus.least_until_s
    if world.day.now_s < bus.until_s:
        return bus.target_kwh, bus.until_s
    return bus.floor_kwh, bus.due_out_s - world.site_plans[bus.site].unplug_s + world.settings.max_reserve_wait_s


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


@compiled
def wanted_kw(world: World, bus: Record) -> float:
    """Under a limit, a bus asks for no more than it can still take at the next review, so that no power lies idle."""
    plan, vehicle = world.site_plans[bus.site], world.vehicles[bus.vehicle]
    if not plan.is_limited:
        return float(plan.charger_kw)
    later_kwh = charged(vehicle, plan.charger_kw, energy_now_kwh(world, bus), REVIEW_S, math.inf)[0]
    return float(min(plan.charger_kw, highest_kw(vehicle, later_kwh)))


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
    return max(int(plan.chargers_up[minute % MINUTES]) - taken, 0)


@inlined
def _next_change_s(site: Record, plan: Record, minute: int) -> float:
    """When the site next gains or loses a charger, or else the end of its quarter hour."""
    minute += 1
    while 60 * minute < site.quarter_end_s and _chargers_up(site, plan, minute) == site.chargers_up:
        minute += 1
    return 60.0 * minute


@inlined
def _take_back_chargers(world: World, site_id: int) -> None:
    """Where it has too few, those that plugged in last go back to the head of the queue. One that unplugs goes on."""
    site = world.sites[site_id]
    while site.in_line - site.queueing > site.chargers_up:
        bus_id = site.last if site.first_queueing == NONE else world.buses[site.first_queueing].ahead
        site.first_queueing = bus_id
        count_in_use(world, site_id, -1)
        change_phase(world, bus_id, Phase.QUEUEING.value)
        schedule(world, bus_id, world.day.now_s)


@compiled
def review_site(world: World, site_id: int) -> None:
    """A site's event. It comes each quarter hour, as its chargers change, and often while it holds a bus back."""
    site, plan, minute = world.sites[site_id], world.site_plans[site_id], math.floor(world.day.now_s / 60)
    bus_id, ends_quarter = site.first, world.day.now_s >= site.quarter_end_s
    while bus_id != site.first_queueing:
        bus = world.buses[bus_id]
        if bus.phase == Phase.CHARGING:
            if ends_quarter:
                change_phase(world, bus_id, Phase.CHARGING.value)
            bus.want_kw = wanted_kw(world, bus)
        bus_id = bus.behind
    if ends_quarter:
        close_quarter(world, site_id)
        open_quarter(world, site_id)
        if site_id == 0:
            survey(world)
    next_s = site.quarter_end_s
    if plan.has_outages or next_s + plan.unplug_s > world.settings.start_s + DAY_S:
        count_in_use(world, site_id, 0)
        site.chargers_up = _chargers_up(site, plan, minute)
        _take_back_chargers(world, site_id)
        hand_out_chargers(world, site_id)
        next_s = _next_change_s(site, plan, minute)
    if plan.is_limited:
        share_power(world, site_id)
    if site.throttled:
        next_s = REVIEW_S * (math.floor(world.day.now_s / REVIEW_S) + 1)
    schedule_site(world, site_id, next_s)
