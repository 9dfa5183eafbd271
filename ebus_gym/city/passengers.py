"""Passengers: coming to stops, boarding, giving up, and what their waits and delays cost.

Those who come for one call do so within its *window*. A stop's *tally* adds up how many are expected, window after
window. Each passenger comes once the tally has grown by an exponential draw with a mean of 1, which makes a Poisson
process. A stop has one stream of those draws, so its passengers come at the same times whatever the buses do.
"""

import math

from ebus_gym.city.state import NONE, Cost, World, book, worker_of
from ebus_gym.engine import KEY_STEP, Record, Records, exponential, inlined


@inlined
def _following(windows: Records, poisson: bool, key: int, tally: float, window: int) -> tuple[float, int]:
    """The tally and the window of the next passenger. A stop's last window never opens, and holds all the rest."""
    tally += exponential(key) if poisson else 1.0
    while tally >= windows[window].last_tally:
        window += 1
    return tally, window


@inlined
def next_passenger(windows: Records, poisson: bool, stop: Record) -> None:
    """Move a stop on to the passenger after its next one."""
    stop.key += KEY_STEP
    stop.tally, stop.window = _following(windows, poisson, stop.key, stop.tally, stop.window)


@inlined
def comes_s(window: Record, tally: float) -> float:
    """When the passenger with this tally comes."""
    time_s: float = window.opens_s + (tally - window.first_tally) * window.s_per_passenger
    return time_s


@inlined
def _count_waiting(windows: Records, poisson: bool, stop: Record, now_s: float) -> int:
    key, tally, window, count = stop.key, stop.tally, stop.window, 0
    while comes_s(windows[window], tally) <= now_s:
        key, count = key + KEY_STEP, count + 1
        tally, window = _following(windows, poisson, key, tally, window)
    return count


@inlined
def pay_riding(world: World, bus: Record, due_s: float) -> None:
    """Those on board lose the time by which the bus falls behind its timetable, and win back what it makes up."""
    bus.delay_s = world.day.now_s - due_s
    late_s = max(bus.delay_s, 0.0)
    book(world.day, bus, Cost.RIDING.value, world.settings.riding_per_s * bus.load * (late_s - bus.paid_late_s))
    bus.paid_late_s = late_s


@inlined
def board(world: World, bus: Record, leaving: bool) -> int:
    """Take on those who have come, in order, while there is room. Returns their number.

    Each one's wait is booked to the bus on the duty that they came for, as that one was late, early or full. A bus
    boards twice at a timepoint, and is `leaving` only the second time.
    """
    day, settings, call = world.day, world.settings, world.calls[bus.call]
    pay_riding(world, bus, call.due_s)
    if call.stop == NONE:
        return 0
    stop, capacity, boarded = world.stops[call.stop], world.vehicles[bus.vehicle].capacity, 0
    stop.calls_left -= leaving
    while True:
        window = world.windows[stop.window]
        came_s, extra_s = comes_s(window, stop.tally), max(day.now_s - window.due_s, 0.0)
        if came_s <= day.now_s and extra_s < settings.give_up_s and bus.load + 1 <= capacity + 1e-9:
            boarded, bus.load = boarded + 1, bus.load + 1
            day.passenger_wait_s += day.now_s - came_s
        elif extra_s >= settings.give_up_s or (stop.calls_left == 0 and came_s < math.inf):
            extra_s = settings.give_up_s
            day.gave_up += 1
        else:
            break
        book(day, world.buses[worker_of(world, window.bus)], Cost.WAITING.value, settings.waiting_per_s * extra_s)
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
