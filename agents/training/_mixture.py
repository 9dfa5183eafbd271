"""The environment that PPO and SAC train on: shaped rewards, on one scenario or on several side by side."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

from ebus_gym.agents.training._run import Run
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import AnyScenario, CityScenario
from ebus_gym.wrappers import shape_reward

_MOST_BLOCKS = 16


def reward_unit(scenario: AnyScenario) -> float:
    """The cost of 20 minutes' headway error or waiting, which keeps rewards near 1 in any currency."""
    if isinstance(scenario, CityScenario):
        return scenario.costs.waiting_per_h / 3 or 1
    return 1200 * scenario.costs.headway_per_s or 1


class _Rescaled(VecEnvWrapper):
    def __init__(self, env: Any, factor: float) -> None:
        super().__init__(env)
        self._factor = factor

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        obs, rewards, ended, infos = self.venv.step_wait()
        return obs, self._factor * rewards, ended, infos


def _shaped(scenario: AnyScenario, env_id: str, rows: int, stagger: bool) -> Any:
    return _Rescaled(shape_reward(EBusVecEnv(rows, scenario, env_id, stagger=stagger)), 1 / reward_unit(scenario))


class _Mixture(VecEnvWrapper):
    """Blocks of rows, each on one scenario.

    If there are more scenarios than blocks, a block moves on to the next once each of its rows has ended a day.
    """

    def __init__(self, scenarios: Sequence[AnyScenario], env_id: str, rows: int) -> None:
        self._scenarios, self._env_id, self._takes_turns = scenarios, env_id, len(scenarios) > _MOST_BLOCKS
        self._rows = np.array_split(np.arange(rows), min(len(scenarios), _MOST_BLOCKS))
        super().__init__(EBusVecEnv(rows, scenarios[0], env_id))  # it answers SB3's questions, and never steps
        self._blocks: dict[int, Any] = {}
        self._has_ended, self._rng = np.zeros(rows, bool), np.random.default_rng()

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._rng = np.random.default_rng(seed)
        return [seed] * self.num_envs

    def _start_block(self, block: int) -> Any:
        rows = self._rows[block]
        env = self._blocks[block] = _shaped(next(self._turns), self._env_id, len(rows), stagger=not self._takes_turns)
        env.seed(int(self._rng.integers(2**32, 2**52)))
        self._has_ended[rows] = False
        return env.reset()

    def reset(self) -> Any:
        self._turns = cycle(self._scenarios[index] for index in self._rng.permutation(len(self._scenarios)))
        return np.concatenate([self._start_block(block) for block in range(len(self._rows))])

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def _step_block(self, block: int) -> tuple[Any, Any, Any, Any]:
        rows = self._rows[block]
        obs, rewards, ended, infos = self._blocks[block].step(self._actions[rows])
        self._has_ended[rows] |= ended
        if not (self._takes_turns and self._has_ended[rows].all()):
            return obs, rewards, ended, infos
        for row in np.flatnonzero(~ended):  # these are a few steps into their next day
            infos[row] = {"terminal_observation": obs[row], "TimeLimit.truncated": True}
        return self._start_block(block), rewards, np.ones_like(ended), infos

    def step_wait(self) -> Any:
        obs, rewards, ended, infos = zip(*map(self._step_block, range(len(self._rows))), strict=True)
        return *map(np.concatenate, (obs, rewards, ended)), [info for own in infos for info in own]


def training_env(run: Run, num_envs: int) -> Any:
    if len(run.scenarios) == 1:
        return _shaped(run.scenarios[0], run.settings.env_id, num_envs, stagger=True)
    return _Mixture(run.scenarios, run.settings.env_id, num_envs)
