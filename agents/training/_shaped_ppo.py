"""PPO with a critic, on the shaped reward."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule

from ebus_gym.agents.policies._policy import Policy
from ebus_gym.agents.training._mixture import training_env
from ebus_gym.agents.training._networks import copy_weights, export
from ebus_gym.agents.training._reinforce import network_options, reinforce
from ebus_gym.agents.training._run import Run
from ebus_gym.scenario import AnyScenario, CityScenario
from ebus_gym.wrappers.sb3 import ElapsedTimeBuffer, MaskedPolicy

_FINE_HORIZONS = (10.0, 3.0)
"""From a policy: how many headways it takes the discount, and GAE's λ, to fall to 1/e."""
_FINE_EXPLORATION = (0.4, 0.05, 0.05)
"""The starting standard deviation of travel, hold and charge, from a policy."""


def _actor(model: PPO) -> list[torch.nn.Module]:
    return [*model.policy.mlp_extractor.policy_net, model.policy.action_net]


def _headway_shares(scenario: AnyScenario) -> list[float]:
    """Of the day. A town has no one headway, so its quarter hours stand in."""
    if isinstance(scenario, CityScenario):
        return [1 / 96]
    return [line.headway_s / (60 * scenario.day.duration_min) for line in scenario.lines]


def _foresight(run: Run, parts: int) -> dict[str, Any]:
    """From scratch, the shaping teaches fastest. A policy that is already good can gain only by looking past it."""
    if run.init is None:
        return {"gamma": 0.9, "gae_lambda": 0.8 if parts == 3 else 0.9}
    headway = np.mean([share for scenario in run.scenarios for share in _headway_shares(scenario)])
    horizons = {"discount_horizon": _FINE_HORIZONS[0] * headway, "trace_horizon": _FINE_HORIZONS[1] * headway}
    return {"rollout_buffer_class": ElapsedTimeBuffer, "rollout_buffer_kwargs": horizons}


def train_shaped_ppo(run: Run) -> None:
    env = training_env(run, num_envs=256)
    parts, rate = env.action_space.shape[0], run.settings.learning_rate
    longest_rollout = (8 if parts == 3 else 1) * (4 if run.init else 1)
    model = PPO(
        MaskedPolicy,
        env,
        learning_rate=LinearSchedule(rate, rate / 30, 1.0),
        n_steps=16 * int(np.clip(run.steps // (64 * env.num_envs), 1, longest_rollout)),
        batch_size=2048 if parts == 3 else 1024,
        n_epochs=3,
        **_foresight(run, parts),
        policy_kwargs=network_options(run, {"pi": list(run.settings.hidden), "vf": [64, 64]}),
        seed=run.settings.seed,
        device="cpu",
    )
    if run.init is not None:
        with torch.no_grad():
            model.policy.log_std.copy_(torch.tensor(_FINE_EXPLORATION[-parts:]).log())
        copy_weights(run.init, _actor(model))

    def policy(model: PPO) -> Policy:
        return export(model.policy.features_extractor, _actor(model))

    reinforce(run, model, policy)
