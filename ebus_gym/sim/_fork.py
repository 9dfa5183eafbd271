"""A fresh future for a day in progress: every draw that has yet to play out is made again."""

import math
from typing import Any

from ebus_gym._engine._jit import EntryPoint, inlined
from ebus_gym._engine._random import FORK, PASSENGERS, Key, future_key, normal_above, stream_key
from ebus_gym.sim._clock import minute_at
from ebus_gym.sim._due import has_timetable
from ebus_gym.sim._order import schedule
from ebus_gym.sim._passengers import start_passengers
from ebus_gym.sim._road import draw_traffic
from ebus_gym.sim._state import Arrays, Phase, World, world_of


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
    """The day's conditions, which agents can see, stay. Past traffic is forgotten, as much of it is unseen."""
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
