"""Passengers: coming to stops, boarding and alighting."""

import math

from ebus_gym.sim._clock import demand_integral, minute_at
from ebus_gym.sim._jit import inlined
from ebus_gym.sim._random import KEY_STEP, uniform_pair
from ebus_gym.sim._state import Record, World


@inlined
def gather(world: World, stop_id: int) -> float:
    """Count those who came since the last bus, and add everyone's wait since then to the day's."""
    day, settings, stop = world.day, world.settings, world.stops[stop_id]
    rate = world.links[stop_id].arrivals_per_s * day.demand
    now_s, interval_s = day.now_s, day.now_s - stop.last_arrival_s
    came = wait_s = 0.0
    if not settings.poisson:
        came = rate * (demand_integral(world, now_s) - demand_integral(world, stop.last_arrival_s))
        wait_s = came * interval_s / 2
    elif rate * settings.peak_demand > 1e-12:
        # Candidates come at the peak rate and are thinned to the demand of their minute.
        mean_gap_s = 1 / (rate * settings.peak_demand)
        time_s, key = stop.last_passenger_s, stop.passenger_key
        while True:
            gap, luck = uniform_pair(key)
            next_s = time_s - mean_gap_s * math.log(gap)
            if next_s > now_s:
                break
            time_s, key = next_s, key + KEY_STEP
            if settings.steady_demand or luck * settings.peak_demand < minute_at(world, time_s).demand:
                came += 1
                wait_s += now_s - time_s
        stop.last_passenger_s, stop.passenger_key = time_s, key
    day.passengers += came
    day.passenger_wait_s += wait_s + stop.left_behind * interval_s
    return came


@inlined
def exchange(world: World, bus: Record) -> float:
    """Let passengers off and on. Returns how many boarded."""
    day, stop = world.day, world.stops[bus.stop]
    waiting = gather(world, bus.stop) + stop.left_behind
    staying = bus.load * (1 - world.links[bus.stop].alighting_share)
    boarded: float = min(waiting, max(world.lines[bus.line].capacity - staying, 0.0))
    bus.load = staying + boarded
    stop.left_behind = waiting - boarded
    if day.now_s >= world.settings.warmup_s:
        day.left_behind += stop.left_behind
        day.left_behind_cost += world.settings.left_behind_price * stop.left_behind
    return boarded
