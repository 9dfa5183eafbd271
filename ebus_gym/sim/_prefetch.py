"""A large batch outgrows the processor's cache, so the kernel fetches a row's records before it needs them.

Nothing here changes a result. Some functions read records too, so they belong after the one that fetches those.
"""

import numpy as np

from ebus_gym._engine._intrinsics import CACHE_LINE, prefetch
from ebus_gym._engine._jit import inlined
from ebus_gym._engine._queue import QUEUE_NODE, leaf_of
from ebus_gym._engine._records import Record
from ebus_gym.sim._state import BUS, DAY, LEAST_QUEUE_LEVELS, LINK, STOP, World

_DAY, _BUS, _LINK, _TWO_STOPS = DAY.itemsize, BUS.itemsize, LINK.itemsize, 2 * STOP.itemsize
_STOP, _SMALL_QUEUE = STOP.itemsize, (2 << LEAST_QUEUE_LEVELS) * QUEUE_NODE.itemsize


@inlined
def _bus(world: World, bus_id: int) -> Record:
    """Any bus stands in for a missing one."""
    return world.buses[min(np.uint64(bus_id), np.uint64(len(world.buses) - 1))]


@inlined
def fetch_day(world: World) -> None:
    prefetch(world.day, _DAY)


@inlined
def fetch_small_fleet(world: World) -> None:
    """So few buses are cheaper to fetch all at once than to pick from."""
    prefetch(world.chargers[0], 1)
    prefetch(world.queue[0], _SMALL_QUEUE)
    for bus_id in range(len(world.buses)):
        prefetch(world.buses[bus_id], _BUS)


@inlined
def fetch_likely_stops(world: World) -> None:
    """That of the deciding bus, and those of its rivals in the queue, one of which has the next event."""
    prefetch(world.stops[world.buses[world.day.bus].stop], _STOP)
    node = leaf_of(world.queue_levels, world.day.bus)
    for _ in range(world.queue_levels):
        prefetch(world.stops[_bus(world, world.queue[node ^ np.uint64(1)].bus).stop], _TWO_STOPS)
        node >>= np.uint64(1)


@inlined
def fetch_bus(world: World, bus_id: int) -> None:
    prefetch(_bus(world, bus_id), _BUS)


@inlined
def fetch_for_command(world: World, bus_id: int) -> None:
    """A bus's link and its two stops, the bus behind, and its way through the queue."""
    bus, node = _bus(world, bus_id), leaf_of(world.queue_levels, bus_id)
    prefetch(world.stops[bus.stop], _TWO_STOPS)
    prefetch(world.links[bus.stop], _LINK)
    prefetch(world.buses[bus.behind], CACHE_LINE)
    for _ in range(world.queue_levels):
        prefetch(world.queue[node], 1)
        node >>= np.uint64(1)


@inlined
def fetch_due_neighbours(world: World, bus_id: int, places: int) -> None:
    """The buses that are due at the terminal so many places before and after this one."""
    before = after = _bus(world, bus_id)
    for _ in range(places):
        before, after = _bus(world, before.due_before), _bus(world, after.due_after)
    prefetch(before, CACHE_LINE)
    prefetch(after, CACHE_LINE)


@inlined
def fetch_for_observation(world: World) -> None:
    prefetch(world.buses[world.buses[world.day.bus].ahead], CACHE_LINE)
    prefetch(world.buses[world.day.first_due], CACHE_LINE)
    prefetch(world.chargers[0], 1)
    prefetch(world.chargers[len(world.chargers) - 1], 1)


@inlined
def fetch_due_bus(world: World, place: int) -> None:
    """Counted from 0 in the list of buses that are due at the terminal."""
    bus = world.buses[world.day.first_due]
    for _ in range(place):
        bus = _bus(world, bus.due_after)
    prefetch(bus, CACHE_LINE)
