"""A bus on the road: the time of day, when the bus is due, and what a link takes in time and energy."""

import math

import numpy as np

from ebus_gym.engine import (
    KEY_STEP,
    TRAFFIC,
    Record,
    inlined,
    rarely,
    standard_normal,
    stream_key,
    unpredictable_choice,
)
from ebus_gym.sim.state import NOBODY, SERVICE, World, book_to_bus

_PER_MINUTE = (1 + 1e-15) / 60  # rounded up, so that a whole minute never falls in the one before

# The time of day


@inlined
def _minute_index(world: World, time_s: float) -> np.uint32:
    return np.uint32(min(max(int(time_s * _PER_MINUTE), 0), len(world.minutes) - 1))


@inlined
def minute_at(world: World, time_s: float) -> Record:
    """The first minute also stands for earlier times, and the last for later ones."""
    return world.minutes[_minute_index(world, time_s)]


@inlined
def price_integral(world: World, time_s: float) -> float:
    index = _minute_index(world, time_s)
    minute = world.minutes[index]
    integral: float = minute.price_integral + minute.price * (time_s - 60 * index)
    return integral


@inlined
def demand_integral(world: World, time_s: float) -> float:
    index = _minute_index(world, time_s)
    minute = world.minutes[index]
    integral: float = minute.demand_integral + minute.demand * (time_s - 60 * index)
    return integral


@inlined
def set_time(world: World, time_s: float) -> None:
    """Move the clock, and what follows from it."""
    day = world.day
    day.now_s, day.minute = time_s, _minute_index(world, time_s)
    day.pace = day.link_time * world.minutes[day.minute].pace


@inlined
def target_soc(world: World, line: Record, time_s: float) -> float:
    """The paper's charge target σ̄(t). It falls steadily, and reaches the minimum one lead time before the day's end."""
    settings = world.settings
    left = (settings.day_s - settings.target_lead_s - time_s) * settings.per_day
    soc: float = line.min_soc + left * (1 - line.min_soc)
    return soc


# When a bus is due: on a headway line one headway after the bus ahead, and else when its timetable says


@inlined
def has_timetable(world: World, bus: Record) -> bool:
    result: bool = world.extended and bus.call != NOBODY
    return result


@inlined
def due_out_s(world: World, bus: Record) -> float:
    """When a bus is due to leave the stop that it is at."""
    if has_timetable(world, bus):
        call = world.calls[bus.call]
        timetabled_s: float = max(call.due_s, call.leave_s)
        return timetabled_s
    due_s: float = world.stops[bus.stop].last_departure_s + world.lines[bus.line].headway_s
    return due_s


@inlined
def due_next_s(world: World, bus_id: int) -> float:
    """When it is due at the next stop. A bus ahead that still drives there counts with its commanded arrival."""
    bus = world.buses[bus_id]
    if has_timetable(world, bus):
        timetabled_s: float = world.calls[bus.call + 1].due_s
        return timetabled_s
    next_stop, ahead = world.stops[world.links[bus.stop].next_stop], world.buses[bus.ahead]
    arrived = next_stop.next_to_arrive == bus_id
    ahead_s = unpredictable_choice(arrived, next_stop.last_arrival_s, ahead.departure_s + ahead.command_s)
    due_s: float = ahead_s + world.lines[bus.line].headway_s
    return due_s


@inlined
def target_now(world: World, bus: Record) -> float:
    """The state of charge that a bus should have by now."""
    if has_timetable(world, bus):
        soc: float = world.calls[bus.call].target_soc
        return soc
    return target_soc(world, world.lines[bus.line], world.day.now_s)


@inlined
def target_on_return(world: World, bus: Record) -> float:
    """The state of charge that a bus should have when it next leaves the terminal."""
    if has_timetable(world, bus):
        soc: float = world.calls[world.calls[world.calls[bus.call].back].following].target_soc
        return soc
    return target_soc(world, world.lines[bus.line], bus.due_s)


@inlined
def expected_return_s(world: World, bus: Record, departure_s: float) -> float:
    """When a bus that leaves its stop at `departure_s` can be expected at the terminal."""
    if has_timetable(world, bus):
        call = world.calls[bus.call]
        timetabled_s: float = world.calls[call.back].due_s + max(departure_s - call.latest_s, 0.0)
        return timetabled_s
    return_s: float = departure_s + world.links[bus.stop].s_to_terminal * world.day.pace
    return return_s


# A link's time and energy


@inlined
def _link_factor(world: World, bus: Record) -> float:
    """The factor on the times of the link that leaves a bus's stop: the day's, times its trip's."""
    factor: float = world.day.link_time
    if has_timetable(world, bus):
        factor *= world.calls[bus.call].stretch
    return factor


@inlined
def link_bounds_s(world: World, bus: Record) -> tuple[float, float]:
    """The shortest and the longest time that can be commanded for the link that leaves a bus's stop."""
    link, factor = world.links[bus.stop], _link_factor(world, bus)
    return link.t_min_s * factor, link.t_max_s * factor


@inlined
def _next_normal(world: World, bus_id: int) -> float:
    """The draw behind the traffic on the next link that a bus starts."""
    bus = world.buses[bus_id]
    first_key = stream_key(world.day.traffic_seed, TRAFFIC, bus.line, bus_id - world.lines[bus.line].first_bus)
    return standard_normal(first_key + bus.links_driven * KEY_STEP)


@inlined
def draw_traffic(world: World, bus_id: int) -> None:
    """Draw the traffic on a bus's next link. Drawing one link ahead keeps the step from waiting for it."""
    world.buses[bus_id].traffic = math.exp(world.day.traffic_sigma * _next_normal(world, bus_id))


@inlined
def _own_traffic(world: World, bus_id: int) -> float:
    """That draw with the link's own sigma, blended with what the last bus met there (an AR(1) process)."""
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
    median_s = world.links[bus.stop].t_min_s * _link_factor(world, bus) * world.minutes[world.day.minute].traffic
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
