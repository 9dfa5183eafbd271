"""PPO for this task: it ignores action parts that do not apply, and discounts by elapsed time."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import LinearSchedule
from torch import Tensor

from ebus_gym.agents.learned._networks import applicable, copy_weights, export
from ebus_gym.agents.learned._policy import Policy
from ebus_gym.agents.learned._reinforce import network_options, reinforce, training_env
from ebus_gym.agents.learned._run import Run
from ebus_gym.envs._features import F

_DISCOUNT_HEADWAYS, _TRACE_HEADWAYS = 10.0, 3.0
"""How long it takes the discount, and GAE's λ, to fall to 1/e."""
_EXPLORATION = (0.6, 0.12, 0.08)
_FINE_EXPLORATION = (0.4, 0.05, 0.05)
"""The starting standard deviation of travel, hold and charge: from scratch, and from a policy."""


class MaskedGaussian(DiagGaussianDistribution):
    mask: Tensor

    def log_prob(self, actions: Tensor) -> Tensor:
        log_probs: Tensor = self.distribution.log_prob(actions)
        return (log_probs * self.mask).sum(dim=1)

    def entropy(self) -> Tensor:
        entropies: Tensor = self.distribution.entropy()
        return (entropies * self.mask).sum(dim=1)


class MaskedPolicy(ActorCriticPolicy):
    action_dist: MaskedGaussian

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.action_dist = MaskedGaussian(len(self.log_std))

    def extract_features(self, obs: Any, features_extractor: Any = None) -> Any:
        self.action_dist.mask = applicable(obs, len(self.log_std))
        return super().extract_features(obs, features_extractor)


class ElapsedTimeBuffer(RolloutBuffer):
    """GAE in which a step lasts as long as the clock says. Both horizons are shares of the day."""

    def __init__(self, *args: Any, discount_horizon: float, trace_horizon: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.discount_horizon, self.trace_horizon = discount_horizon, trace_horizon

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Any) -> None:
        elapsed = np.maximum(np.diff(self.observations[:, :, F.time_of_day], axis=0), 0)
        elapsed = np.vstack([elapsed, elapsed.mean(axis=0)])  # the last step's end is not stored
        discounts = np.exp(-elapsed / self.discount_horizon) * (1 - np.vstack([self.episode_starts[1:], dones]))
        carried = discounts * np.exp(-elapsed / self.trace_horizon)
        errors = self.rewards + discounts * np.vstack([self.values[1:], last_values.numpy().T]) - self.values
        advantage = 0.0
        for step in reversed(range(self.buffer_size)):
            self.advantages[step] = advantage = errors[step] + carried[step] * advantage
        self.returns = self.advantages + self.values


def _actor(model: PPO) -> list[torch.nn.Module]:
    return [*model.policy.mlp_extractor.policy_net, model.policy.action_net]


def train_ppo(run: Run) -> None:
    env = training_env(run, num_envs=256)
    parts = env.action_space.shape[0]  # type: ignore[index]
    headway = np.mean([line.headway_s for line in run.scenario.lines]) / (60 * run.scenario.day.duration_min)
    rate = run.settings.learning_rate
    model = PPO(
        MaskedPolicy,
        env,
        learning_rate=LinearSchedule(rate, rate / 30, 1.0),
        n_steps=16 * int(np.clip(run.steps // (64 * env.num_envs), 1, 32 if parts == 3 else 4)),
        batch_size=4096 if parts == 3 else 1024,
        n_epochs=3,
        rollout_buffer_class=ElapsedTimeBuffer,
        rollout_buffer_kwargs={
            "discount_horizon": _DISCOUNT_HEADWAYS * headway,
            "trace_horizon": _TRACE_HEADWAYS * headway,
        },
        policy_kwargs=network_options(run, env, {"pi": list(run.settings.hidden), "vf": [64, 64]}),
        seed=run.settings.seed,
        device="cpu",
    )
    with torch.no_grad():
        model.policy.log_std.copy_(torch.tensor((_FINE_EXPLORATION if run.init else _EXPLORATION)[-parts:]).log())
    if run.init is not None:
        copy_weights(run.init, _actor(model))

    def policy(model: PPO) -> Policy:
        return export(model.policy.features_extractor, _actor(model))

    reinforce(run, model, policy)
