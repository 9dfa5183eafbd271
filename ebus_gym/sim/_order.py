"""Two orders of the fleet, kept without scanning it: by next event, and by when each is due at the terminal."""

from typing import Any

import numpy as np

from ebus_gym._engine._jit import inlined
from ebus_gym._engine._queue import set_event
from ebus_gym.sim._state import NO_BUS, World


@inlined
def schedule(world: World, bus_id: int, time_s: float) -> None:
    """Set a bus's next event."""
    time_s = time_s + 0.0  # which turns -0 into 0
    world.buses[bus_id].event_s = time_s
    set_event(world.queue, world.queue_levels, bus_id, time_s)


@inlined
def _join(world: World, before: int, after: int) -> None:
    if before == NO_BUS:
        world.day.first_due = after
    else:
        world.buses[before].due_after = after
    if after == NO_BUS:
        world.day.last_due = before
    else:
        world.buses[after].due_before = before


@inlined
def insert_due(world: World, bus_id: int, before: int, after: Any) -> None:
    """Link a bus into the due list, searching outwards from between `before` and `after`."""
    buses, due_s = world.buses, world.buses[bus_id].due_s
    while before != NO_BUS and buses[before].due_s > due_s:
        before, after = buses[before].due_before, before
    while after != NO_BUS and buses[after].due_s < due_s:
        before, after = after, buses[after].due_after
    _join(world, before, bus_id)
    _join(world, bus_id, after)


@inlined
def _place_from_the_end(world: World, due_s: float) -> tuple[Any, Any]:
    """The last bus that is due before `due_s`, of which there must be one, and the bus after it."""
    before, after = np.uint16(world.day.last_due), np.uint16(NO_BUS)
    while world.buses[before].due_s >= due_s:
        before, after = world.buses[before].due_before, before
    return before, after


@inlined
def set_due(world: World, bus_id: int, due_s: float) -> None:
    """Revise when a bus is expected at the terminal. It is an estimate: no draw goes into it."""
    bus = world.buses[bus_id]
    far_later = due_s - bus.due_s > world.lines[bus.line].run_s / 2  # as on a new lap: its place is near the end
    bus.due_s, before, after = due_s, bus.due_before, bus.due_after
    overtakes = before != NO_BUS and world.buses[before].due_s > due_s
    if overtakes or (after != NO_BUS and world.buses[after].due_s < due_s):
        _join(world, before, after)
        if far_later:
            before, after = _place_from_the_end(world, due_s)
        insert_due(world, bus_id, before, after)
