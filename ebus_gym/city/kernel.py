"""The compiled entry points that start and step days, which `model.py` calls. A *row* is one day of a batch.

The rules are in `events.py`. Starting and stepping share one entry point, which gets a task for each row.

A large batch outgrows the processor's cache. So a few rows take turns, an event at a time, and the records that one
needs next are fetched while the others play. That changes no result.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from ebus_gym.city.day import open_day
from ebus_gym.city.events import answer, play_event
from ebus_gym.city.observation import observe
from ebus_gym.city.state import BUS, CALL, LEG, NONE, SLOTS, STOP, WINDOW, Arrays, Decision, World, world_of
from ebus_gym.engine import (
    CACHE_LINE,
    EntryPoint,
    compiled,
    inlined,
    leaf_of,
    next_seed,
    prefetch_at,
    scratch_like,
    unpredictable_choice,
)

SKIP, REPORT, BEGIN, STEP = range(4)
"""A row's task: do nothing, report on it, play a day that has just been opened, or answer its decision."""

# The bytes to fetch. Of a day, a site and another bus, a step mostly needs only the first fields.
_BUS, _LEG, _STOP = BUS.itemsize, LEG.itemsize, STOP.itemsize
_TWO_CALLS, _TWO_WINDOWS = 2 * CALL.itemsize, 2 * WINDOW.itemsize
_TWO_LINES, _FOUR_LINES, _EIGHT_LINES = 2 * CACHE_LINE, 4 * CACHE_LINE, 8 * CACHE_LINE


class Outputs(NamedTuple):
    """What a batch of environments returns. Each array has a row for each day."""

    obs: Any  # the deciding bus's features
    reward: Any  # minus the money that the step cost, with the change of the provisions
    terminated: Any  # whether the day ended in this step
    was_over: Any  # whether the day had ended before this step, which then did nothing
    time_s: Any  # the present time, in seconds after midnight
    bus: Any  # the index of the deciding bus
    applies: Any  # for each part of the action, whether it bears on the decision

    def info(self) -> dict[str, Any]:
        return {"time_s": self.time_s, "bus": self.bus, "applies": self.applies}


def new_outputs(size: int, features: int, parts: int) -> Outputs:
    flags = (np.empty(size, np.bool_), np.empty(size, np.bool_))
    obs, applies = np.empty((size, features), np.float32), np.empty((size, parts), np.bool_)
    return Outputs(obs, np.empty(size), *flags, np.empty(size), np.empty(size, np.int64), applies)


def open_days(arrays: Arrays, rows: Any, last_seeds: Any, seeds: Any, given: Any) -> None:
    """Open a day in each of these zeroed rows. Where no seed is `given`, it is the one that follows the row's last."""
    for row in rows:
        open_day(arrays, world_of(arrays, row), seeds[row] if given[row] else next_seed(last_seeds[row]))


# Fetching, in three stages: a bus, its calls, and its stop. Each reads records that the one before has fetched.


@inlined
def _fetch_row(world: World) -> int:
    """What most steps need: the top of the event queue, the first site, and the deciding bus, which it returns."""
    prefetch_at(world.queue, 0, _EIGHT_LINES)
    prefetch_at(world.sites, 0, _FOUR_LINES)
    prefetch_at(world.buses, world.day.bus, _BUS)
    bus_id: int = world.day.bus
    return bus_id


@inlined
def _fetch_next(world: World) -> int:
    """The bus or site of the next event. Returns that bus, or for any other event the last that decided."""
    first: int = np.int64(world.queue[1].bus)  # type: ignore[assignment]
    owner = first - len(world.sites)
    bus_id: int = unpredictable_choice(np.uint64(owner) < np.uint64(len(world.buses)), owner, world.day.bus)
    prefetch_at(world.buses, bus_id, _BUS)
    prefetch_at(world.sites, min(first, len(world.sites) - 1), _TWO_LINES)
    prefetch_at(world.queue, leaf_of(world.queue_levels, first), 1)
    return bus_id


@inlined
def _fetch_calls(world: World, bus_id: int) -> None:
    prefetch_at(world.calls, world.buses[bus_id].call - 1, _TWO_CALLS)
    prefetch_at(world.legs, world.buses[bus_id].leg, _LEG)


@inlined
def _fetch_stop(world: World, bus_id: int) -> None:
    """At a timepoint, the observation also shows the bus behind."""
    call = world.calls[world.buses[bus_id].call]
    prefetch_at(world.stops, call.stop, _STOP)
    prefetch_at(world.windows, call.window, _TWO_WINDOWS)
    prefetch_at(world.buses, unpredictable_choice(call.is_timepoint, call.next_bus, bus_id), _TWO_LINES)


# Playing rows


@inlined
def _report(world: World, task: int, out: Outputs, row: int) -> None:
    """A day's first step also pays for what came before it."""
    day = world.day
    if task == STEP:
        out.terminated[row] = day.decision == Decision.NONE and not out.was_over[row]
        out.reward[row] = 0.0 if out.was_over[row] else 0.0 - day.unpaid
        day.unpaid = 0.0
    out.time_s[row], out.bus[row] = day.now_s, day.bus
    observe(world, out.obs[row])
    for part in range(3):  # the first features are these flags
        out.applies[row, part] = out.obs[row, part] > 0
    if world.settings.dispatches:
        out.applies[row, 3] = day.decision == Decision.SWAP


@inlined
def _can_play_on(world: World) -> bool:
    return bool((world.day.decision == Decision.NONE) & (not world.day.over))


@inlined
def _begin_task(world: World, task: int, actions: Any, out: Outputs, row: int) -> None:
    if task == STEP:
        out.was_over[row], world.day.rewarded = world.day.over, True
        if not world.day.over:
            answer(world, actions[row, 0], actions[row, 1], actions[row, 2], actions[row, -1])


@compiled
def _play_rows(arrays: Arrays, row: int, end: int, tasks: Any, actions: Any, out: Outputs) -> None:
    """Do the task of each row from `row` to before `end`. Each gets a slot, and leaves it to the next when done.

    In its turn a row begins its task, or plays one event. A batch of only a few rows uses one slot.
    """
    any_world, last_slot = world_of(arrays, row), SLOTS - 1 if end - row >= SLOTS else 0
    worlds, rows, next_buses = scratch_like(any_world, SLOTS), scratch_like(row, SLOTS), scratch_like(row, SLOTS)
    for slot in range(SLOTS):
        worlds[slot], rows[slot], next_buses[slot] = any_world, NONE, 0
    slot = playing = 0
    while True:
        slot = (slot + 1) & last_slot
        _fetch_calls(worlds[(slot + 4) % SLOTS], next_buses[(slot + 4) % SLOTS])
        _fetch_stop(worlds[(slot + 2) % SLOTS], next_buses[(slot + 2) % SLOTS])
        world = worlds[slot]
        if rows[slot] != NONE:
            if _can_play_on(world):
                play_event(world)
            else:
                _begin_task(world, tasks[rows[slot]], actions, out, rows[slot])
            if _can_play_on(world):
                next_buses[slot] = _fetch_next(world)
                continue
            _report(world, tasks[rows[slot]], out, rows[slot])
            rows[slot], playing = NONE, playing - 1
        while row < end and tasks[row] == SKIP:
            row += 1
        if row < end:
            world = worlds[slot] = world_of(arrays, row, slot)
            rows[slot], next_buses[slot] = row, _fetch_row(world)
            prefetch_at(out.obs, row * out.obs.shape[1], _FOUR_LINES)
            prefetch_at(arrays.days, row + 3, _TWO_LINES)
            row, playing = row + 1, playing + 1
        elif not playing:
            return


def play_rows(arrays: Arrays, tasks: Any, actions: Any, out: Outputs) -> None:
    _play_rows(arrays, np.int64(0), len(tasks), tasks, actions, out)  # type: ignore[arg-type]


def play_rows_threaded(arrays: Arrays, tasks: Any, actions: Any, out: Outputs, threads: int) -> None:
    for share in prange(threads):
        first, end = np.int64(share) * len(tasks) // threads, (np.int64(share) + 1) * len(tasks) // threads
        if first < end:
            _play_rows(arrays, first, end, tasks, actions, out)  # type: ignore[arg-type]


OPEN_DAYS = EntryPoint(open_days)
PLAY_ROWS = EntryPoint(play_rows)
PLAY_ROWS_THREADED = EntryPoint(play_rows_threaded, parallel=True)
