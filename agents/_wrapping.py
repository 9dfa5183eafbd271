"""What the wrappers around an environment do to its observations and actions, found without stepping it."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper, VectorWrapper

from ebus_gym.agents._layouts import layout_of
from ebus_gym.wrappers import CorrectionBox, ScaledBox

SCALING, CORRECTION = "scale_observation", "correct_fcfs"
"""The names of the layers that these functions add."""

_KNOWN_PACKAGES = ("ebus_gym", "gymnasium", "minari", "stable_baselines3")
"""Whatever their wrappers change shows in a space, in a method that can be tried, or in `_REPEAT_ACTIONS`."""
_REPEAT_ACTIONS = ("MaxAndSkipObservation", "RepeatAction", "StickyAction")
_ADDED_BY_DEFAULT = ("Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit")
_TRIALS = 4


class Layer(NamedTuple):
    name: str
    wrapper: Any
    """For a wrapper in another process, the collection that holds it."""


@dataclass
class Wrapping:
    """The wrappers between an agent and the simulator that matter to it, outermost first."""

    change_observations: list[Layer] = field(default_factory=list)
    change_actions: list[Layer] = field(default_factory=list)
    uncertain: list[Layer] = field(default_factory=list)
    """Only the observations that come out of these can tell whether they change any."""


def wrapping_of(env: Any) -> Wrapping:
    """Of a single, vector, SB3 or PettingZoo environment, or a collection of single ones."""
    found = Wrapping()
    if not hasattr(env, "single"):
        _look_into(env, found)
    elif env is not getattr(env, "unwrapped", env):
        found.uncertain.append(Layer(type(env).__name__, env))
    return found


def decision_part(whole: Any) -> Any:
    """Of an observation or its space. None if a wrapper has dropped it."""
    return whole.get("decision") if isinstance(whole, Mapping) else whole


def feature_space(env: Any) -> Any:
    return decision_part(getattr(env, "single_observation_space", env.observation_space))


def ask_each(collection: Any, method: str, *args: Any) -> Any:
    """Call a method of each environment in one of Gymnasium's or SB3's collections."""
    return (collection.call if hasattr(collection, "call") else collection.env_method)(method, *args)


def _action_space(env: Any) -> Any:
    return getattr(env, "single_action_space", env.action_space)


def _look_into(env: Any, found: Wrapping) -> None:
    if isinstance(env, gymnasium.Wrapper | VectorWrapper):
        _judge(env, env.env, found)
        _look_into(env.env, found)
    elif hasattr(env, "venv"):  # one of SB3's wrappers
        _judge(env, env.venv, found)
        _look_into(env.venv, found)
    elif hasattr(env, "envs"):  # SyncVectorEnv, DummyVecEnv
        for each in env.envs:
            _look_into(each, found)
    elif hasattr(env, "processes"):  # AsyncVectorEnv, SubprocVecEnv
        _judge_from_afar(env, found)


def _judge(wrapper: Any, inner: Any, found: Wrapping) -> None:
    scales = isinstance(feature_space(wrapper), ScaledBox) and not isinstance(feature_space(inner), ScaledBox)
    layer = Layer(SCALING if scales else type(wrapper).__name__, wrapper)
    if not _keeps_actions(wrapper, inner):
        corrects = isinstance(_action_space(wrapper), CorrectionBox) and _action_space(wrapper) != _action_space(inner)
        found.change_actions.append(Layer(CORRECTION, wrapper) if corrects else layer)
    if not _keeps_features(wrapper, inner):
        found.change_observations.append(layer)
    elif not _is_predictable(wrapper):
        found.uncertain.append(layer)


def _is_predictable(wrapper: Any) -> bool:
    """A function of observations that passed the trial may still change others."""
    if isinstance(wrapper, gymnasium.ObservationWrapper | VectorObservationWrapper):
        return False
    stepping_code = wrapper.step_wait if hasattr(wrapper, "venv") else wrapper.step
    return all(method.__module__.split(".")[0] in _KNOWN_PACKAGES for method in (stepping_code, wrapper.reset))


def _keeps_features(wrapper: Any, inner: Any) -> bool:
    if isinstance(wrapper, gymnasium.ObservationWrapper):
        return _passes_features_on(wrapper, "observation")
    if isinstance(wrapper, VectorObservationWrapper):
        return _passes_features_on(wrapper, "observations")
    normalises = vars(wrapper).get("norm_obs") and "decision" in (wrapper.norm_obs_keys or ["decision"])  # VecNormalize
    return not normalises and feature_space(wrapper) == feature_space(inner)


def _keeps_actions(wrapper: Any, inner: Any) -> bool:
    if any(kind.__name__ in _REPEAT_ACTIONS for kind in type(wrapper).__mro__):
        return False
    if isinstance(wrapper, gymnasium.ActionWrapper):
        return _passes_actions_on(wrapper, "action")
    if isinstance(wrapper, VectorActionWrapper):
        return _passes_actions_on(wrapper, "actions")
    return bool(_action_space(wrapper) == _action_space(inner))


def _copy_of(wrapper: Any) -> Any:
    """To try things on, as a wrapper may keep statistics. The environment inside is not copied."""
    return copy.deepcopy(wrapper, {id(wrapper.env): wrapper.env})


def _passes_features_on(wrapper: Any, method: str) -> bool:
    """Flattening what is flat, a wider number type and columns added at the end all leave the features intact."""
    space = copy.deepcopy(wrapper.env.observation_space)
    space.seed(0)
    width = len(layout_of(wrapper).features)
    try:
        transform = getattr(_copy_of(wrapper), method)
        return all(
            np.array_equal(decision_part(transform(copy.deepcopy(obs)))[..., :width], decision_part(obs))
            for obs in (space.sample() for _ in range(_TRIALS))
        )
    except Exception:  # anyone's code, on made-up input
        return False


def _passes_actions_on(wrapper: Any, method: str) -> bool:
    """Clipping to the range, for one, changes no action that an agent takes."""
    shape = wrapper.env.action_space.shape
    actions = [np.full(shape, value, np.float32) for value in (-1, 0, 1)]
    actions += list(np.random.default_rng(0).uniform(-1, 1, (_TRIALS, *shape)).astype(np.float32))
    try:
        transform = getattr(_copy_of(wrapper), method)
        return all(np.array_equal(transform(action.copy()), action) for action in actions)
    except Exception:  # anyone's code, on made-up input
        return False


def _judge_from_afar(collection: Any, found: Wrapping) -> None:
    """Wrappers in other processes cannot be tried. Their names and the spaces have to do."""
    printed = "".join(ask_each(collection, "__str__"))  # as in <OrderEnforcing<EBusChargingEnv<EBusCharging-v0>>>
    names = {name for name in re.findall(r"<(\w+)", printed) if not name.startswith(("EBus", *_ADDED_BY_DEFAULT))}
    if not names:
        return
    layer = Layer(" or ".join(sorted(names)), collection)
    if not _keeps_actions_from_afar(collection, names):
        found.change_actions.append(layer)
    if isinstance(feature_space(collection), ScaledBox):
        found.change_observations.append(Layer(SCALING, collection))
    elif feature_space(collection) != layout_of(collection).space or "DelayObservation" in names:
        found.change_observations.append(layer)
    else:
        found.uncertain.append(layer)


def _keeps_actions_from_afar(collection: Any, names: set[str]) -> bool:
    if any(name.endswith("Action") or name in _REPEAT_ACTIONS for name in names - {"ClipAction"}):
        return False
    if "ClipAction" in names:  # it widens the space and has an `action` method, but changes nothing
        return True
    in_own_range = _action_space(collection) in (Box(-1, 1, (2,)), Box(-1, 1, (3,)))
    return in_own_range and not any(ask_each(collection, "has_wrapper_attr", "action"))
