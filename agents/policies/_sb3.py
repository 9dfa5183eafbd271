"""Running a saved Stable-Baselines3 model. Torch loads only when one is made."""

import io
import json
import zipfile
from typing import Any

import numpy as np
from gymnasium.spaces import Dict

from ebus_gym import InputError
from ebus_gym.agents._base import Array
from ebus_gym.agents.policies._agent import PolicyAgent
from ebus_gym.envs import FEATURES
from ebus_gym.utils import require_extra
from ebus_gym.wrappers import ScaledBox

_FEATURE_BOUND = 8


def _load(content: bytes, path: str) -> Any:
    require_extra("train", "A Stable-Baselines3 model", "stable_baselines3")
    import stable_baselines3 as sb3
    import torch

    torch.set_num_threads(1)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            saved = json.loads(archive.read("data"))
        algorithm: Any = sb3.PPO if "gae_lambda" in saved else sb3.SAC if "target_entropy" in saved else sb3.TD3
        algorithm = sb3.A2C if algorithm is sb3.PPO and "clip_range" not in saved else algorithm
        return algorithm.load(io.BytesIO(content), device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:
        raise InputError(f"{path} is not a Stable-Baselines3 model that can be loaded: {error}") from error


def _scaled(space: Any, obs: Array) -> Any:
    return space.apply(obs) if isinstance(space, ScaledBox) else obs


def _refuse_other_ranges(actions: Any, observations: Any, path: str) -> None:
    """They show that a wrapper stood between the model and the environment, and the zip does not say what it did."""
    unscaled = (-actions.low == actions.high).all() and np.isin(actions.high, (1, np.inf)).all()  # ClipAction's is inf
    raw = isinstance(observations, ScaledBox) or (np.abs([observations.low, observations.high]) == _FEATURE_BOUND).all()
    for is_same, kind, space in ((unscaled, "actions", actions), (raw, "observations", observations)):
        if not is_same:
            raise InputError(
                f"{path} was trained on {kind} from {space.low.min():g} to {space.high.max():g}, so through a wrapper "
                "that is not in the zip. Apply that wrapper in an agent class of your own."
            )


def sb3_agent(env: Any, content: bytes, path: str) -> PolicyAgent:
    """The deterministic actions of a PPO, A2C, SAC, TD3 or DDPG zip. Loading one runs its pickles.

    The model sees what it was trained on: scaled observations, or the whole fleet, if its space says so.
    """
    model = _load(content, path)
    space, whole_fleet = model.observation_space, isinstance(model.observation_space, Dict)
    shapes = {key: part.shape for key, part in space.items()} if whole_fleet else space.shape
    features = shapes.get("decision") if whole_fleet else shapes
    if features != (len(FEATURES),) or model.action_space.shape not in (
        (2,),
        (3,),
    ):
        raise InputError(
            f"{path} was trained on another environment: its observations have shape {shapes} and its actions "
            f"{model.action_space.shape}."
        )
    _refuse_other_ranges(model.action_space, space["decision"] if whole_fleet else space, path)
    if not whole_fleet:
        return PolicyAgent(env, lambda obs: model.predict(_scaled(space, obs), deterministic=True)[0])

    simulator = getattr(env, "single", env).unwrapped
    scenario = simulator.scenario
    sizes = sum(line.buses for line in scenario.lines), scenario.terminal.chargers
    if (shapes["buses"][0], shapes["chargers"][0]) != sizes:
        raise InputError(
            f"{path} observes {shapes['buses'][0]} buses and {shapes['chargers'][0]} charger(s), but "
            f"{scenario.name} has {sizes[0]} and {sizes[1]}."
        )

    def policy(_: Array) -> Any:
        fleet = simulator.fleet_observation()
        return model.predict({key: _scaled(space[key], fleet[key]) for key in space}, deterministic=True)[0]

    return PolicyAgent(env, policy)
