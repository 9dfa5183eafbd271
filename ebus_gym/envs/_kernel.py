"""The compiled entry points, which every front end calls."""

from typing import Any

import numpy as np
from numba import prange

from ebus_gym.envs._actions import play
from ebus_gym.envs._many import Span, step_rows
from ebus_gym.envs._observation import Row, observe
from ebus_gym.envs._rows import Endings, Outputs, report, reset_row, take_reward, whereabouts
from ebus_gym.sim._jit import EntryPoint, compiled, inlined
from ebus_gym.sim._random import next_seed
from ebus_gym.sim._state import Arrays, world_of


def reset_batch(arrays: Arrays, seeds: Any, given: Any, chosen: Any, out: Outputs) -> None:
    """Start the chosen rows. Where no seed is `given`, it is the one that follows the row's last."""
    for row in range(len(seeds)):
        if chosen[row]:
            seed = seeds[row] if given[row] else next_seed(arrays.days[row].seed)
            reset_row(arrays, row, seed, out.applies.shape[1] == 2)
        report(world_of(arrays, row), out, row)


def step_single(
    arrays: Arrays, obs: Row, travel: float, hold: float, charge: float, regulated: bool
) -> tuple[float, int, tuple[float, int, int, int]]:
    world = world_of(arrays, 0)
    play(world, travel, hold, charge, regulated)
    reward = take_reward(world)
    observe(world, obs)
    return reward, world.day.decision, whereabouts(world)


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
    return step_rows(arrays, (0, len(actions)), actions, out, endings, same_step)


@compiled
def _step_share(arrays: Arrays, rows: Span, actions: Any, out: Outputs, endings: Endings, same_step: bool) -> int:
    """Apart from the threaded function, which is compiled with reference counting."""
    return step_rows(arrays, rows, actions, out, endings, same_step)


def step_batch_threaded(
    arrays: Arrays, actions: Any, out: Outputs, endings: Endings, same_step: bool, threads: int
) -> int:
    if _has_nan(actions):
        return -1
    finished = 0
    for share in prange(threads):
        rows = (np.int64(share) * len(actions) // threads, (np.int64(share) + 1) * len(actions) // threads)
        finished += _step_share(arrays, rows, actions, out, endings, same_step)  # type: ignore[arg-type]
    return finished


RESET_BATCH = EntryPoint(reset_batch)
STEP_SINGLE = EntryPoint(step_single)
STEP_BATCH = EntryPoint(step_batch)
STEP_PLAIN_BATCH = EntryPoint(step_batch)
"""For arrays that are not `extended`."""
STEP_BATCH_THREADED = EntryPoint(step_batch_threaded, parallel=True)
