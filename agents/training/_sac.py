"""SAC for this task. The critics see an action's effect: nothing for parts that do not apply, or that mean none."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor

from ebus_gym.agents.policies._policy import Policy
from ebus_gym.agents.training._mixture import training_env
from ebus_gym.agents.training._networks import applicable, export, floors
from ebus_gym.agents.training._reinforce import network_options, reinforce
from ebus_gym.agents.training._run import Run

_ENVS, _WARM_UP = 64, 5000
_GAIN = 4.0
"""Useful actions are small, so the critics see them enlarged."""
_STEPS = 8
"""Rewards before a critic's estimate takes over. The next observation is another bus's, and tells little."""


class MaskedActor(Actor):
    def action_log_prob(self, obs: Any) -> tuple[Tensor, Tensor]:
        mean, log_std, _ = self.get_action_dist_params(obs)
        gaussian = torch.distributions.Normal(mean, log_std.exp(), validate_args=False)
        unbounded = gaussian.rsample()
        actions, mask = unbounded.tanh(), applicable(obs, mean.shape[1])
        log_probs = gaussian.log_prob(unbounded) - (1 - actions**2 + 1e-6).log()
        # The gradient ignores the clamp, so that an action in the flat range can still find its way out.
        effects = actions + (actions.clamp(min=torch.tensor(floors(obs, mean.shape[1]))) - actions).detach()
        return _GAIN * effects * mask, (log_probs * mask).sum(dim=1)


class MaskedSacPolicy(SACPolicy):
    def make_actor(self, features_extractor: Any = None) -> Actor:
        return MaskedActor(**self._update_features_extractor(self.actor_kwargs, features_extractor)).to(self.device)


class MaskedReplayBuffer(NStepReplayBuffer):
    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: Any) -> None:
        effects = np.maximum(action, floors(obs, action.shape[-1]))
        super().add(obs, next_obs, _GAIN * effects * applicable(obs, action.shape[-1]), reward, done, infos)


def train_sac(run: Run) -> None:
    env = training_env(run, _ENVS)
    gamma = 0.95 if env.action_space.shape == (2,) else 0.996
    model = SAC(
        MaskedSacPolicy,
        env,
        learning_rate=run.settings.learning_rate,
        buffer_size=500_000,
        learning_starts=min(_WARM_UP, run.steps // 2),
        batch_size=512,
        gamma=gamma,
        gradient_steps=2,
        replay_buffer_class=MaskedReplayBuffer,
        replay_buffer_kwargs={"n_steps": _STEPS, "gamma": gamma},
        ent_coef="auto_0.02",
        target_entropy=-2.0,
        policy_kwargs=network_options(run, {"pi": list(run.settings.hidden), "qf": [128, 128]}),
        seed=run.settings.seed,
        device="cpu",
    )

    def policy(model: SAC) -> Policy:
        return export(model.actor.features_extractor, [*model.actor.latent_pi, model.actor.mu], squashed=True)

    reinforce(run, model, policy)
