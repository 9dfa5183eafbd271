"""A rollout buffer that discounts by the clock."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer

from ebus_gym.envs import CityFeature, Feature
from ebus_gym.wrappers._sb3_policies import open_decision


class ElapsedTimeBuffer(RolloutBuffer):
    """A rollout buffer that discounts by the clock, not by the step. It replaces `gamma` and `gae_lambda`.

    The discount falls to 1/e in `discount_horizon`, and GAE's λ in `trace_horizon`. Both are shares of the day.
    """

    def __init__(
        self, *args: Any, discount_horizon: float = 0.003, trace_horizon: float = 0.001, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.discount_horizon, self.trace_horizon = discount_horizon, trace_horizon

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        features = open_decision(self.observations, self.obs_shape, "ElapsedTimeBuffer")
        clock = CityFeature.time_of_day if features.shape[1] == len(CityFeature) else Feature.time_of_day
        elapsed = np.maximum(np.diff(features[:, clock].reshape(self.rewards.shape), axis=0), 0)
        elapsed = np.vstack([elapsed, elapsed.mean(axis=0)])  # the last step's end is not stored
        discounts = np.exp(-elapsed / self.discount_horizon) * (1 - np.vstack([self.episode_starts[1:], dones]))
        carried = discounts * np.exp(-elapsed / self.trace_horizon)
        errors = self.rewards + discounts * np.vstack([self.values[1:], last_values.numpy().T]) - self.values
        advantage = 0.0
        for step in reversed(range(self.buffer_size)):
            self.advantages[step] = advantage = errors[step] + carried[step] * advantage
        self.returns = self.advantages + self.values
