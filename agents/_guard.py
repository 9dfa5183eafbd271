"""Keeps a built-in agent from playing on observations or actions that a wrapper has changed."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from ebus_gym import InputError
from ebus_gym.agents._layouts import layout_of
from ebus_gym.agents._wrapping import Layer, ask_each, decision_part, wrapping_of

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


def has_raw_flags(features: Any) -> Any:
    """For each observation, whether the `decides_*` features are 0 or 1, as no normalisation leaves them."""
    return np.isin(features[..., :3], (0, 1)).all(axis=-1)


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
    def __init__(self, act: Callable[[Any], Any], simulator: Any) -> None:
        self._act, self._simulator = act, simulator

    def __call__(self, obs: Any) -> Any:
        raw = _raw_features(self._simulator)
        return self._act(obs if raw is None else raw)


class _ActIfRaw:
    """Compares each observation with the simulator's. Those of other states, such as a fork's, are let through."""

    def __init__(self, act: Callable[[Any], Any], simulator: Any, suspects: list[Layer]) -> None:
        self._act, self._simulator, self._suspects = act, simulator, suspects
        features = layout_of(simulator).features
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
