"""Reporting what became of one row of a batch."""

from typing import Any, NamedTuple

import numpy as np

from ebus_gym._engine._intrinsics import rarely
from ebus_gym._engine._jit import inlined
from ebus_gym.sim._day import close_day, collect_cost
from ebus_gym.sim._features import FEATURES
from ebus_gym.sim._state import Decision, World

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
