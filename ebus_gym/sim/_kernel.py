"""The compiled entry points, which `_model.py` calls."""

from functools import cache
from typing import Any

import numpy as np
from numba import prange

from ebus_gym._engine._jit import EntryPoint, compiled
from ebus_gym._engine._random import next_seed
from ebus_gym.sim._actions import play
from ebus_gym.sim._day import open_day
from ebus_gym.sim._many import Span, step_in_turns, step_one_by_one
from ebus_gym.sim._observation import Row, observe
from ebus_gym.sim._rows import Outputs, report_decision, take_reward, whereabouts
from ebus_gym.sim._state import LEAST_QUEUE_LEVELS, Arrays, knowing, world_of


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
