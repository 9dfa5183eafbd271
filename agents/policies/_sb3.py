"""Running a saved Stable-Baselines3 model. Torch loads only when one is made."""

import io
import json
import zipfile
from typing import Any

from gymnasium.spaces import Dict

from ebus_gym import InputError
from ebus_gym.agents._base import Array
from ebus_gym.agents.policies._agent import PolicyAgent
from ebus_gym.envs import FEATURES
from ebus_gym.utils import require_extra
from ebus_gym.wrappers import ScaledBox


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
    if not whole_fleet:
        return PolicyAgent(env, lambda obs: model.predict(_scaled(space, obs), deterministic=True)[0])

    scenario = env.unwrapped.scenario
    sizes = sum(line.buses for line in scenario.lines), scenario.terminal.chargers
    if (shapes["buses"][0], shapes["chargers"][0]) != sizes:
        raise InputError(
            f"{path} observes {shapes['buses'][0]} buses and {shapes['chargers'][0]} charger(s), but "
            f"{scenario.name} has {sizes[0]} and {sizes[1]}."
        )

    def policy(_: Array) -> Any:
        fleet = env.unwrapped.fleet_observation()
        return model.predict({key: _scaled(space[key], fleet[key]) for key in space}, deterministic=True)[0]

    return PolicyAgent(env, policy)
