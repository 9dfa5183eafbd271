"""One change to rewards, observations or actions, as a wrapper for whichever kind of environment it is given.

Each wrapper of this package is written once, as a `Change`. `wrap` puts it into the adapter for a single environment,
for a vector environment, or for Stable-Baselines3's (which is in `sb3/adapter.py`).
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from ebus_gym.envs import Batch, add_by_row, with_masks
from ebus_gym.errors import InputError

_HARMLESS = ("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Monitor", "VecMonitor", "RecordEpisodeStatistics")
"""The usual wrappers of Gymnasium and SB3, which leave observations and actions alone."""


class Change:
    """What a wrapper does. This base changes nothing, and a subclass overrides what it needs."""

    made_by: str
    """The name of the function in `ebus_gym.wrappers` that applies this change."""
    observation_space: Any = None
    action_space: Any = None
    """One row's spaces, where it changes them."""
    action_masks: Callable[[], Any] | None = None
    """Tells which choices apply, where it makes the actions discrete."""

    def arguments(self) -> dict[str, Any]:
        """What that function takes besides the environment, in a form that JSON can hold."""
        return {}

    def begin(self) -> None:
        """Called after each reset, and on wrapping a day that is in progress."""

    def note(self, obs: Any) -> None:
        """Called after each reset and step, with the inner environment's observation of the open decisions."""

    def observation(self, obs: Any) -> Any:
        return obs

    def action(self, action: Any) -> Any:
        return action

    def rewards(self, rewards: Any, ended: Any) -> Any:
        """Both arguments have a row for each day, also on a single environment."""
        return rewards

    def info(self, stepped: bool) -> dict[str, Any]:
        """What it adds to the info of a step, or with the same keys to that of a reset: arrays by row."""
        return {}

    def after_reset(self, obs: Any) -> Any:
        """What an adapter makes of a reset's observation."""
        self.begin()
        self.note(obs)
        return self.observation(obs)


# What lies inside a wrapper


def batch_of(env: Any) -> Batch:
    """The days that an environment plays, whatever wraps it."""
    batch = getattr(getattr(env, "unwrapped", None), "_batch", None)
    if not isinstance(batch, Batch):
        raise InputError(
            f"This wrapper needs an ebus-gym environment from gym.make, gym.make_vec or EBusVecEnv, not {env!r}. "
            "For a sync, async, DummyVecEnv or SubprocVecEnv collection, wrap each environment in it."
        )
    return batch


def layers_of(env: Any) -> Iterator[Any]:
    """An environment's wrappers, outermost first."""
    while env is not env.unwrapped:
        yield env
        env = env.venv if hasattr(env, "venv") else env.env


def changes_of(env: Any) -> list[Change]:
    """Those of this package's wrappers around an environment, innermost first."""
    return [layer._change for layer in layers_of(env) if "_change" in vars(layer)][::-1]


def unknown_wrappers(env: Any) -> str:
    """The names of the wrappers that may change observations or actions without showing it in a space, if any."""
    others = (type(layer).__name__ for layer in layers_of(env) if "_change" not in vars(layer))
    return " or ".join(dict.fromkeys(name for name in others if name not in _HARMLESS))


# The adapters


def _hand_on_masks(wrapper: Any, change: Change) -> None:
    """Gymnasium's wrappers hide the methods of those inside them."""
    for own in (*changes_of(wrapper.env), change):
        if own.action_masks:
            wrapper.action_masks = own.action_masks


class SingleWrapper(gymnasium.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: Any, change: Change) -> None:
        super().__init__(env)
        self._change = change
        self.action_space = change.action_space or env.action_space
        self.observation_space = change.observation_space or env.observation_space
        _hand_on_masks(self, change)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """Gymnasium makes the environment again from this. Datasets store it, so it names the public function."""
        inner, name = self.env.spec, self._change.made_by
        if inner is None:
            return None
        own = WrapperSpec(name, f"ebus_gym.wrappers:{name}", self._change.arguments())
        return replace(deepcopy(inner), additional_wrappers=(*inner.additional_wrappers, own))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        add_by_row([info], self._change.info(stepped=False))
        return self._change.after_reset(obs), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(self._change.action(action))
        self._change.note(obs)
        add_by_row([info], self._change.info(stepped=True))
        changed = self._change.rewards(np.array([reward]), np.array([terminated]))
        return self._change.observation(obs), float(changed[0]), terminated, truncated, info


class RowsWrapper(VectorWrapper):
    def __init__(self, env: Any, change: Change) -> None:
        super().__init__(env)
        self._change, self.autoreset_mode = change, env.unwrapped.autoreset_mode
        if change.observation_space is not None:
            self.single_observation_space = change.observation_space
            self.observation_space = batch_space(change.observation_space, self.num_envs)
        if change.action_space is not None:
            self.single_action_space = change.action_space
            self.action_space = batch_space(change.action_space, self.num_envs)
        _hand_on_masks(self, change)

    def _extend(self, info: Any, stepped: bool) -> None:
        added = self._change.info(stepped)
        if isinstance(info, list):  # as DictInfoToList makes it
            add_by_row(info, added)
        elif added:
            info |= with_masks(added, np.ones(self.num_envs, np.bool_))

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._extend(info, stepped=False)
        return self._change.after_reset(obs), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = self.env.step(self._change.action(actions))
        self._change.note(obs)
        self._extend(info, stepped=True)
        if isinstance(info, list):
            for own in (own for own in info if "final_obs" in own):
                own["final_obs"] = self._change.observation(own["final_obs"])
        else:
            for row in np.flatnonzero(info.get("_final_obs", ())):
                info["final_obs"][row] = self._change.observation(info["final_obs"][row])
        return self._change.observation(obs), self._change.rewards(rewards, terminated), terminated, truncated, info


def wrap(env: Any, change: Change) -> Any:
    """The environment with the change, in the adapter for its kind."""
    if batch_of(env).started:  # as a fork is
        change.begin()
    if isinstance(env, gymnasium.Env):
        return SingleWrapper(env, change)
    if isinstance(env, VectorEnv):
        return RowsWrapper(env, change)
    from ebus_gym.wrappers.sb3 import Sb3Wrapper  # torch is slow to import, and optional

    return Sb3Wrapper(env, change)
