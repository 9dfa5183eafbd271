"""The adapter that makes a `Change` to rewards, observations or actions into a Stable-Baselines3 wrapper."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn, VecEnvWrapper

from ebus_gym.wrappers.adapters import Change


class Sb3Wrapper(VecEnvWrapper):
    def __init__(self, env: Any, change: Change) -> None:
        super().__init__(env, change.observation_space, change.action_space)
        self._change = change

    def __reduce__(self) -> tuple[Any, ...]:
        """SB3's wrappers cache their class's attributes, which cannot be pickled or copied."""
        return type(self), (self.venv, self._change)

    def reset(self) -> Any:
        return self._change.after_reset(self.venv.reset())

    def step_async(self, actions: Any) -> None:
        self.venv.step_async(self._change.action(actions))

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, ended, infos = self.venv.step_wait()
        self._change.note(obs)
        for row in ended.nonzero()[0]:
            infos[row]["terminal_observation"] = self._change.observation(infos[row]["terminal_observation"])
        rewards = self._change.rewards(rewards, ended).astype(np.float32, copy=False)
        return self._change.observation(obs), rewards, ended, infos
