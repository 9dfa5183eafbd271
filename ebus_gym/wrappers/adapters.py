"""One change to rewards, observations or actions, as a wrapper for whichever kind of environment it is given."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from ebus_gym.envs import Batch
from ebus_gym.errors import InputError

# PART: A function as an argument in an environment's spec, which Minari stores as JSON.


class FunctionName(str):
    """`module:name` in JSON. Until then it carries the function too, so that a lambda can be passed on as well."""

    function: Callable[..., Any]

    @classmethod
    def of(cls, function: Callable[..., Any]) -> Self:
        name = cls("a function that cannot be imported")
        with suppress(AttributeError, ImportError, ValueError):
            path = f"{function.__module__}:{function.__qualname__}"
            if resolve_name(path) is function:
                name = cls(path)
        name.function = function
        return name

    def __deepcopy__(self, memo: Any) -> Self:
        """Gymnasium copies specs freely. Whatever the function holds on to should not be copied with them."""
        return self


def function_named(name: str) -> Any:
    if isinstance(name, FunctionName):
        return name.function
    try:
        return resolve_name(name)
    except (AttributeError, ImportError, ValueError) as error:
        raise InputError(
            f"Cannot find the reward {name!r}. A stored spec holds only a function's name, so define the function "
            "at the top level of a module that can be imported."
        ) from error


# PART: One change to rewards, observations or actions, as a wrapper for whichever kind of environment it is given.

_HARMLESS = ("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Monitor", "VecMonitor", "RecordEpisodeStatistics")
"""The usual wrappers of Gymnasium and SB3, which leave observations and actions alone."""


class Change:
    """Changes nothing. Rewards and `ended` have a row for each day, also on a single environment."""

    made_by: str
    """The name of the function in `ebus_gym.wrappers` that applies this change."""
    observation_space: Any = None
    action_space: Any = None

    def arguments(self) -> dict[str, Any]:
        """What that function takes besides the environment, in a form that JSON can hold."""
        return {}

    def begin(self) -> None:
        """Called after each reset."""

    def note(self, obs: Any) -> None:
        """Called after each reset and step, with the inner environment's observation of the open decisions."""

    def observation(self, obs: Any) -> Any:
        return obs

    def action(self, action: Any) -> Any:
        return action

    def rewards(self, rewards: Any, ended: Any) -> Any:
        return rewards


def batch_of(env: Any) -> Batch:
    batch = getattr(getattr(env, "unwrapped", None), "_batch", None)
    if not isinstance(batch, Batch):
        raise InputError(
            f"This wrapper needs an ebus-gym environment from gym.make, gym.make_vec or EBusVecEnv, not {env!r}. "
            "For a sync, async, DummyVecEnv or SubprocVecEnv collection, wrap each environment in it."
        )
    return batch


def layers_of(env: Any) -> Iterator[Any]:
    """Its wrappers, outermost first."""
    while env is not env.unwrapped:
        yield env
        env = env.venv if hasattr(env, "venv") else env.env


def unknown_wrappers(env: Any) -> str:
    """The names of those that may change observations or actions without showing it in a space, if there are any."""
    others = (type(layer).__name__ for layer in layers_of(env) if "_change" not in vars(layer))
    return " or ".join(dict.fromkeys(name for name in others if name not in _HARMLESS))


def batch_for_rewards(env: Any) -> Batch:
    if batch_of(env).restarts_unfinished_days:
        raise InputError('With max_episode_steps, a reward wrapper needs autoreset_mode "NextStep" or "Disabled".')
    return batch_of(env)


class SingleWrapper(gymnasium.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: Any, change: Change) -> None:
        super().__init__(env)
        self._change = change
        self.action_space = change.action_space or env.action_space
        self.observation_space = change.observation_space or env.observation_space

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
        self._change.begin()
        self._change.note(obs)
        return self._change.observation(obs), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(self._change.action(action))
        self._change.note(obs)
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

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._change.begin()
        self._change.note(obs)
        return self._change.observation(obs), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = self.env.step(self._change.action(actions))
        self._change.note(obs)
        if isinstance(info, list):  # as DictInfoToList makes it
            for own in (own for own in info if "final_obs" in own):
                own["final_obs"] = self._change.observation(own["final_obs"])
        else:
            for row in np.flatnonzero(info.get("_final_obs", ())):
                info["final_obs"][row] = self._change.observation(info["final_obs"][row])
        return self._change.observation(obs), self._change.rewards(rewards, terminated), terminated, truncated, info


def wrap(env: Any, change: Change) -> Any:
    if batch_of(env).started:  # as a fork is
        change.begin()
    if isinstance(env, gymnasium.Env):
        return SingleWrapper(env, change)
    if isinstance(env, VectorEnv):
        return RowsWrapper(env, change)
    from ebus_gym.wrappers.sb3 import Sb3Wrapper  # torch is slow to import, and optional

    return Sb3Wrapper(env, change)
