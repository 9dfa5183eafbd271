"""A day's beginning and end, and its forks.

Opening a day draws its conditions and puts the buses in place. Closing it pays for what is left unfinished. A *fork*
is a copy of a day in progress with a future of its own: every draw that has yet to play out is made again.
"""

import math
from typing import Any

import numpy as np

from ebus_gym.engine import (
    FORK,
    PASSENGERS,
    SCENARIO,
    EntryPoint,
    Key,
    Record,
    clear_queue,
    compiled,
    future_key,
    inlined,
    normal_above,
    stream_key,
    uniform_pair,
)
from ebus_gym.scenario.terminal import LOST_ARRIVAL_S
from ebus_gym.sim.events import expect_charge, insert_due, is_at_terminal, schedule
from ebus_gym.sim.passengers import gather, gather_for_timetable, start_passengers
from ebus_gym.sim.road import draw_traffic, has_timetable, minute_at
from ebus_gym.sim.state import CHARGING, NO_BUS, NO_TRIP, SERVICE, Arrays, Phase, World, book_to_bus, world_of

# Opening


@inlined
def _draw(seed: Key, index: int, low: float, high: float) -> float:
    return low + (high - low) * uniform_pair(stream_key(seed, SCENARIO, 0, index))[0]


@inlined
def _draw_conditions(day: Record, settings: Record) -> None:
    day.demand = _draw(day.seed, 0, settings.demand_low, settings.demand_high)
    day.link_time = _draw(day.seed, 1, settings.link_time_low, settings.link_time_high)
    day.energy = _draw(day.seed, 2, settings.energy_low, settings.energy_high)
    day.price = _draw(day.seed, 3, settings.price_low, settings.price_high)
    sigma = _draw(day.seed, 4, settings.traffic_sigma_low, settings.traffic_sigma_high)
    power = _draw(day.seed, 5, settings.charger_power_low, settings.charger_power_high)
    day.sigma_factor, day.traffic_sigma = sigma, sigma * settings.traffic_sigma
    day.power_kw = min(power * settings.charger_power_kw, settings.session_limit_kw)
    day.s_per_kwh, day.per_link_time, day.per_energy = 3600 / day.power_kw, 1 / day.link_time, 1 / day.energy


@compiled
def open_day(arrays: Arrays, row: int, seed: Key) -> None:
    """Start a day in one row of the arrays. No event is played yet."""
    arrays.days[row] = arrays.start_day[0]
    world = world_of(arrays, row)
    day = world.day
    day.seed = day.traffic_seed = seed
    _draw_conditions(day, world.settings)
    for charger in world.chargers:
        charger.free_s = 0.0
    for bus_id in range(len(world.unpaid)):
        world.unpaid[bus_id, SERVICE] = world.unpaid[bus_id, CHARGING] = 0.0
    clear_queue(world.queue, len(world.buses))
    for stop_id in range(len(world.stops)):
        world.stops[stop_id] = arrays.start_stops[stop_id]
        line_id = world.links[stop_id].line
        key = stream_key(seed, PASSENGERS, line_id, stop_id - world.lines[line_id].first_stop)
        start_passengers(world, stop_id, key)
    for bus_id in range(len(world.buses)):
        world.buses[bus_id] = arrays.start_buses[bus_id]
        bus = world.buses[bus_id]
        draw_traffic(world, bus_id)
        expect_charge(world, bus)
        if bus.phase == Phase.HOLDING:
            bus.command_s *= day.link_time
        schedule(world, bus_id, bus.event_s)
        insert_due(world, bus_id, day.last_due, np.uint16(NO_BUS))


# Closing


@inlined
def _cost_missed_calls(world: World, line: Record, stop_id: int) -> None:
    """Each call that was due here and not made costs more than making it could have.

    That is its lateness and an hour, the link's energy at the highest price, and with a capacity all who wait.
    """
    day, settings = world.day, world.settings
    waiting = gather_for_timetable(world, stop_id) + world.stops[stop_id].left_behind
    left_behind_cost = settings.left_behind_price * waiting if line.capacity < math.inf else 0.0
    stop, columns = stop_id - line.first_stop, line.stops + 1
    for trip in range(line.trips):
        bus_id, first = line.first_bus + trip % line.buses, line.first_call + trip * columns
        bus, paid = world.buses[bus_id], day.missed_cost
        if bus.call == NO_TRIP:
            continue
        first_unmade = bus.call + (bus.phase != Phase.DRIVING)
        arrival = first + (stop if stop > 0 else line.stops)
        call = world.calls[arrival]
        if arrival >= first_unmade and call.due_s < day.now_s:
            day.missed_cost += call.link_kwh * day.energy * settings.highest_price * day.price
            if call.served:
                day.missed_calls += 1
                day.missed_cost += settings.headway_price * (day.now_s - call.due_s + LOST_ARRIVAL_S)
                day.missed_cost += left_behind_cost
            book_to_bus(world, bus_id, SERVICE, day.missed_cost - paid)


@inlined
def _cost_missed_arrivals(world: World, line: Record, stop_id: int, came: float) -> None:
    """A stop on a headway line is due an arrival in every headway. The line's buses share the cost of those it lacks.

    With a capacity, each also pays for all whom a bus has left there, or who have waited longer than a headway.
    """
    day, stop = world.day, world.stops[stop_id]
    missed = max(math.ceil((day.now_s - stop.due_s) * line.per_headway - 1e-9), 0)
    price = line.missed_price
    if line.capacity < math.inf:
        overdue_share = 1 - line.headway_s / max(day.now_s - stop.last_arrival_s, line.headway_s)
        price += world.settings.left_behind_price * (stop.left_behind + came * overdue_share)
    day.missed_arrivals += missed
    day.missed_cost += missed * price
    for bus_id in range(line.first_bus, line.first_bus + line.buses):
        book_to_bus(world, bus_id, SERVICE, missed * price * line.per_bus)


@inlined
def _shortfall_s(world: World, bus: Record) -> float:
    """The charge that a bus set out without on its last lap. At the terminal: what it has put off by holding."""
    if bus.phase == Phase.BEFORE_CHARGE:
        return float(min(bus.charge_s, world.day.now_s - bus.arrival_s))
    return float(bus.charge_s) if bus.phase == Phase.DRIVING or not is_at_terminal(world, bus) else 0.0


@compiled
def close_day(world: World) -> None:
    """Account for what is unfinished: overdue stops, waiting passengers, buses at the terminal and empty batteries."""
    day = world.day
    for stop_id in range(len(world.stops)):
        line = world.lines[world.links[stop_id].line]
        if line.timetabled:
            _cost_missed_calls(world, line, stop_id)
        else:
            came = gather(world, stop_id)
            if line.pays_for_withholding:
                _cost_missed_arrivals(world, line, stop_id, came)
            due_s = world.stops[stop_id].last_arrival_s + line.headway_s
            cost = world.settings.headway_price * max(day.now_s - due_s, 0.0)
            day.service_cost += cost
            book_to_bus(world, world.stops[stop_id].next_to_arrive, SERVICE, cost)
    for bus_id in range(len(world.buses)):
        bus = world.buses[bus_id]
        lacking_kwh = world.lines[bus.line].battery_kwh - bus.energy_kwh
        day.overnight_kwh += lacking_kwh
        book_to_bus(world, bus_id, CHARGING, lacking_kwh * world.settings.overnight_price * day.price)
        shortfall_cost = world.lines[bus.line].shortfall_price * _shortfall_s(world, bus) / day.s_per_kwh
        day.shortfall_cost += shortfall_cost
        book_to_bus(world, bus_id, CHARGING, shortfall_cost)
        if bus.phase != Phase.DRIVING and bus.phase != Phase.OFF_DUTY and is_at_terminal(world, bus) and bus.laps > 0:
            day.terminal_s += day.now_s - bus.arrival_s
    day.service_cost += day.missed_cost
    day.energy_cost += day.overnight_kwh * world.settings.overnight_price * day.price
    day.over = True


# Forking


@inlined
def _redraw_link(world: World, bus_id: int, key: Key) -> None:
    """A bus that is overdue, with nobody in its way, has shown that its link takes at least this long."""
    day, bus = world.day, world.buses[bus_id]
    link_id = world.links[bus.stop].previous_stop
    link, stop, elapsed_s = world.links[link_id], world.stops[link_id], day.now_s - bus.departure_s
    stretch = world.calls[bus.call - 1].stretch if has_timetable(world, bus) else 1.0
    median_s = link.t_min_s * day.link_time * stretch * minute_at(world, bus.departure_s).traffic
    sigma, correlation = day.sigma_factor * link.sigma, world.settings.traffic_correlation
    mean, spread = 0.0, 1.0
    if not math.isnan(stop.last_traffic):
        mean, spread = correlation * stop.last_traffic, math.sqrt(1 - correlation**2)
    ahead_just_came = bus.ahead != bus_id and world.buses[bus.ahead].arrival_s == day.now_s
    unhindered = world.stops[bus.stop].next_to_arrive == bus_id and not ahead_just_came
    least = -math.inf
    if unhindered and day.now_s > bus.departure_s + bus.command_s and sigma * spread * median_s > 1e-9:
        least = min((math.log(elapsed_s / median_s) / sigma - mean) / spread, 30.0)
    normal = mean + spread * normal_above(key, least)
    stop.last_traffic, bus.blocked = normal, False
    schedule(world, bus_id, max(bus.departure_s + max(bus.command_s, median_s * math.exp(sigma * normal)), day.now_s))


def redraw_futures(arrays: Arrays, seeds: Any) -> None:
    """Give each row a future from its seed.

    The day's conditions stay, as agents can see them. Past traffic is forgotten, as much of it is unseen.
    """
    for row in range(len(seeds)):
        world = world_of(arrays, row)
        salted = future_key(seeds[row])
        world.day.seed, world.day.traffic_seed = seeds[row], salted
        for stop_id in range(len(world.stops)):
            world.stops[stop_id].last_traffic = math.nan
            start_passengers(world, stop_id, stream_key(salted, PASSENGERS, 0, stop_id))
        for bus_id in range(len(world.buses)):
            bus = world.buses[bus_id]
            draw_traffic(world, bus_id)
            if bus.phase == Phase.DRIVING and bus.links_driven > 0:
                _redraw_link(world, bus_id, stream_key(salted, FORK, 0, bus_id))


REDRAW_FUTURES = EntryPoint(redraw_futures)
