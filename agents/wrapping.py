"""Keeps a built-in agent from playing on observations or actions that a wrapper has changed.

Such an agent would play on, and badly, with no sign of what is wrong. So when it is made, `wrapping_of` looks at each
wrapper between it and the simulator, without stepping the environment. One that plainly changes what the agent reads or
does is refused. Where only playing can tell, each observation is compared with the simulator's own: the raw one.
"""

import copy
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper, VectorWrapper

from ebus_gym import InputError
from ebus_gym.envs import Model, action_space, env_id_of, feature_space, model_of
from ebus_gym.wrappers import Choices, CorrectionBox, ScaledBox

SCALING, TRANSLATIONS = "scale_observation", {CorrectionBox: "correct_fcfs", Choices: "discrete_actions"}
"""The names of the layers that these functions add, the last two by the class of their action space."""

_KNOWN_PACKAGES = ("ebus_gym", "gymnasium", "minari", "stable_baselines3")
"""Whatever their wrappers change shows in a space, in a method that can be tried, or in `_REPEAT_ACTIONS`."""
_REPEAT_ACTIONS = ("MaxAndSkipObservation", "RepeatAction", "StickyAction")
_ADDED_BY_DEFAULT = ("Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit")
_TRIALS = 4
"""A wrapper's function is tried on this many made-up values."""
_REMEDY = (
    "Play it on an environment without that wrapper: a seed gives the same day on both. To feed it observations "
    "and pass on its actions yourself, make it for env.unwrapped."
)


class Reads(Enum):
    """Which observations an agent acts on. All but the last also need their actions to arrive unchanged."""

    RAW = auto()
    """The environment's own. A wrapper that changes them is refused."""
    SIMULATOR = auto()
    """It acts only on the open decision, so under such a wrapper it gets the raw ones from the simulator."""
    WRAPPED = auto()
    """Those of the wrappers, on which it was trained."""
    UNKNOWN = auto()
    """It runs a user's code, which may be written for any wrapper."""


class Layer(NamedTuple):
    """A wrapper, and the name by which errors call it."""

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


# Any environment: single, vector, Stable-Baselines3's or PettingZoo's, or a collection of single ones


def known_env_id(env: Any) -> str:
    """The id of the environment under all wrappers. Raises `InputError` if it is not one of this package's."""
    if (env_id := env_id_of(env)) is None:
        raise InputError(f"A built-in agent plays only the environments of ebus-gym, and {env} is not one.")
    return env_id


def model_behind(env: Any) -> type[Model]:
    """The model that the environment runs."""
    return model_of(known_env_id(env))


def decision_part(whole: Any) -> Any:
    """Of an observation or its space. None if a wrapper has dropped it."""
    return whole.get("decision") if isinstance(whole, Mapping) else whole


def shown_space(env: Any) -> Any:
    """The space of the deciding bus's features, as the wrappers show them."""
    return decision_part(getattr(env, "single_observation_space", env.observation_space))


def has_raw_flags(features: Any) -> Any:
    """For each observation, whether its three `decides_*` features are 0 or 1, as no normalisation leaves them."""
    return np.isin(features[..., :3], (0, 1)).all(axis=-1)


def ask_each(collection: Any, method: str, *args: Any) -> Any:
    """Call a method of each environment in one of Gymnasium's or SB3's collections."""
    return (collection.call if hasattr(collection, "call") else collection.env_method)(method, *args)


def shown_actions(env: Any) -> Any:
    """The space of one day's actions, as the wrappers take them."""
    return getattr(env, "single_action_space", env.action_space)


# Judging the wrappers


def wrapping_of(env: Any) -> Wrapping:
    """What the wrappers around an environment do to its observations and actions."""
    found = Wrapping()
    if not hasattr(env, "single"):
        _look_into(env, found)
    elif env is not getattr(env, "unwrapped", env):  # one of PettingZoo's wrappers
        found.uncertain.append(Layer(type(env).__name__, env))
    return found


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
    """Add one wrapper to the lists in which it belongs."""
    scales = isinstance(shown_space(wrapper), ScaledBox) and not isinstance(shown_space(inner), ScaledBox)
    layer = Layer(SCALING if scales else type(wrapper).__name__, wrapper)
    if not _keeps_actions(wrapper, inner):
        translation = shown_actions(wrapper) != shown_actions(inner) and TRANSLATIONS.get(type(shown_actions(wrapper)))
        found.change_actions.append(Layer(translation, wrapper) if translation else layer)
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
    return not normalises and shown_space(wrapper) == shown_space(inner)


def _keeps_actions(wrapper: Any, inner: Any) -> bool:
    if any(kind.__name__ in _REPEAT_ACTIONS for kind in type(wrapper).__mro__):
        return False
    if isinstance(wrapper, gymnasium.ActionWrapper):
        return _passes_actions_on(wrapper, "action")
    if isinstance(wrapper, VectorActionWrapper):
        return _passes_actions_on(wrapper, "actions")
    return bool(shown_actions(wrapper) == shown_actions(inner))


def _copy_of(wrapper: Any) -> Any:
    """To try things on, as a wrapper may keep statistics. The environment inside is not copied."""
    return copy.deepcopy(wrapper, {id(wrapper.env): wrapper.env})


def _passes_features_on(wrapper: Any, method: str) -> bool:
    """Flattening what is flat, a wider number type and columns added at the end all leave the features intact."""
    space = copy.deepcopy(wrapper.env.observation_space)
    space.seed(0)
    width = len(model_behind(wrapper).features)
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
    if isinstance(shown_space(collection), ScaledBox):
        found.change_observations.append(Layer(SCALING, collection))
    elif shown_space(collection) != feature_space(model_behind(collection)) or "DelayObservation" in names:
        found.change_observations.append(layer)
    else:
        found.uncertain.append(layer)


def _keeps_actions_from_afar(collection: Any, names: set[str]) -> bool:
    if any(name.endswith("Action") or name in _REPEAT_ACTIONS for name in names - {"ClipAction"}):
        return False
    if "ClipAction" in names:  # it widens the space and has an `action` method, but changes nothing
        return True
    in_own_range = shown_actions(collection) == action_space(model_behind(collection))
    return in_own_range and not any(ask_each(collection, "has_wrapper_attr", "action"))


# Standing in for an agent's `act`


def guarded(act: Callable[[Any], Any], env: Any, reads: Reads) -> Callable[[Any], Any] | None:
    """Refuse wrappers that would spoil the agent's play. Returns what must stand in for `act`, if anything."""
    if reads is Reads.UNKNOWN:
        return None
    wrapping = wrapping_of(env)
    if wrapping.change_actions:
        raise InputError(
            f"This agent gives the environment's own actions, but {wrapping.change_actions[0].name} changes them. "
            + _REMEDY
        )
    if reads is Reads.RAW and wrapping.change_observations:
        raise _refusal(wrapping.change_observations[:1])
    if reads is Reads.WRAPPED or not (wrapping.change_observations or wrapping.uncertain):
        return None
    simulator = getattr(env, "single", env).unwrapped
    return (
        _ActOnSimulator(act, simulator) if reads is Reads.SIMULATOR else _ActIfRaw(act, simulator, wrapping.uncertain)
    )


def _refusal(layers: list[Layer]) -> InputError:
    names = " or ".join(dict.fromkeys(layer.name for layer in layers))
    return InputError(f"This agent reads the environment's own observations, but {names} changes them. {_REMEDY}")


def _raw_features(simulator: Any) -> Any:
    """Of the open decisions. None before the first reset."""
    try:
        if hasattr(simulator, "fleet_observation"):
            return simulator.fleet_observation()["decision"]
        return np.array([obs["decision"] for obs in ask_each(simulator, "fleet_observation")])
    except ResetNeeded:
        return None


class _ActOnSimulator:
    """Gives `act` the raw observation in place of the one that comes out of the wrappers."""

    def __init__(self, act: Callable[[Any], Any], simulator: Any) -> None:
        self._act, self._simulator = act, simulator

    def __call__(self, obs: Any) -> Any:
        raw = _raw_features(self._simulator)
        return self._act(obs if raw is None else raw)


class _ActIfRaw:
    """Compares each observation with the simulator's. Those of other states, such as a fork's, are let through."""

    def __init__(self, act: Callable[[Any], Any], simulator: Any, suspects: list[Layer]) -> None:
        self._act, self._simulator, self._suspects = act, simulator, suspects
        features = model_behind(simulator).features
        self._width, self._clock = len(features), features.index("time_of_day")

    def __call__(self, obs: Any) -> Any:
        if decision_part(obs) is None:
            raise _refusal(self._suspects)
        given, raw = np.asarray(decision_part(obs), np.float32)[..., : self._width], _raw_features(self._simulator)
        if raw is not None and given.shape == raw.shape and given.any():  # zeros are a call to warm up
            unchanged = (given == raw).all(axis=-1)
            of_another_time = given[..., self._clock] != raw[..., self._clock]
            if not (unchanged | (of_another_time & has_raw_flags(given))).all():
                raise _refusal(self._suspects)
        return self._act(given)
