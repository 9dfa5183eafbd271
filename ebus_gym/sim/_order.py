"""Two orders of the fleet, kept without scanning it: by next event, and by when each is due at the terminal."""

from typing import Any

import numpy as np

from ebus_gym.sim._intrinsics import unpredictable_choice
from ebus_gym.sim._jit import inlined
from ebus_gym.sim._state import NOBODY, World


@inlined
def schedule(world: World, bus_id: int, time_s: float) -> None:
    """Set a bus's next event. The queue is a tournament tree whose root, node 1, holds the earliest."""
    queue = world.queue
    world.buses[bus_id].event_s = time_s
    node, winner, one = np.uint64(len(queue) // 2 + bus_id), np.uint32(bus_id), np.uint64(1)
    queue[node].time_s, queue[node].bus = time_s, winner
    while node > one:
        rival_s, rival = queue[node ^ one].time_s, queue[node ^ one].bus
        loses = (rival_s < time_s) | ((rival_s == time_s) & (rival < winner))
        winner = unpredictable_choice(loses, rival, winner)
        time_s = min(time_s, rival_s)
        node >>= one
        queue[node].time_s, queue[node].bus = time_s, winner


@inlined
def _join(world: World, before: int, after: int) -> None:
    if before == NOBODY:
        world.day.first_due = after
    else:
        world.buses[before].due_after = after
    if after == NOBODY:
        world.day.last_due = before
    else:
        world.buses[after].due_before = before


@inlined
def insert_due(world: World, bus_id: int, before: int, after: Any) -> None:
    """Link a bus into the due list, searching outwards from between `before` and `after`."""
    buses, due_s = world.buses, world.buses[bus_id].due_s
    while before != NOBODY and buses[before].due_s > due_s:
        before, after = buses[before].due_before, before
    while after != NOBODY and buses[after].due_s < due_s:
        before, after = after, buses[after].due_after
    _join(world, before, bus_id)
    _join(world, bus_id, after)


@inlined
def set_due(world: World, bus_id: int, due_s: float) -> None:
    """Revise when a bus is expected at the terminal. It is an estimate: no draw goes into it."""
    bus = world.buses[bus_id]
    bus.due_s, before, after = due_s, bus.due_before, bus.due_after
    overtakes = before != NOBODY and world.buses[before].due_s > due_s
    if overtakes or (after != NOBODY and world.buses[after].due_s < due_s):
        _join(world, before, after)
        insert_due(world, bus_id, before, after)
