"""Actions that are corrections to FCFS's, so that a learner starts as good as FCFS."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ebus_gym._errors import InputError
from ebus_gym.envs._batch import Batch, as_actions
from ebus_gym.envs._models import MODELS
from ebus_gym.wrappers._adapters import Change, batch_of, wrap

_BY_SIZES = {(len(model.features), len(model.action_parts)): model for model in MODELS.values()}


class CorrectionBox(Box):
    """The space of corrections to FCFS's action.

    Stable-Baselines3 stores a model's space in its zip, which so tells that the model's actions are corrections.
    """

    def __init__(self, parts: int) -> None:
        super().__init__(-1.0, 1.0, (parts,), np.float32)

    @staticmethod
    def apply(obs: Any, corrections: Any) -> Any:
        """The environment's actions, for one raw observation or many."""
        usual = _BY_SIZES[obs.shape[-1], corrections.shape[-1]].fcfs_actions(obs)
        return usual + np.minimum(np.maximum(corrections, -1), 1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CorrectionBox) and super().__eq__(other)

    def __repr__(self) -> str:
        return f"CorrectionBox({self.shape[0]}, set by correct_fcfs)"


CorrectionBox.__module__ = "ebus_gym.wrappers"  # the name under which saved models look for it


class _Correction(Change):
    made_by = "correct_fcfs"

    def __init__(self, batch: Batch, single: bool) -> None:
        self.action_space, self._batch = CorrectionBox(len(batch.model.action_parts)), batch
        self._shape = self.action_space.shape if single else (batch.size, *self.action_space.shape)
        self._features: Any = None
        """Of the open decisions."""

    def begin(self) -> None:
        self._features = self._batch.observe().obs.reshape(*self._shape[:-1], -1)

    def observation(self, obs: Any) -> Any:
        features = obs["decision"] if isinstance(obs, dict) else obs
        if features.shape[:-1] == self._shape[:-1]:  # and so not the last of a day that has restarted
            self._features = features.copy()
        return obs

    def action(self, action: Any) -> Any:
        self._batch.check_started()
        corrections = as_actions(action, self._shape, self._batch.model.action_parts)
        return CorrectionBox.apply(self._features, corrections.astype(np.float32))


def correct_fcfs(env: Any) -> Any:
    """Add each action to FCFS's. Zeros then play FCFS, as they do in a city without this wrapper."""
    batch = batch_of(env)
    if getattr(env, "single_observation_space", env.observation_space) != batch.observation_space():
        raise InputError("correct_fcfs needs the environment's own observations. Apply it before scale_observation.")
    if isinstance(getattr(env, "single_action_space", env.action_space), CorrectionBox):
        raise InputError("This environment's actions are already corrections to FCFS's.")
    return wrap(env, _Correction(batch, single=not hasattr(env, "num_envs")))
