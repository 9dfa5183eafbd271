"""Passengers: coming to stops, boarding and alighting."""

from ebus_gym.sim._clock import demand_integral, minute_at
from ebus_gym.sim._jit import inlined
from ebus_gym.sim._random import KEY_STEP, Key, exponential, uniform_pair
from ebus_gym.sim._state import Record, World


@inlined
def _mean_gap_s(world: World, stop_id: int) -> float:
    """Candidates come at the day's peak rate, and are thinned to the demand of their minute."""
    gap_s: float = 1 / (world.links[stop_id].arrivals_per_s * world.day.demand * world.settings.peak_demand)
    return gap_s


@inlined
def start_passengers(world: World, stop_id: int, key: Key) -> None:
    stop = world.stops[stop_id]
    stop.passenger_key = key
    since_s = max(stop.last_arrival_s, -86400.0)  # bounds the work on a line whose lap takes weeks
    stop.next_passenger_s = since_s + _mean_gap_s(world, stop_id) * exponential(uniform_pair(key)[0])


@inlined
def gather(world: World, stop_id: int) -> float:
    """Count those who came since the last bus, and add everyone's wait since then to the day's."""
    day, settings, stop = world.day, world.settings, world.stops[stop_id]
    now_s, interval_s = day.now_s, day.now_s - stop.last_arrival_s
    came = wait_s = 0.0
    if not settings.poisson:
        rate = world.links[stop_id].arrivals_per_s * day.demand
        came = rate * (demand_integral(world, now_s) - demand_integral(world, stop.last_arrival_s))
        wait_s = came * interval_s / 2
    elif stop.next_passenger_s <= now_s:
        time_s, key, mean_gap_s = stop.next_passenger_s, stop.passenger_key, _mean_gap_s(world, stop_id)
        while time_s <= now_s:
            key += KEY_STEP
            gap, luck = uniform_pair(key)
            if settings.steady_demand or luck * settings.peak_demand < minute_at(world, time_s).demand:
                came += 1
                wait_s += now_s - time_s
            time_s += mean_gap_s * exponential(gap)
        stop.next_passenger_s, stop.passenger_key = time_s, key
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
