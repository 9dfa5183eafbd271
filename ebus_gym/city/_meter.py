"""What buses draw at a site, and what it costs."""

import math

from ebus_gym._engine._jit import compiled, inlined
from ebus_gym._engine._records import Record
from ebus_gym.city._books import book, charged
from ebus_gym.city._state import Cost, Phase, World
from ebus_gym.scenario._city._schema import QUARTER_S, QUARTERS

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
