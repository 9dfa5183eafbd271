"""Three wrappers that change actions: into corrections to FCFS's, into a few choices, and into safe ones.

Each leaves its mark in the action space. Stable-Baselines3 stores that space in a model's zip, which so tells how the
model must be played.
"""

from copy import copy
from functools import cache
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from ebus_gym.envs import Batch, Model, as_actions, model_of
from ebus_gym.errors import InputError
from ebus_gym.wrappers.adapters import Change, batch_of, unknown_wrappers, wrap

_ROUNDING = 1e-5
"""An action that reaches the simulator within this of what was given has not been changed."""

# Corrections and choices


class CorrectionBox(Box):
    """The space of corrections to FCFS's action.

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

    def checked(self, action: Any, rows: tuple[int, ...]) -> Any:
        """Return one action, or one for each of the `rows`, as an array. Raises `InputError` for anything else."""
        return as_actions(action, (*rows, *self.shape), model_of(str(self.env_id)).action_parts).astype(np.float32)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CorrectionBox) and super().__eq__(other)

    def __repr__(self) -> str:
        return f"CorrectionBox({self.shape[0]}, set by correct_fcfs)"


@cache
def _choices_of(model: type[Model]) -> tuple[Any, ...]:
    """By choice, FCFS's first: a flag for the part that it sets, its feature, that one's weight, and its number."""
    parts, features, numbers = zip((None, None, 0.0), *model.choices.values(), strict=True)
    sets = np.array([[part == own for own in model.action_parts] for part in parts])
    columns = np.array([model.features.index(name) if name else 0 for name in features])
    return sets, columns, np.array([name is not None for name in features]), np.array(numbers, np.float32)


class Choices(Discrete[np.int64]):
    """The space of `discrete_actions`. Choice 0 is FCFS's action, and each other changes one part of that.

    Args:
        env_id: The environment whose actions they stand for.

    Attributes:
        names: That of each choice.
    """

    def __init__(self, env_id: str) -> None:
        self.env_id, self.names = env_id, ("fcfs", *model_of(env_id).choices)
        super().__init__(len(self.names))

    @staticmethod
    def apply(obs: Any, choices: Any, model: type[Model]) -> Any:
        """Turn choices into actions.

        Args:
            obs: One observation or many, as the environment gives them without wrappers.
            choices: One for each observation.
            model: `model_of` the environment's id.

        Returns:
            The environment's own actions.
        """
        sets, columns, weights, numbers = (table[choices] for table in _choices_of(model))
        feature = obs[np.arange(len(obs)), columns] if obs.ndim > 1 else obs[columns]
        return np.where(sets, (weights * feature + numbers)[..., None], model.fcfs_actions(obs))

    @staticmethod
    def masks(obs: Any, model: type[Model]) -> Any:
        """Tell which choices apply. Any other plays as FCFS does.

        Args:
            obs: As for `apply`.
            model: As for `apply`.

        Returns:
            For each observation, a flag for each choice.
        """
        flags = [model.features.index(f"decides_{part}") for part, *_ in model.choices.values()]
        return np.concatenate([np.ones((*obs.shape[:-1], 1), np.bool_), obs[..., flags] > 0], axis=-1)

    def checked(self, action: Any, rows: tuple[int, ...]) -> Any:
        """Return one choice, or one for each of the `rows`, as an array. Raises `InputError` for anything else."""
        choices = np.asarray(action)
        if choices.shape != rows or choices.dtype.kind not in "iu" or choices.min() < 0 or choices.max() >= self.n:
            each = f" for each of the {rows[0]} environments" if rows else ""
            names = ", ".join(f"{number} ({name})" for number, name in enumerate(self.names))
            raise InputError(f"An action must be a whole number{each}: one of {names}, not {action!r}.")
        return choices

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choices) and self.names == other.names

    def __repr__(self) -> str:
        return f"Choices({', '.join(self.names)})"


CorrectionBox.__module__ = Choices.__module__ = "ebus_gym.wrappers"  # the name under which saved models look for them


def _action_space(env: Any) -> Any:
    return getattr(env, "single_action_space", env.action_space)


def is_guarded(space: Any) -> bool:
    """Whether an action space has the mark of `keep_reserve`."""
    return bool(getattr(space, "keeps_reserve", False))


class _Translation(Change):
    """Turns the actions of its space into the environment's own.

    They follow from the raw features, so under wrappers that may change those it asks the simulator. Such wrappers may
    change actions too. So it then also checks that what it gave is what arrived.
    """

    def __init__(self, env: Any, made_by: str, space: Any) -> None:
        self._batch = batch = batch_of(env)
        self._model, inner = model_of(batch.env_id), _action_space(env)
        if type(inner) is not Box or inner.shape != (len(self._model.action_parts),):
            raise InputError(f"{made_by} needs the environment's own actions, not {inner}. Apply it once, and first.")
        self.made_by, self.action_space, space.keeps_reserve = made_by, space, is_guarded(inner)
        self._rows = (batch.size,) if hasattr(env, "num_envs") else ()
        self._suspects = unknown_wrappers(env)
        shown = getattr(env, "single_observation_space", env.observation_space)
        self._is_shown_raw = not self._suspects and shown == batch.observation_space()
        self._features: Any = None
        """Of the open decisions, as the simulator has them."""
        self._given: Any = None
        """The actions of the latest step."""

    def begin(self) -> None:
        self._features, self._batch.arrived = self._batch.observe().obs.reshape(*self._rows, -1), None

    def note(self, obs: Any) -> None:
        if self._is_shown_raw:
            self._features = (obs["decision"] if isinstance(obs, dict) else obs).copy()
            return
        arrived, name = self._batch.arrived, self.made_by
        self.begin()
        if arrived and not (len(arrived) == 1 and np.abs(np.clip(arrived[0], -1, 1) - self._given).max() < _ROUNDING):
            raise InputError(f"{self._suspects} changes the actions that {name} gives. Apply {name} first.")

    def action(self, action: Any) -> Any:
        self._batch.check_started()
        actions = self.action_space.apply(self._features, self.action_space.checked(action, self._rows), self._model)
        if self._suspects:
            self._given, self._batch.arrived = np.clip(actions, -1, 1), []
        return actions


class _Choosing(_Translation):
    def action_masks(self) -> Any:
        """A flag for each choice that applies to the open decision. A vector environment has a row for each day."""
        self._batch.check_started()
        return Choices.masks(self._features, self._model)


def correct_fcfs(env: Any) -> Any:
    """Add each action to FCFS's. Zeros then play FCFS, as they do in a city without this wrapper.

    Args:
        env: An environment from `gym.make` or `gym.make_vec`, or an `EBusVecEnv`. Wrappers inside this one may
            change observations. If one of another library changes an action, that step raises `InputError`.

    Returns:
        A wrapper of the same kind, whose action space is a `CorrectionBox`.

    Raises:
        InputError: `env` is of another kind, or its actions are not the environment's own.
    """
    batch = batch_of(env)
    return wrap(env, _Translation(env, "correct_fcfs", CorrectionBox(len(batch.model.action_parts), batch.env_id)))


def discrete_actions(env: Any) -> Any:
    """Replace the actions by a few named choices, of which 0 is FCFS's. docs/training.md lists them.

    Args:
        env: As for `correct_fcfs`.

    Returns:
        A wrapper of the same kind, whose action space is `Choices`. Its `action_masks()` tells which of them apply to
        the open decision. Any other plays as FCFS does, so a learner can do without the masks.

    Raises:
        InputError: As for `correct_fcfs`.
    """
    return wrap(env, _Choosing(env, "discrete_actions", Choices(batch_of(env).env_id)))


# The guard


class _Guard(Change):
    """The batch applies the guard, so it sees each action as all the wrappers inside this one have left it."""

    made_by = "keep_reserve"

    def __init__(self, batch: Batch, space: Any) -> None:
        self._batch, self.action_space = batch, copy(space)
        self.action_space.keeps_reserve = True

    def action(self, action: Any) -> Any:
        self._batch.guards, self._batch.guarded = True, None
        return action

    def info(self, stepped: bool) -> dict[str, Any]:
        batch, self._batch.guards = self._batch, False
        if stepped and batch.guarded:  # unless a wrapper inside this one only reset
            return batch.guarded
        shape = (batch.size, len(batch.model.action_parts))
        return {"guarded": np.zeros(batch.size, np.bool_), "safe_action": np.zeros(shape)}


def keep_reserve(env: Any) -> Any:
    """Move an action towards FCFS's, as far as it takes to keep the bus's reserve all day and fill it by morning.

    In a town it raises a charge, and drops a delay or a swap for which a bus has no energy to spare. On the terminal
    model it raises a charge to what the next lap may take. It allows for bad luck, but knows none of the day's draws.

    Args:
        env: An environment from `gym.make` or `gym.make_vec`, or an `EBusVecEnv`. It may be wrapped.

    Returns:
        A wrapper of the same kind. Its info has `guarded`, which tells whether it changed the action, and
        `safe_action`, the environment's own action that was played.

    Raises:
        InputError: `env` is of another kind.
    """
    return wrap(env, _Guard(batch_of(env), _action_space(env)))
