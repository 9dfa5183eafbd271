"""The adapter that makes a `Change` to rewards, observations or actions into a Stable-Baselines3 wrapper."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn, VecEnvWrapper

from ebus_gym.envs import add_by_row
from ebus_gym.wrappers.adapters import Change


class Sb3Wrapper(VecEnvWrapper):
    def __init__(self, env: Any, change: Change) -> None:
        super().__init__(env, change.observation_space, change.action_space)
        self._change = change
        if change.action_masks:
            self.action_masks = change.action_masks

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
        add_by_row(infos, self._change.info(stepped=True))
        for row in ended.nonzero()[0]:
            infos[row]["terminal_observation"] = self._change.observation(infos[row]["terminal_observation"])
        rewards = self._change.rewards(rewards, ended).astype(np.float32, copy=False)
        return self._change.observation(obs), rewards, ended, infos

    # sb3-contrib's MaskablePPO asks each of a collection's environments for its masks.

    def has_attr(self, attr_name: str) -> bool:
        return (attr_name == "action_masks" and bool(self._change.action_masks)) or self.venv.has_attr(attr_name)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks" and self._change.action_masks:
            return list(self._change.action_masks()[list(self._get_indices(indices))])
        return self.venv.env_method(method_name, *args, indices=indices, **kwargs)
