"""The compiled entry points that start and step days, which `model.py` calls. A *row* is one day of a batch.

The rules are in `events.py`. Most of this file is about speed: a large batch outgrows the processor's cache, so a
row's records are fetched before they are needed, and the rows are stepped in the order that waits least for memory.
None of that changes a result.
"""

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
from ebus_gym.sim.day import close_day, open_day
from ebus_gym.sim.events import apply_action, is_for_regulator, play, play_event
from ebus_gym.sim.observation import SIZE, Row, describe, observe, store
from ebus_gym.sim.state import BUS, DAY, LEAST_QUEUE_LEVELS, LINK, STOP, Arrays, Decision, World, world_of

APPLIES = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 1], [1, 1, 0]], np.bool_)
"""By `Decision`: whether an action's travel, hold and charge apply."""

_Span = tuple[int, int]
"""A first row, and the one after the last."""
_GROUP = 128
"""Rows that take turns. What they touch in one step fits the cache."""
_RING = 2 * _GROUP
_LEAD = 2
"""Turns between fetching a record and reading it."""

# The bytes to fetch.
_DAY, _BUS, _LINK, _TWO_STOPS = DAY.itemsize, BUS.itemsize, LINK.itemsize, 2 * STOP.itemsize
_STOP, _SMALL_QUEUE = STOP.itemsize, (2 << LEAST_QUEUE_LEVELS) * QUEUE_NODE.itemsize


class Outputs(NamedTuple):
    """What a batch of environments returns. Each array has a row for each day."""

    obs: Any  # the deciding bus's features
    reward: Any  # minus the money that the step cost
    terminated: Any  # whether the day ended in this step
    was_over: Any  # whether the day had ended before this step, which then did nothing
    time_s: Any  # the present time, in seconds after the day's start
    bus: Any  # the index of the deciding bus
    line: Any  # the index of its line
    stop: Any  # its stop, counted along the line from 0 at the terminal
    applies: Any  # for each part of the action, whether it applies

    def info(self) -> dict[str, Any]:
        return {"time_s": self.time_s, "bus": self.bus, "line": self.line, "stop": self.stop, "applies": self.applies}


def new_outputs(size: int, action_parts: int) -> Outputs:
    return Outputs(
        np.empty((size, SIZE), np.float32),
        np.empty(size),
        np.empty(size, np.bool_),
        np.empty(size, np.bool_),
        np.empty(size),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty((size, action_parts), np.bool_),
    )


# Reporting on a row


@inlined
def _collect_cost(day: Record) -> float:
    """The cost that has accrued since the last call."""
    total = day.service_cost + day.left_behind_cost + day.energy_cost + day.peak_cost
    total += day.relief_cost + day.shortfall_cost
    accrued: float = total - day.rewarded_cost
    day.rewarded_cost = total
    return accrued


@inlined
def _take_reward(world: World) -> float:
    """The reward of the step just played. If nobody must decide, this closes the day."""
    if rarely(world.day.decision == Decision.NONE):
        close_day(world)
    return -_collect_cost(world.day)


@inlined
def _whereabouts(world: World) -> tuple[float, int, int, int]:
    """The time, and the deciding bus with its line and its stop on that line."""
    bus = world.buses[world.day.bus]
    return world.day.now_s, world.day.bus, bus.line, bus.stop - world.lines[bus.line].first_stop


@inlined
def _report_decision(world: World, out: Outputs, row: int) -> None:
    out.time_s[row], out.bus[row], out.line[row], out.stop[row] = _whereabouts(world)
    parts, applies = APPLIES[world.day.decision], out.applies[row]
    applies[0], applies[-2], applies[-1] = parts[0], parts[1], parts[2]  # with two parts, the hold overwrites travel


@inlined
def _finish_step(world: World, out: Outputs, row: int) -> None:
    """Report all but the observation, for a row that has been played or was over."""
    was_over = out.was_over[row] = world.day.over != 0
    out.reward[row] = 0.0 if was_over else _take_reward(world)
    out.terminated[row] = world.day.over != 0 and not was_over
    _report_decision(world, out, row)


# Fetching. Some of these read records too, so they are called after the one that fetches those records.


@inlined
def _bus(world: World, bus_id: int) -> Record:
    """Any bus stands in for a missing one."""
    return world.buses[min(np.uint64(bus_id), np.uint64(len(world.buses) - 1))]


@inlined
def _fetch_day(world: World) -> None:
    prefetch(world.day, _DAY)


@inlined
def _fetch_small_fleet(world: World) -> None:
    """So few buses are cheaper to fetch all at once than to pick from."""
    prefetch(world.chargers[0], 1)
    prefetch(world.queue[0], _SMALL_QUEUE)
    for bus_id in range(len(world.buses)):
        prefetch(world.buses[bus_id], _BUS)


@inlined
def _fetch_likely_stops(world: World) -> None:
    """The deciding bus's stop, and those of its rivals in the queue, one of which has the next event."""
    prefetch(world.stops[world.buses[world.day.bus].stop], _STOP)
    node = leaf_of(world.queue_levels, world.day.bus)
    for _ in range(world.queue_levels):
        prefetch(world.stops[_bus(world, world.queue[node ^ np.uint64(1)].bus).stop], _TWO_STOPS)
        node >>= np.uint64(1)


@inlined
def _fetch_bus(world: World, bus_id: int) -> None:
    prefetch(_bus(world, bus_id), _BUS)


@inlined
def _fetch_for_command(world: World, bus_id: int) -> None:
    """A bus's link and its two stops, the bus behind, and its way through the queue."""
    bus, node = _bus(world, bus_id), leaf_of(world.queue_levels, bus_id)
    prefetch(world.stops[bus.stop], _TWO_STOPS)
    prefetch(world.links[bus.stop], _LINK)
    prefetch(world.buses[bus.behind], CACHE_LINE)
    for _ in range(world.queue_levels):
        prefetch(world.queue[node], 1)
        node >>= np.uint64(1)


@inlined
def _fetch_due_neighbours(world: World, bus_id: int, places: int) -> None:
    """The buses that are due at the terminal so many places before and after this one."""
    before = after = _bus(world, bus_id)
    for _ in range(places):
        before, after = _bus(world, before.due_before), _bus(world, after.due_after)
    prefetch(before, CACHE_LINE)
    prefetch(after, CACHE_LINE)


@inlined
def _fetch_for_observation(world: World) -> None:
    prefetch(world.buses[world.buses[world.day.bus].ahead], CACHE_LINE)
    prefetch(world.buses[world.day.first_due], CACHE_LINE)
    prefetch(world.chargers[0], 1)
    prefetch(world.chargers[len(world.chargers) - 1], 1)


@inlined
def _fetch_due_bus(world: World, place: int) -> None:
    """The bus at this place of the due list, counted from 0."""
    bus = world.buses[world.day.first_due]
    for _ in range(place):
        bus = _bus(world, bus.due_after)
    prefetch(bus, CACHE_LINE)


# Stepping many rows, in one of two orders. A row whose day was over before is not played.
# These functions are pasted, as numba would optimise the whole simulator once more for each of them.


@pasted
def _world(arrays: Arrays, row: int, rows: _Span) -> World:
    """The world of that row, or of the last one if the row is beyond `rows`."""
    return world_of(arrays, np.uint64(min(row, rows[1] - 1)))  # type: ignore[arg-type]


@pasted
def _step_one_by_one(arrays: Arrays, rows: _Span, actions: Any, out: Outputs) -> None:
    """For a small fleet. The fetches are spread out, as the processor can have only so many under way."""
    features = scratch_floats(SIZE)
    for row in range(*rows):
        _fetch_day(_world(arrays, row + 4, rows))
        _fetch_likely_stops(_world(arrays, row + 1, rows))
        world = world_of(arrays, np.uint64(row))  # type: ignore[arg-type]
        if not world.day.over:
            play(world, actions[row, 0], actions[row, -2], actions[row, -1], actions.shape[1] == 2)
        _fetch_small_fleet(_world(arrays, row + 2, rows))
        _finish_step(world, out, np.uint64(row))  # type: ignore[arg-type]
        if row > rows[0]:  # one row late, as reading what has only just been written stalls the processor
            store(features, out.obs[np.uint64(row - 1)])
        describe(world, features)
        if row == rows[1] - 1:
            store(features, out.obs[row])


@pasted
def _apply_actions(arrays: Arrays, group: _Span, rows: _Span, actions: Any, ring: Any) -> int:
    """Puts the rows whose day goes on into `ring`, and returns their number."""
    count = 0
    for row in range(*group):
        _fetch_day(_world(arrays, row + 3 * _LEAD, rows))
        later, soon = _world(arrays, row + 2 * _LEAD, rows), _world(arrays, row + _LEAD, rows)
        _fetch_bus(later, later.day.bus)
        _fetch_for_command(soon, soon.day.bus)
        world = _world(arrays, row, rows)
        if not world.day.over:
            apply_action(world, actions[row, 0], actions[row, -2], actions[row, -1], actions.shape[1] == 2)
            _fetch_bus(world, world.queue[1].bus)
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
        _fetch_for_command(later, later.queue[1].bus)
        _fetch_due_neighbours(later, later.queue[1].bus, 1)
        _fetch_due_neighbours(soon, soon.queue[1].bus, 2)
        row = ring[tail % _RING] = ring[head % _RING]
        world = world_of(arrays, row)
        head, tail = head + 1, tail + play_event(world)
        if is_for_regulator(world, regulated):
            apply_action(world, 0.0, 0.0, 0.0, regulated)
            tail += 1
        _fetch_bus(world, world.queue[1].bus)


@pasted
def _step_in_turns(arrays: Arrays, rows: _Span, actions: Any, out: Outputs) -> None:
    """For a large fleet. Each event tells which records the next needs, and other rows play while they are fetched."""
    ring = scratch_indices(_RING)
    for first in range(rows[0], rows[1], _GROUP):
        group = (first, min(first + _GROUP, rows[1]))
        _play_events(arrays, ring, _apply_actions(arrays, group, rows, actions, ring), actions.shape[1] == 2)
        for row in range(*group):
            _fetch_for_observation(_world(arrays, row + 3 * _LEAD, group))
            _fetch_due_bus(_world(arrays, row + 2 * _LEAD, group), 1)
            _fetch_due_bus(_world(arrays, row + _LEAD, group), 2)
            world = world_of(arrays, np.uint64(row))  # type: ignore[arg-type]
            _finish_step(world, out, np.uint64(row))  # type: ignore[arg-type]
            observe(world, out.obs[np.uint64(row)])


@pasted
def _knowing(arrays: Arrays, queue_levels: int, extended: bool) -> Arrays:
    """The same arrays. Given their last two fields as constants, LLVM unrolls loops and drops rules that cannot apply.

    The types stay as they are, so numba compiles no function a second time.
    """
    return Arrays(*arrays[:-2], np.int64(queue_levels), np.bool_(extended))  # type: ignore[arg-type]


# The entry points. An action of two parts has no travel time, which leaves the driving to the regulator.


def reset_batch(arrays: Arrays, seeds: Any, given: Any, chosen: Any, reported: Any, out: Outputs) -> None:
    """Start the `chosen` rows. Where no seed is `given`, it is the one that follows the row's last."""
    for row in range(len(seeds)):
        world = world_of(arrays, row)
        if chosen[row]:
            open_day(arrays, row, seeds[row] if given[row] else next_seed(world.day.seed))
            play(world, 0.0, 0.0, 0.0, out.applies.shape[1] == 2)
        if reported[row]:
            _report_decision(world, out, row)
            observe(world, out.obs[row])


def step_single(
    arrays: Arrays, obs: Row, travel: float, hold: float, charge: float, regulated: bool
) -> tuple[float, int, float, int, int, int]:
    """Step the only row, and fill `obs`. Returns the reward, the next `Decision`, and the time, bus, line and stop."""
    world = world_of(arrays, 0)
    play(world, travel, hold, charge, regulated)
    reward = _take_reward(world)
    observe(world, obs)
    time_s, bus, line, stop = _whereabouts(world)
    return reward, world.day.decision, time_s, bus, line, stop


@cache
def _step_batch_for(large: bool, extended: bool) -> EntryPoint:
    """Numba reads these two as constants, and leaves out the code that such a network never runs."""

    def step_batch(arrays: Arrays, actions: Any, out: Outputs) -> None:
        rows = (0, len(actions))
        if large:
            _step_in_turns(_knowing(arrays, arrays.queue_levels, extended), rows, actions, out)
        else:
            _step_one_by_one(_knowing(arrays, LEAST_QUEUE_LEVELS, extended), rows, actions, out)

    return EntryPoint(step_batch, name=f"step_{'large' if large else 'small'}_{'extended' if extended else 'plain'}")


def step_batch_of(arrays: Arrays) -> EntryPoint:
    """The step of a batch, in the form that suits this network. Only the forms in use are compiled."""
    return _step_batch_for(arrays.queue_levels > LEAST_QUEUE_LEVELS, arrays.extended)


@compiled
def _step_share(arrays: Arrays, rows: _Span, actions: Any, out: Outputs) -> None:
    """One thread's rows. It is kept apart from the threaded function, which is compiled with reference counting."""
    if arrays.queue_levels == LEAST_QUEUE_LEVELS:
        _step_one_by_one(_knowing(arrays, LEAST_QUEUE_LEVELS, arrays.extended), rows, actions, out)
    else:
        _step_in_turns(arrays, rows, actions, out)


def step_batch_threaded(arrays: Arrays, actions: Any, out: Outputs, threads: int) -> None:
    for share in prange(threads):
        rows = (np.int64(share) * len(actions) // threads, (np.int64(share) + 1) * len(actions) // threads)
        _step_share(arrays, rows, actions, out)  # type: ignore[arg-type]


RESET_BATCH = EntryPoint(reset_batch)
STEP_SINGLE = EntryPoint(step_single)
STEP_BATCH_THREADED = EntryPoint(step_batch_threaded, parallel=True)
