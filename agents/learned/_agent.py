"""Agents that run a trained model: one of our policies, or any saved Stable-Baselines3 model."""

import io
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym._errors import InputError, require_extra
from ebus_gym.agents._base import Agent, Array
from ebus_gym.envs._features import FEATURES, F

SHIPPED = Path(__file__).parent / "policies"


class PolicyAgent(Agent):
    """Runs a function from observations to actions on either environment, singly or in batches.

    A function with no travel output drives as the terminal environment's regulator does.
    """

    def __init__(self, env: Any, policy: Callable[[Array], Array]) -> None:
        super().__init__(env)
        self.policy = policy

    def act(self, obs: Array) -> Array:
        parts, x = self.policy(obs).T, obs.T
        if len(parts) == 3:
            return self._action(*parts)
        hold = np.clip(parts[0], 0, 1) * x[F.hold_scale] * x[F.decides_hold]
        travel = 2 * (x[F.arrival_slack] - hold) / np.maximum(x[F.link_range], 1e-6) - 1
        return self._action(travel, *parts)


def load_sb3_model(content: bytes, path: str) -> Callable[[Array], Array]:
    """The deterministic actions of a PPO, A2C, SAC, TD3 or DDPG zip. Loading one runs its pickles."""
    require_extra("train", "A Stable-Baselines3 model", "stable_baselines3")
    import stable_baselines3 as sb3
    import torch

    torch.set_num_threads(1)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            saved = json.loads(archive.read("data"))
        algorithm: Any = sb3.PPO if "gae_lambda" in saved else sb3.SAC if "target_entropy" in saved else sb3.TD3
        algorithm = sb3.A2C if algorithm is sb3.PPO and "clip_range" not in saved else algorithm
        model = algorithm.load(io.BytesIO(content), device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:
        raise InputError(f"{path} is not a Stable-Baselines3 model that can be loaded: {error}") from error
    if model.observation_space.shape != (len(FEATURES),) or model.action_space.shape not in ((2,), (3,)):
        raise InputError(
            f"{path} was trained on another environment: its observations have shape "
            f"{model.observation_space.shape} and its actions {model.action_space.shape}."
        )
    return lambda obs: model.predict(obs, deterministic=True)[0]
