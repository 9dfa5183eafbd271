"""Restarting one row of a batch, and reporting what became of it."""

from typing import Any, NamedTuple

from ebus_gym.envs._actions import play
from ebus_gym.envs._observation import observe
from ebus_gym.sim._day import close_day, collect_cost, open_day
from ebus_gym.sim._jit import compiled, inlined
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
def take_reward(world: World) -> float:
    """After playing. If nobody must decide, this closes the day."""
    if world.day.decision == Decision.NONE:
        close_day(world)
    return -collect_cost(world.day)


@compiled
def reset_row(arrays: Arrays, row: int, seed: Key, regulated: bool) -> None:
    open_day(arrays, row, seed)
    play(world_of(arrays, row), 0.0, 0.0, 0.0, regulated)


@inlined
def whereabouts(world: World) -> tuple[float, int, int, int]:
    bus = world.buses[world.day.bus]
    return world.day.now_s, world.day.bus, bus.line, bus.stop - world.lines[bus.line].first_stop


@inlined
def report(world: World, out: Outputs, row: int) -> None:
    observe(world, out.obs[row])
    out.time_s[row], out.bus[row], out.line[row], out.stop[row] = whereabouts(world)
    parts = out.applies.shape[1]
    for part in range(parts):
        out.applies[row, part] = out.obs[row, 3 - parts + part] > 0


@inlined
def finish_row(arrays: Arrays, row: int, out: Outputs, endings: Endings, same_step: bool) -> None:
    """The rest of a step, for a row that has been played, or whose day was over before."""
    world, regulated = world_of(arrays, row), out.applies.shape[1] == 2
    out.reward[row], out.terminated[row] = 0.0, False
    restart = world.day.over
    if not restart:
        out.reward[row] = take_reward(world)
        if world.day.over:
            out.terminated[row], restart = True, same_step
            _keep_ending(arrays, row, endings)
    if restart:
        reset_row(arrays, row, next_seed(world.day.seed), regulated)
    report(world, out, row)


@compiled
def _keep_ending(arrays: Arrays, row: int, endings: Endings) -> None:
    endings.days[row] = arrays.days[row]
    observe(world_of(arrays, row), endings.obs[row])
