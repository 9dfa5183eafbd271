"""Parts for Stable-Baselines3's PPO and A2C that suit this task. Needs the `train` extra."""

from typing import Any

import numpy as np

from ebus_gym._errors import InputError, require_extra
from ebus_gym.envs import CityFeature, Feature

require_extra("train", "The SB3 parts", "stable_baselines3")

import torch  # noqa: E402
from stable_baselines3.common.buffers import RolloutBuffer  # noqa: E402
from stable_baselines3.common.distributions import DiagGaussianDistribution  # noqa: E402
from stable_baselines3.common.policies import ActorCriticPolicy  # noqa: E402

__all__ = ["ElapsedTimeBuffer", "MaskedPolicy"]

_EXPLORATION = (0.6, 0.12, 0.08)
"""The starting standard deviation of travel, hold and charge. Useful holds and charges are small."""


class _MaskedGaussian(DiagGaussianDistribution):
    mask: torch.Tensor

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        log_probs: torch.Tensor = self.distribution.log_prob(actions)
        return (log_probs * self.mask).sum(dim=1)

    def entropy(self) -> torch.Tensor:
        entropies: torch.Tensor = self.distribution.entropy()
        return (entropies * self.mask).sum(dim=1)


class MaskedPolicy(ActorCriticPolicy):
    """An `MlpPolicy` that learns each part of the action only from the decisions to which it applies.

    It explores each part at its own scale, to which `log_std_init` is added.
    """

    action_dist: _MaskedGaussian

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.use_sde:
            raise InputError("MaskedPolicy has its own exploration, and cannot be used with use_sde=True.")
        self.action_dist = _MaskedGaussian(len(self.log_std))
        with torch.no_grad():
            self.log_std.add_(torch.tensor(_EXPLORATION[-len(self.log_std) :]).log())

    def forward(self, obs: Any, deterministic: bool = False) -> Any:
        self._start_distribution(obs)
        return super().forward(obs, deterministic)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> Any:
        self._start_distribution(obs)
        return super().evaluate_actions(obs, actions)

    def get_distribution(self, obs: Any) -> Any:
        self._start_distribution(obs)
        return super().get_distribution(obs)

    def _start_distribution(self, obs: torch.Tensor) -> None:
        """A new one for each call, so that a distribution which was handed out keeps its own mask."""
        parts, end = len(self.log_std), Feature.decides_charge + 1
        self.action_dist = _MaskedGaussian(parts)
        self.action_dist.mask = obs[..., end - parts : end].clone()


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
        clock = CityFeature.time_of_day if self.obs_shape == (len(CityFeature),) else Feature.time_of_day
        elapsed = np.maximum(np.diff(self.observations[:, :, clock], axis=0), 0)
        elapsed = np.vstack([elapsed, elapsed.mean(axis=0)])  # the last step's end is not stored
        discounts = np.exp(-elapsed / self.discount_horizon) * (1 - np.vstack([self.episode_starts[1:], dones]))
        carried = discounts * np.exp(-elapsed / self.trace_horizon)
        errors = self.rewards + discounts * np.vstack([self.values[1:], last_values.numpy().T]) - self.values
        advantage = 0.0
        for step in reversed(range(self.buffer_size)):
            self.advantages[step] = advantage = errors[step] + carried[step] * advantage
        self.returns = self.advantages + self.values
