"""What a link takes: time under traffic, and energy."""

import math

from ebus_gym._engine._intrinsics import rarely
from ebus_gym._engine._jit import inlined
from ebus_gym._engine._random import KEY_STEP, TRAFFIC, standard_normal, stream_key
from ebus_gym._engine._records import Record
from ebus_gym.sim._costs import SERVICE, book_to_bus
from ebus_gym.sim._due import has_timetable, link_factor
from ebus_gym.sim._state import World


@inlined
def _next_normal(world: World, bus_id: int) -> float:
    """The draw behind the traffic on the next link that a bus starts."""
    bus = world.buses[bus_id]
    first_key = stream_key(world.day.traffic_seed, TRAFFIC, bus.line, bus_id - world.lines[bus.line].first_bus)
    return standard_normal(first_key + bus.links_driven * KEY_STEP)


@inlined
def draw_traffic(world: World, bus_id: int) -> None:
    """Draw a bus's next link, over its median. Drawing one link ahead keeps the step from waiting for it."""
    world.buses[bus_id].traffic = math.exp(world.day.traffic_sigma * _next_normal(world, bus_id))


@inlined
def _own_traffic(world: World, bus_id: int) -> float:
    """The same draw with the link's own sigma, blended with what the last bus met there (an AR(1) process)."""
    bus, normal = world.buses[bus_id], _next_normal(world, bus_id)
    stop, correlation = world.stops[bus.stop], world.settings.traffic_correlation
    if not math.isnan(stop.last_traffic):
        normal = correlation * stop.last_traffic + math.sqrt(1 - correlation**2) * normal
    stop.last_traffic = normal
    return math.exp(world.day.sigma_factor * world.links[bus.stop].sigma * normal)


@inlined
def traffic_s(world: World, bus_id: int) -> float:
    """The least time that traffic allows on the link that a bus now starts."""
    bus = world.buses[bus_id]
    median_s = world.links[bus.stop].t_min_s * link_factor(world, bus) * world.minutes[world.day.minute].traffic
    varied = world.extended and not world.settings.uniform_traffic
    time_s: float = median_s * (_own_traffic(world, bus_id) if varied else bus.traffic)
    return time_s


@inlined
def _relieve(world: World, bus: Record, link: Record, lacking_kwh: float) -> None:
    """A relief takes a flat bus's place as far as the terminal. It is paid once, and for the energy of each link."""
    day, line = world.day, world.lines[bus.line]
    cost = line.relief_kwh_price * lacking_kwh
    if bus.energy_kwh > 0 or link.is_terminal:  # or else it was flat before this link
        day.stranded += 1
        cost += line.relief_price
    day.relief_cost += cost
    book_to_bus(world, day.bus, SERVICE, cost)


@inlined
def use_energy(world: World, bus: Record) -> None:
    """Pay for the link just driven, and the stop before it. The link under way at the day's start is free."""
    day, line = world.day, world.lines[bus.line]
    if bus.links_driven > 0:
        link = world.links[world.links[bus.stop].previous_stop]
        driven_s = day.now_s - bus.departure_s
        if world.extended and not world.settings.traffic_saves_energy:
            driven_s = bus.command_s
        if has_timetable(world, bus):
            driven_s /= world.calls[bus.call - 1].stretch
        slower_s = min(driven_s * day.per_link_time, link.t_max_s) - link.t_min_s
        used_kwh = day.energy * (link.energy_at_t_min_kwh + link.energy_kwh_per_s * slower_s)
        if world.extended and line.auxiliary_kwh_per_s > 0:
            since_s = bus.departure_s if link.is_terminal else bus.arrival_s
            used_kwh += day.energy * line.auxiliary_kwh_per_s * (day.now_s - since_s)
        if rarely(used_kwh >= bus.energy_kwh):
            _relieve(world, bus, link, used_kwh - bus.energy_kwh)
            used_kwh = bus.energy_kwh
        bus.energy_kwh -= used_kwh
        day.fleet_soc -= used_kwh * line.per_battery
        day.min_soc = min(day.min_soc, bus.energy_kwh * line.per_battery)
