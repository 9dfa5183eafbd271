"""A site hands out its chargers and its power, both in the order of its line."""

import math

from ebus_gym.city.books import book, charged, highest_kw, schedule, schedule_site
from ebus_gym.city.state import NONE, TINY_KWH, Cost, Phase, World
from ebus_gym.engine import Record, Records, compiled, inlined
from ebus_gym.scenario.city import DAY_S, MINUTES, QUARTER_S, QUARTERS

# PART: A site's line: its buses in the order in which they asked for a charger. Those that have one come first.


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


# PART: What buses draw at a site, and what it costs.

PER_QUARTER = 3600 / QUARTER_S
"""From a quarter hour's kWh to its mean kW."""


@inlined
def energy_now_kwh(world: World, bus: Record) -> float:
    """With what a charging bus has drawn since it was last metered."""
    if bus.phase != Phase.CHARGING:
        return float(bus.energy_kwh)
    vehicle, seconds = world.vehicles[bus.vehicle], world.day.now_s - bus.since_s
    return charged(vehicle, bus.share_kw, bus.energy_kwh, seconds, math.inf)[0]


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
    """In the site's present quarter hour."""
    return float(bus.quarter_kwh if bus.quarter_site == site_id and bus.quarter_end_s == site.quarter_end_s else 0.0)


@compiled
def close_quarter(world: World, site_id: int) -> None:
    """A new peak is paid by the buses that drew in its quarter hour, each by its energy."""
    site = world.sites[site_id]
    rise_kw = PER_QUARTER * site.meter_kwh[site.quarter] - site.peak_kw
    if rise_kw <= 0:
        return
    site.peak_kw += rise_kw
    cost, total_kwh = rise_kw * world.site_plans[site_id].peak_per_kw, 0.0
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


# PART: What the fleet must still buy at each site, counted once a quarter hour. Only the observation reads it.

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


# PART: A site hands out its chargers and its power, both in the order of its line.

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
