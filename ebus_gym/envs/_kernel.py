"""The compiled entry points. Every front end steps through the same `_step`."""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from ebus_gym.envs._actions import play
from ebus_gym.envs._observation import Row, observe
from ebus_gym.sim._day import close_day, collect_cost, open_day
from ebus_gym.sim._intrinsics import prefetch
from ebus_gym.sim._jit import EntryPoint, compiled, inlined
from ebus_gym.sim._random import Key, next_seed
from ebus_gym.sim._state import Arrays, Decision, World, world_of


class Outputs(NamedTuple):
    """What a batch of environments returns, a row for each."""

    obs: Any
    reward: Any
    terminated: Any
    time_s: Any
    bus: Any
    line: Any
    stop: Any
    applies: Any


class Endings(NamedTuple):
    """The last observation and the totals of each row's latest finished day."""

    obs: Any
    days: Any


@inlined
def _step(world: World, travel: float, hold: float, charge: float, regulated: bool) -> float:
    play(world, travel, hold, charge, regulated)
    if world.day.decision == Decision.NONE:
        close_day(world)
    return -collect_cost(world.day)


@compiled
def _reset(arrays: Arrays, row: int, seed: Key, regulated: bool) -> None:
    open_day(arrays, row, seed)
    world = world_of(arrays, row)
    if regulated and world.day.decision == Decision.DEPARTURE:
        play(world, 0.0, 0.0, 0.0, regulated)


@inlined
def _whereabouts(world: World) -> tuple[float, int, int, int]:
    bus = world.buses[world.day.bus]
    return world.day.now_s, world.day.bus, bus.line, bus.stop - world.lines[bus.line].first_stop


@inlined
def _report(world: World, out: Outputs, row: int) -> None:
    observe(world, out.obs[row])
    out.time_s[row], out.bus[row], out.line[row], out.stop[row] = _whereabouts(world)
    parts = out.applies.shape[1]
    for part in range(parts):
        out.applies[row, part] = out.obs[row, 3 - parts + part] > 0


@inlined
def _step_row(arrays: Arrays, row: int, actions: Any, out: Outputs, endings: Endings, same_step: bool) -> None:
    world, regulated = world_of(arrays, row), actions.shape[1] == 2
    out.reward[row], out.terminated[row] = 0.0, False
    restart = world.day.over
    if not restart:
        out.reward[row] = _step(world, actions[row, 0], actions[row, -2], actions[row, -1], regulated)
        if world.day.over:
            out.terminated[row], restart = True, same_step
            _keep_ending(arrays, row, endings)
    if restart:
        _reset(arrays, row, next_seed(world.day.seed), regulated)
    _report(world, out, row)


@compiled
def _keep_ending(arrays: Arrays, row: int, endings: Endings) -> None:
    endings.days[row] = arrays.days[row]
    observe(world_of(arrays, row), endings.obs[row])


def reset_batch(arrays: Arrays, seeds: Any, given: Any, chosen: Any, out: Outputs) -> None:
    """Start the chosen rows. Where no seed is `given`, it is the one that follows the row's last."""
    for row in range(len(seeds)):
        if chosen[row]:
            seed = seeds[row] if given[row] else next_seed(arrays.days[row].seed)
            _reset(arrays, row, seed, out.applies.shape[1] == 2)
        _report(world_of(arrays, row), out, row)


def step_single(
    arrays: Arrays, obs: Row, travel: float, hold: float, charge: float, regulated: bool
) -> tuple[float, int, tuple[float, int, int, int]]:
    world = world_of(arrays, 0)
    reward = _step(world, travel, hold, charge, regulated)
    observe(world, obs)
    return reward, world.day.decision, _whereabouts(world)


@inlined
def _prefetch_ahead(arrays: Arrays, row: int, last: int) -> None:
    """A large batch outgrows the cache, so fetch what the next rows will touch while this one runs."""
    prefetch(arrays.days[min(row + 3, last)])
    world = world_of(arrays, min(row + 1, last))
    leaf = len(world.queue) // 2 + world.day.bus
    prefetch(world.stops[world.buses[world.day.bus].stop])
    while leaf > 1:  # the next event is that of a rival of the deciding bus
        prefetch(world.stops[world.buses[min(world.queue[leaf ^ 1].bus, len(world.buses) - 1)].stop])
        leaf >>= 1
    world = world_of(arrays, min(row + 2, last))
    prefetch(world.chargers[0])
    for node in range(0, min(len(world.queue), 32), 4):
        prefetch(world.queue[node])
    first = max(min(world.day.bus - 6, len(world.buses) - 12), 0)
    for bus_id in range(first, min(first + 12, len(world.buses))):
        prefetch(world.buses[bus_id])


@compiled
def _step_rows(
    arrays: Arrays, rows: tuple[int, int], actions: Any, out: Outputs, endings: Endings, same_step: bool
) -> int:
    finished = 0
    for row in range(*rows):
        _prefetch_ahead(arrays, row, rows[1] - 1)
        _step_row(arrays, row, actions, out, endings, same_step)
        finished += out.terminated[row]
    return finished


@inlined
def _has_nan(actions: Any) -> bool:
    found = False
    for value in actions.flat:
        found |= value != value
    return found


def step_batch(arrays: Arrays, actions: Any, out: Outputs, endings: Endings, same_step: bool) -> int:
    """Returns how many days ended, or -1, with nothing changed, if an action is NaN."""
    if _has_nan(actions):
        return -1
    return _step_rows(arrays, (0, len(actions)), actions, out, endings, same_step)


def step_batch_threaded(
    arrays: Arrays, actions: Any, out: Outputs, endings: Endings, same_step: bool, threads: int
) -> int:
    if _has_nan(actions):
        return -1
    finished = 0
    for share in prange(threads):
        rows = (np.int64(share) * len(actions) // threads, (np.int64(share) + 1) * len(actions) // threads)
        finished += _step_rows(arrays, rows, actions, out, endings, same_step)  # type: ignore[arg-type]
    return finished


RESET_BATCH = EntryPoint(reset_batch)
STEP_SINGLE = EntryPoint(step_single)
STEP_BATCH = EntryPoint(step_batch)
STEP_PLAIN_BATCH = EntryPoint(step_batch)
"""For arrays that are not `extended`."""
STEP_BATCH_THREADED = EntryPoint(step_batch_threaded, parallel=True)
