"""Passengers: coming to stops, boarding and alighting.

Each stop has one stream of draws, so its passengers come at the same times whatever the buses do. The stream gives
*candidates* at the day's highest rate, and each of those comes with a chance that follows the demand of its minute.
They are counted only as a bus *gathers* them.
"""

from ebus_gym.engine import KEY_STEP, Key, Record, compiled, exponential, inlined, rarely, uniform_pair
from ebus_gym.sim.road import demand_integral, minute_at
from ebus_gym.sim.state import SERVICE, World, book_to_bus


@inlined
def _mean_gap_s(world: World, stop_id: int) -> float:
    """The mean time between two candidates at a stop."""
    gap_s: float = 1 / (world.links[stop_id].arrivals_per_s * world.day.demand * world.settings.peak_demand)
    return gap_s


@inlined
def _last_boarding_s(world: World, stop_id: int) -> float:
    """On a timetable, the terminal's passengers board as a bus leaves. Elsewhere they do as it arrives."""
    stop, link = world.stops[stop_id], world.links[stop_id]
    time_s: float = (
        stop.last_departure_s if link.is_terminal and world.lines[link.line].timetabled else stop.last_arrival_s
    )
    return time_s


@inlined
def start_passengers(world: World, stop_id: int, key: Key) -> None:
    """Begin a stop's stream with this key, from when a bus last took passengers on there."""
    stop = world.stops[stop_id]
    stop.passenger_key = key
    since_s = max(_last_boarding_s(world, stop_id), -86400.0)  # bounds the work on a line whose lap takes weeks
    stop.next_passenger_s = since_s + _mean_gap_s(world, stop_id) * exponential(key)


@inlined
def _next_draw(key: Key, mean_gap_s: float) -> tuple[float, float]:
    """The time from a candidate to the next, and the draw that decides whether it comes."""
    return mean_gap_s * exponential(key + KEY_STEP), uniform_pair(key + KEY_STEP)[1]


@inlined
def _newcomers(world: World, stop_id: int, from_s: float, until_s: float) -> tuple[float, float]:
    """How many came in this time, and their wait until now. Each call takes up where the last one stopped."""
    day, settings, stop = world.day, world.settings, world.stops[stop_id]
    came = wait_s = 0.0
    if rarely(not settings.poisson):
        rate = world.links[stop_id].arrivals_per_s * day.demand
        came = rate * (demand_integral(world, until_s) - demand_integral(world, from_s))
        wait_s = came * ((until_s - from_s) / 2 + (day.now_s - until_s))
    elif stop.next_passenger_s <= until_s:
        time_s, key, mean_gap_s = stop.next_passenger_s, stop.passenger_key, _mean_gap_s(world, stop_id)
        now_s = day.now_s
        gap_s, luck = _next_draw(key, mean_gap_s)  # one ahead, so that the loop knows early when to stop
        while time_s <= until_s:
            if settings.steady_demand or luck * settings.peak_demand < minute_at(world, time_s).demand:
                came += 1
                wait_s += now_s - time_s
            time_s, key = time_s + gap_s, key + KEY_STEP
            gap_s, luck = _next_draw(key, mean_gap_s)
        stop.next_passenger_s, stop.passenger_key = time_s, key
    return came, wait_s


@inlined
def _count(world: World, stop_id: int, since_s: float, came: float, wait_s: float) -> None:
    world.day.passengers += came
    world.day.passenger_wait_s += wait_s + world.stops[stop_id].left_behind * (world.day.now_s - since_s)


@inlined
def gather(world: World, stop_id: int) -> float:
    """Count those who came since the last bus, and add everyone's wait since then to the day's."""
    since_s = world.stops[stop_id].last_arrival_s
    came, wait_s = _newcomers(world, stop_id, since_s, world.day.now_s)
    _count(world, stop_id, since_s, came, wait_s)
    return came


@inlined
def _call_at(line: Record, stop_id: int, trip: int) -> int:
    index: int = line.first_call + trip * (line.stops + 1) + stop_id - line.first_stop
    return index


@inlined
def _first_open_trip(world: World, line: Record, stop_id: int, time_s: float) -> int:
    """The first trip for which passengers still come to this stop after `time_s`."""
    low, high = 0, int(line.trips)
    while low < high:
        middle = (low + high) // 2
        if world.calls[_call_at(line, stop_id, middle)].closes_s > time_s:
            high = middle
        else:
            low = middle + 1
    return low


@compiled
def gather_for_timetable(world: World, stop_id: int) -> float:
    """`gather` where passengers come only shortly before a bus is due."""
    line, since_s, now_s = world.lines[world.links[stop_id].line], _last_boarding_s(world, stop_id), world.day.now_s
    came = wait_s = 0.0
    for trip in range(_first_open_trip(world, line, stop_id, since_s), line.trips):
        call = world.calls[_call_at(line, stop_id, trip)]
        if call.opens_s >= now_s:
            break
        from_s = max(call.opens_s, since_s)
        _newcomers(world, stop_id, since_s, from_s)  # these draws fall in a gap of the service, and stay at home
        more, more_wait_s = _newcomers(world, stop_id, from_s, min(call.closes_s, now_s))
        came, wait_s = came + more, wait_s + more_wait_s
    _count(world, stop_id, since_s, came, wait_s)
    return came


@inlined
def alight(world: World, bus: Record) -> None:
    bus.load *= 1 - world.links[bus.stop].alighting_share


@inlined
def board(world: World, bus: Record, came: float) -> float:
    """Take on those who `came` and those left by the last bus, as far as they fit. Returns how many boarded."""
    day, stop = world.day, world.stops[bus.stop]
    waiting = came + stop.left_behind
    boarded: float = min(waiting, max(world.lines[bus.line].capacity - bus.load, 0.0))
    bus.load += boarded
    stop.left_behind = waiting - boarded
    if day.now_s >= world.settings.warmup_s:
        day.left_behind += stop.left_behind
        cost = world.settings.left_behind_price * stop.left_behind
        day.left_behind_cost += cost
        book_to_bus(world, day.bus, SERVICE, cost)
    return boarded
