"""The agent that runs the general policy's feedback, on one day or on many."""

from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from ebus_gym import InputError
from ebus_gym.agents._base import Agent, Array, features_of
from ebus_gym.agents.general._feedback import GAINS, compiled_act
from ebus_gym.agents.general._outlook import outlook_of
from ebus_gym.envs import FEATURES


class GeneralAgent(Agent):
    """It reads its environment's open decisions, so it can act only on the latest observation.

    `weights` are a `GeneralPolicy`'s. With an axis more in front, each row of a vector environment has its own.
    """

    def __init__(self, env: Any, weights: Array) -> None:
        super().__init__(env)
        self._native = self.env.unwrapped
        if not hasattr(self._native, "open_decisions"):
            raise InputError(
                "The general policy needs an ebus-gym environment from gym.make, gym.make_vec or EBusVecEnv. For a "
                "sync, async, DummyVecEnv or SubprocVecEnv collection, give each environment in it an agent."
            )
        outlook = outlook_of(self._native.network)
        self._tables = outlook.tables
        self._gains = outlook.context @ weights.reshape(-1, outlook.context.shape[1], len(GAINS)).astype(np.float32)

    def reset(self) -> None:
        """It remembers nothing. But it acts once, so that compiling its code is not timed as a decision."""
        with suppress(ResetNeeded):
            self.act(np.zeros((len(self._native.open_decisions()), len(FEATURES)), np.float32))

    def act(self, obs: Array) -> Array:
        obs, decisions = np.ascontiguousarray(features_of(obs), np.float32), self._native.open_decisions()
        if obs.size != len(decisions) * len(FEATURES):
            raise InputError(
                f"The general policy acts on the latest observations of its {len(decisions)} day(s), not on an array "
                f"of shape {obs.shape}."
            )
        actions = np.empty((len(decisions), self._parts), np.float32)
        rows = obs.reshape(len(decisions), -1)
        compiled_act()(decisions, rows, self._gains, actions, *self._tables)
        return actions if obs.ndim > 1 else actions[0]
