"""Passengers. Each stop's are one stream of draws, so they come at the same times whatever the buses do."""

import math

from ebus_gym.city.books import book
from ebus_gym.city.state import NONE, Cost, World
from ebus_gym.engine import KEY_STEP, Record, Records, compiled, exponential, inlined


@compiled
def _following(windows: Records, poisson: bool, key: int, mass: float, window: int) -> tuple[float, int]:
    """The mass and the window of the next passenger. A stop's last window never opens, and holds all the rest."""
    mass += exponential(key) if poisson else 1.0
    while mass >= windows[window].last_mass:
        window += 1
    return mass, window


@inlined
def next_passenger(windows: Records, poisson: bool, stop: Record) -> None:
    stop.key += KEY_STEP
    stop.mass, stop.window = _following(windows, poisson, stop.key, stop.mass, stop.window)


@inlined
def comes_s(window: Record, mass: float) -> float:
    time_s: float = window.opens_s + (mass - window.first_mass) * window.s_per_passenger
    return time_s


@compiled
def _count_waiting(windows: Records, poisson: bool, stop: Record, now_s: float) -> int:
    key, mass, window, count = stop.key, stop.mass, stop.window, 0
    while comes_s(windows[window], mass) <= now_s:
        key, count = key + KEY_STEP, count + 1
        mass, window = _following(windows, poisson, key, mass, window)
    return count


@inlined
def pay_riding(world: World, bus: Record, due_s: float) -> None:
    """Those on board lose the time by which the bus falls behind its timetable, and win back what it makes up."""
    bus.delay_s = world.day.now_s - due_s
    late_s = max(bus.delay_s, 0.0)
    book(world.day, bus, Cost.RIDING.value, world.settings.riding_per_s * bus.load * (late_s - bus.paid_late_s))
    bus.paid_late_s = late_s


@compiled
def board(world: World, bus: Record, leaving: bool) -> int:
    """Take on those who have come, in order, while there is room. Returns their number.

    Each one's wait is booked to the bus that they came for, as that one was late, early or full.
    """
    day, settings, call = world.day, world.settings, world.calls[bus.call]
    pay_riding(world, bus, call.due_s)
    if call.stop == NONE:
        return 0
    stop, capacity, boarded = world.stops[call.stop], world.vehicles[bus.vehicle].capacity, 0
    stop.calls_left -= leaving
    while True:
        window = world.windows[stop.window]
        came_s, extra_s = comes_s(window, stop.mass), max(day.now_s - window.due_s, 0.0)
        if came_s <= day.now_s and extra_s < settings.give_up_s and bus.load + 1 <= capacity + 1e-9:
            boarded, bus.load = boarded + 1, bus.load + 1
            day.passenger_wait_s += day.now_s - came_s
        elif extra_s >= settings.give_up_s or (stop.calls_left == 0 and came_s < math.inf):
            extra_s = settings.give_up_s
            day.gave_up += 1
        else:
            break
        book(day, world.buses[window.bus], Cost.WAITING.value, settings.waiting_per_s * extra_s)
        next_passenger(world.windows, settings.poisson, stop)
    left_behind = _count_waiting(world.windows, settings.poisson, stop, day.now_s) if leaving else 0
    day.passengers, day.left_behind = day.passengers + boarded, day.left_behind + left_behind
    stop.last_call_s = day.now_s
    if leaving:
        stop.last_delay_s = bus.delay_s
    if len(world.visits):
        world.visits[bus.call].boarded += boarded
        world.visits[bus.call].left_behind = left_behind
    return boarded
