"""The compiled entry points, which `_model.py` calls."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from ebus_gym.engine import (
    CACHE_LINE,
    QUEUE_NODE,
    EntryPoint,
    Record,
    compiled,
    inlined,
    leaf_of,
    next_seed,
    pasted,
    prefetch,
    rarely,
    scratch_floats,
    scratch_indices,
)
from ebus_gym.sim.day import close_day, collect_cost, open_day
from ebus_gym.sim.events import apply_action, is_for_regulator, play, play_event
from ebus_gym.sim.observation import FEATURES, SIZE, Row, describe, observe, store
from ebus_gym.sim.state import BUS, DAY, LEAST_QUEUE_LEVELS, LINK, STOP, Arrays, Decision, World, knowing, world_of

# PART: Reporting what became of one row of a batch.

APPLIES = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 1], [1, 1, 0]], np.bool_)
"""By `Decision`: whether an action's travel, hold and charge apply."""


class Outputs(NamedTuple):
    """What a batch of environments returns, a row for each."""

    obs: Any
    reward: Any
    terminated: Any
    was_over: Any
    """Whether the day had ended before this step, which then did nothing."""
    time_s: Any
    bus: Any
    line: Any
    stop: Any
    applies: Any

    def info(self) -> dict[str, Any]:
        return {"time_s": self.time_s, "bus": self.bus, "line": self.line, "stop": self.stop, "applies": self.applies}


def new_outputs(size: int, action_parts: int) -> Outputs:
    return Outputs(
        np.empty((size, len(FEATURES)), np.float32),
        np.empty(size),
        np.empty(size, np.bool_),
        np.empty(size, np.bool_),
        np.empty(size),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty((size, action_parts), np.bool_),
    )


@inlined
def take_reward(world: World) -> float:
    """After playing. If nobody must decide, this closes the day."""
    if rarely(world.day.decision == Decision.NONE):
        close_day(world)
    return -collect_cost(world.day)


@inlined
def whereabouts(world: World) -> tuple[float, int, int, int]:
    bus = world.buses[world.day.bus]
    return world.day.now_s, world.day.bus, bus.line, bus.stop - world.lines[bus.line].first_stop


@inlined
def report_decision(world: World, out: Outputs, row: int) -> None:
    out.time_s[row], out.bus[row], out.line[row], out.stop[row] = whereabouts(world)
    parts, applies = APPLIES[world.day.decision], out.applies[row]
    applies[0], applies[-2], applies[-1] = parts[0], parts[1], parts[2]  # with two parts, the hold overwrites travel


@inlined
def finish_step(world: World, out: Outputs, row: int) -> None:
    """All but the observation, for a row that has been played or was over."""
    was_over = out.was_over[row] = world.day.over != 0
    out.reward[row] = 0.0 if was_over else take_reward(world)
    out.terminated[row] = world.day.over != 0 and not was_over
    report_decision(world, out, row)


# PART: A large batch outgrows the processor's cache, so the kernel fetches a row's records before it needs them.
#
# Nothing here changes a result. Some functions read records too, so they belong after the one that fetches those.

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


# PART: Stepping many rows, in the order that waits least for memory. Both orders give the same results.
#
# A row whose day was over before is not played.
# These functions are pasted, as numba would optimise the whole simulator once more for each of them.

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
        fetch_day(_world(arrays, row + 4, rows))
        fetch_likely_stops(_world(arrays, row + 1, rows))
        world = world_of(arrays, np.uint64(row))  # type: ignore[arg-type]
        if not world.day.over:
            play(world, actions[row, 0], actions[row, -2], actions[row, -1], actions.shape[1] == 2)
        fetch_small_fleet(_world(arrays, row + 2, rows))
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
        fetch_day(_world(arrays, row + 3 * _LEAD, rows))
        later, soon = _world(arrays, row + 2 * _LEAD, rows), _world(arrays, row + _LEAD, rows)
        fetch_bus(later, later.day.bus)
        fetch_for_command(soon, soon.day.bus)
        world = _world(arrays, row, rows)
        if not world.day.over:
            apply_action(world, actions[row, 0], actions[row, -2], actions[row, -1], actions.shape[1] == 2)
            fetch_bus(world, world.queue[1].bus)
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
        fetch_for_command(later, later.queue[1].bus)
        fetch_due_neighbours(later, later.queue[1].bus, 1)
        fetch_due_neighbours(soon, soon.queue[1].bus, 2)
        row = ring[tail % _RING] = ring[head % _RING]
        world = world_of(arrays, row)
        head, tail = head + 1, tail + play_event(world)
        if is_for_regulator(world, regulated):
            apply_action(world, 0.0, 0.0, 0.0, regulated)
            tail += 1
        fetch_bus(world, world.queue[1].bus)


@pasted
def step_in_turns(arrays: Arrays, rows: Span, actions: Any, out: Outputs) -> None:
    """For a large fleet. Each event tells which records the next needs, and other rows play while they are fetched."""
    ring = scratch_indices(_RING)
    for first in range(rows[0], rows[1], _GROUP):
        group = (first, min(first + _GROUP, rows[1]))
        _play_events(arrays, ring, _apply_actions(arrays, group, rows, actions, ring), actions.shape[1] == 2)
        for row in range(*group):
            fetch_for_observation(_world(arrays, row + 3 * _LEAD, group))
            fetch_due_bus(_world(arrays, row + 2 * _LEAD, group), 1)
            fetch_due_bus(_world(arrays, row + _LEAD, group), 2)
            world = world_of(arrays, np.uint64(row))  # type: ignore[arg-type]
            finish_step(world, out, np.uint64(row))  # type: ignore[arg-type]
            observe(world, out.obs[np.uint64(row)])


# PART: The compiled entry points, which `_model.py` calls.


def reset_batch(arrays: Arrays, seeds: Any, given: Any, chosen: Any, reported: Any, out: Outputs) -> None:
    """Start the `chosen` rows. Where no seed is `given`, it is the one that follows the row's last."""
    for row in range(len(seeds)):
        world = world_of(arrays, row)
        if chosen[row]:
            open_day(arrays, row, seeds[row] if given[row] else next_seed(world.day.seed))
            play(world, 0.0, 0.0, 0.0, out.applies.shape[1] == 2)
        if reported[row]:
            report_decision(world, out, row)
            observe(world, out.obs[row])


def step_single(
    arrays: Arrays, obs: Row, travel: float, hold: float, charge: float, regulated: bool
) -> tuple[float, int, float, int, int, int]:
    world = world_of(arrays, 0)
    play(world, travel, hold, charge, regulated)
    reward = take_reward(world)
    observe(world, obs)
    time_s, bus, line, stop = whereabouts(world)
    return reward, world.day.decision, time_s, bus, line, stop


@cache
def _step_batch_for(large: bool, extended: bool) -> EntryPoint:
    """Numba reads these two as constants, and leaves out the code that such a network never runs."""

    def step_batch(arrays: Arrays, actions: Any, out: Outputs) -> None:
        rows = (0, len(actions))
        if large:
            step_in_turns(knowing(arrays, arrays.queue_levels, extended), rows, actions, out)
        else:
            step_one_by_one(knowing(arrays, LEAST_QUEUE_LEVELS, extended), rows, actions, out)

    return EntryPoint(step_batch, name=f"step_{'large' if large else 'small'}_{'extended' if extended else 'plain'}")


def step_batch_of(arrays: Arrays) -> EntryPoint:
    """The step of a batch, in the form that suits this network. Only the forms in use are compiled."""
    return _step_batch_for(arrays.queue_levels > LEAST_QUEUE_LEVELS, arrays.extended)


@compiled
def _step_share(arrays: Arrays, rows: Span, actions: Any, out: Outputs) -> None:
    """Apart from the threaded function, which is compiled with reference counting."""
    if arrays.queue_levels == LEAST_QUEUE_LEVELS:
        step_one_by_one(knowing(arrays, LEAST_QUEUE_LEVELS, arrays.extended), rows, actions, out)
    else:
        step_in_turns(arrays, rows, actions, out)


def step_batch_threaded(arrays: Arrays, actions: Any, out: Outputs, threads: int) -> None:
    for share in prange(threads):
        rows = (np.int64(share) * len(actions) // threads, (np.int64(share) + 1) * len(actions) // threads)
        _step_share(arrays, rows, actions, out)  # type: ignore[arg-type]


RESET_BATCH = EntryPoint(reset_batch)
STEP_SINGLE = EntryPoint(step_single)
STEP_BATCH_THREADED = EntryPoint(step_batch_threaded, parallel=True)
