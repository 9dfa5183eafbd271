"""A fresh future for a day in progress: every draw that has yet to play out is made again."""

import math
from typing import Any

from ebus_gym._engine._jit import EntryPoint, compiled, inlined
from ebus_gym._engine._random import FORK, PASSENGERS, Key, future_key, normal_above, stream_key
from ebus_gym.city._books import schedule
from ebus_gym.city._passengers import comes_s, next_passenger
from ebus_gym.city._road import draw_trip
from ebus_gym.city._state import Arrays, Decision, Phase, World, world_of


@compiled
def _at_least(key: Key, median_s: float, sigma: float, least_s: float) -> float:
    """A log-normal time, given that it is no shorter than this."""
    if median_s * sigma < 1e-9:
        return max(median_s, least_s)
    least = min(math.log(least_s / median_s) / sigma, 30.0) if least_s > 0 else -math.inf
    return median_s * math.exp(sigma * normal_above(key, least))


@inlined
def _redraw_bus(world: World, bus_id: int, key: Key) -> None:
    """A bus that is overdue has shown that its link, or the delay of its start, takes at least this long."""
    day, settings, bus = world.day, world.settings, world.buses[bus_id]
    draw_trip(world, bus)
    decides = day.decision != Decision.NONE and day.bus == bus_id
    if bus.phase == Phase.DRIVING:
        link, elapsed_s = world.calls[bus.call - 1], day.now_s - bus.departure_s
        median_s, command_s = link.median_s * math.exp(link.trip_sigma * bus.trip_draw), bus.pace * link.link_s
        bus.traffic_s = _at_least(key, median_s, link.own_sigma, elapsed_s if elapsed_s > command_s else 0.0)
        schedule(world, bus_id, bus.departure_s + max(bus.traffic_s, command_s))
    elif bus.phase == Phase.HOLDING and bus.call == world.legs[bus.leg].first_call and not decides:
        median_s = world.legs[bus.leg].start_delay_s
        delay_s = _at_least(key, median_s, settings.start_delay_sigma, day.now_s - bus.ready_s)
        schedule(world, bus_id, bus.ready_s + delay_s)


@inlined
def _redraw_stop(arrays: Arrays, world: World, stop_id: int) -> None:
    """Its stream starts again from the last bus there. If that one was full, it does so behind the first who waits."""
    stop, windows = world.stops[stop_id], world.windows
    stop.key = stream_key(world.day.draw_seed, PASSENGERS, 0, stop_id)
    if (
        not world.settings.poisson
        or stop.calls_left == 0
        or comes_s(windows[stop.window], stop.mass) <= stop.last_call_s
    ):
        return
    while (
        stop.window > arrays.stop_plans[stop_id].first_window and windows[stop.window - 1].closes_s > stop.last_call_s
    ):
        stop.window -= 1
    window = windows[stop.window]
    if window.opens_s < math.inf:
        stop.mass = window.first_mass + max(stop.last_call_s - window.opens_s, 0.0) / window.s_per_passenger
        next_passenger(windows, world.settings.poisson, stop)


def redraw_futures(arrays: Arrays, seeds: Any) -> None:
    """The consumption that agents have seen stays. Past traffic is forgotten, as much of it is unseen."""
    for row in range(len(seeds)):
        world = world_of(arrays, row)
        salted = future_key(seeds[row])
        world.day.seed, world.day.draw_seed = seeds[row], salted
        for stop_id in range(len(world.stops)):
            _redraw_stop(arrays, world, stop_id)
        for bus_id in range(len(world.buses)):
            _redraw_bus(world, bus_id, stream_key(salted, FORK, 0, bus_id))


REDRAW_FUTURES = EntryPoint(redraw_futures)
