"""Stepping many rows, in the order that waits least for memory. Both orders give the same results.

A row whose day was over before is not played.
These functions are pasted, as numba would optimise the whole simulator once more for each of them.
"""

from typing import Any

import numpy as np

from ebus_gym._engine._intrinsics import scratch_floats, scratch_indices
from ebus_gym._engine._jit import pasted
from ebus_gym.sim import _prefetch as ahead
from ebus_gym.sim._actions import apply_action, is_for_regulator, play
from ebus_gym.sim._events import play_event
from ebus_gym.sim._observation import SIZE, describe, observe, store
from ebus_gym.sim._rows import Outputs, finish_step
from ebus_gym.sim._state import Arrays, World, world_of

Span = tuple[int, int]
_GROUP = 128
"""Rows that take turns. What they touch in one step fits the cache."""
_RING = 2 * _GROUP
_LEAD = 2
"""Turns between fetching a record and reading it."""


@pasted
def _world(arrays: Arrays, row: int, rows: Span) -> World:
    """Of that row, or of the last."""
    return world_of(arrays, np.uint64(min(row, rows[1] - 1)))  # type: ignore[arg-type]


@pasted
def step_one_by_one(arrays: Arrays, rows: Span, actions: Any, out: Outputs) -> None:
    """For a small fleet. The fetches are spread out, as the processor can have only so many under way."""
    features = scratch_floats(SIZE)
    for row in range(*rows):
        ahead.fetch_day(_world(arrays, row + 4, rows))
        ahead.fetch_likely_stops(_world(arrays, row + 1, rows))
        world = world_of(arrays, np.uint64(row))  # type: ignore[arg-type]
        if not world.day.over:
            play(world, actions[row, 0], actions[row, -2], actions[row, -1], actions.shape[1] == 2)
        ahead.fetch_small_fleet(_world(arrays, row + 2, rows))
        finish_step(world, out, np.uint64(row))  # type: ignore[arg-type]
        if row > rows[0]:  # one row late, as reading what has only just been written stalls the processor
            store(features, out.obs[np.uint64(row - 1)])
        describe(world, features)
        if row == rows[1] - 1:
            store(features, out.obs[row])


@pasted
def _apply_actions(arrays: Arrays, group: Span, rows: Span, actions: Any, ring: Any) -> int:
    """Puts the rows whose day goes on into `ring`, and returns their number."""
    count = 0
    for row in range(*group):
        ahead.fetch_day(_world(arrays, row + 3 * _LEAD, rows))
        later, soon = _world(arrays, row + 2 * _LEAD, rows), _world(arrays, row + _LEAD, rows)
        ahead.fetch_bus(later, later.day.bus)
        ahead.fetch_for_command(soon, soon.day.bus)
        world = _world(arrays, row, rows)
        if not world.day.over:
            apply_action(world, actions[row, 0], actions[row, -2], actions[row, -1], actions.shape[1] == 2)
            ahead.fetch_bus(world, world.queue[1].bus)
            ring[count] = row
            count += 1
    return count


@pasted
def _play_events(arrays: Arrays, ring: Any, count: int, regulated: bool) -> None:
    """The first row in the ring plays one event, and goes to the back unless its agent must now decide."""
    head, tail = 0, count
    while head < tail:
        later = world_of(arrays, ring[min(head + 2 * _LEAD, tail - 1) % _RING])
        soon = world_of(arrays, ring[min(head + _LEAD, tail - 1) % _RING])
        ahead.fetch_for_command(later, later.queue[1].bus)
        ahead.fetch_due_neighbours(later, later.queue[1].bus, 1)
        ahead.fetch_due_neighbours(soon, soon.queue[1].bus, 2)
        row = ring[tail % _RING] = ring[head % _RING]
        world = world_of(arrays, row)
        head, tail = head + 1, tail + play_event(world)
        if is_for_regulator(world, regulated):
            apply_action(world, 0.0, 0.0, 0.0, regulated)
            tail += 1
        ahead.fetch_bus(world, world.queue[1].bus)


@pasted
def step_in_turns(arrays: Arrays, rows: Span, actions: Any, out: Outputs) -> None:
    """For a large fleet. Each event tells which records the next needs, and other rows play while they are fetched."""
    ring = scratch_indices(_RING)
    for first in range(rows[0], rows[1], _GROUP):
        group = (first, min(first + _GROUP, rows[1]))
        _play_events(arrays, ring, _apply_actions(arrays, group, rows, actions, ring), actions.shape[1] == 2)
        for row in range(*group):
            ahead.fetch_for_observation(_world(arrays, row + 3 * _LEAD, group))
            ahead.fetch_due_bus(_world(arrays, row + 2 * _LEAD, group), 1)
            ahead.fetch_due_bus(_world(arrays, row + _LEAD, group), 2)
            world = world_of(arrays, np.uint64(row))  # type: ignore[arg-type]
            finish_step(world, out, np.uint64(row))  # type: ignore[arg-type]
            observe(world, out.obs[np.uint64(row)])
