"""Actions that are corrections to FCFS's, so that a learner starts as good as FCFS."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ebus_gym.envs import Model, as_actions
from ebus_gym.errors import InputError
from ebus_gym.wrappers.adapters import Change, batch_of, unknown_wrappers, wrap

_ROUNDING = 1e-5
"""An action that reaches the simulator within this of what was given has not been changed."""


class CorrectionBox(Box):
    """The space of corrections to FCFS's action.

    Stable-Baselines3 stores a model's space in its zip, which so tells that the model's actions are corrections.

    Args:
        parts: How many numbers an action has. Each is from -1 to 1.
        env_id: The environment whose actions it corrects.
    """

    def __init__(self, parts: int, env_id: str | None = None) -> None:
        super().__init__(-1.0, 1.0, (parts,), np.float32)
        self.env_id = env_id

    @staticmethod
    def apply(obs: Any, corrections: Any, model: type[Model]) -> Any:
        """Add corrections to FCFS's action.

        Args:
            obs: One observation or many, as the environment gives them without wrappers.
            corrections: One for each observation. They are clipped to -1..1.
            model: `model_of` the environment's id.

        Returns:
            The environment's own actions.
        """
        return model.fcfs_actions(obs) + np.minimum(np.maximum(corrections, -1), 1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CorrectionBox) and super().__eq__(other)

    def __repr__(self) -> str:
        return f"CorrectionBox({self.shape[0]}, set by correct_fcfs)"


CorrectionBox.__module__ = "ebus_gym.wrappers"  # the name under which saved models look for it


class _Correction(Change):
    """FCFS's action follows from the raw features, so under wrappers that may change those it asks the simulator.

    Such wrappers may change actions too. So it then also checks that what it gave is what arrived.
    """

    made_by = "correct_fcfs"

    def __init__(self, env: Any) -> None:
        self._batch = batch = batch_of(env)
        self.action_space = CorrectionBox(len(batch.model.action_parts), batch.env_id)
        self._shape = (batch.size, *self.action_space.shape) if hasattr(env, "num_envs") else self.action_space.shape
        self._suspects = unknown_wrappers(env)
        space = getattr(env, "single_observation_space", env.observation_space)
        self._is_shown_raw = not self._suspects and space == batch.observation_space()
        self._features: Any = None
        """Of the open decisions, as the simulator has them."""
        self._given: Any = None
        """The actions of the latest step."""

    def begin(self) -> None:
        self._features, self._batch.arrived = self._batch.observe().obs.reshape(*self._shape[:-1], -1), None

    def note(self, obs: Any) -> None:
        if self._is_shown_raw:
            self._features = (obs["decision"] if isinstance(obs, dict) else obs).copy()
            return
        arrived = self._batch.arrived
        self.begin()
        if arrived and not (len(arrived) == 1 and np.abs(np.clip(arrived[0], -1, 1) - self._given).max() < _ROUNDING):
            raise InputError(f"{self._suspects} changes the actions that correct_fcfs gives. Apply correct_fcfs first.")

    def action(self, action: Any) -> Any:
        self._batch.check_started()
        corrections = as_actions(action, self._shape, self._batch.model.action_parts)
        actions = CorrectionBox.apply(self._features, corrections.astype(np.float32), type(self._batch.model))
        if self._suspects:
            self._given, self._batch.arrived = np.clip(actions, -1, 1), []
        return actions


def correct_fcfs(env: Any) -> Any:
    """Add each action to FCFS's. Zeros then play FCFS, as they do in a city without this wrapper.

    Args:
        env: An environment from `gym.make` or `gym.make_vec`, or an `EBusVecEnv`. Wrappers inside this one may
            change observations. If one changes an action, that step raises `InputError`.

    Returns:
        A wrapper of the same kind, whose action space is a `CorrectionBox`.

    Raises:
        InputError: `env` is of another kind, or its actions are not the environment's own.
    """
    change, space = _Correction(env), getattr(env, "single_action_space", env.action_space)
    if isinstance(space, CorrectionBox):
        raise InputError("This environment's actions are already corrections to FCFS's.")
    if not isinstance(space, Box) or space.shape != change.action_space.shape:
        raise InputError(f"correct_fcfs needs the environment's own actions, not {space}. Apply it first.")
    return wrap(env, change)
