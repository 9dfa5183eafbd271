"""Stable-Baselines3's own PPO (`ppo-shaped`) and SAC, on the shaped reward.

Both learn with a critic, which cannot see through a day's luck to an action's later costs. The shaping pays those at
once. With several scenarios, the rows of the training environment play them side by side.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor, nn

from ebus_gym.agents.policies import Policy
from ebus_gym.agents.training.kinds import Kind, kind_of
from ebus_gym.agents.training.networks import Standardise, copy_weights, export, input_scaling_of, reinforce
from ebus_gym.agents.training.run import Run
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import AnyScenario
from ebus_gym.wrappers import shape_reward
from ebus_gym.wrappers.sb3 import ElapsedTimeBuffer, MaskedPolicy

_MOST_BLOCKS = 16
"""At most so many scenarios are played at once."""
_PPO_ROWS, _SAC_ROWS = 256, 64
_FINE_HORIZONS = (10.0, 3.0)
"""PPO from a policy: how many headways it takes the discount, and GAE's λ, to fall to 1/e."""
_FINE_EXPLORATION = (0.4, 0.05, 0.05)
"""PPO from a policy: the starting standard deviation of travel, hold and charge."""
_WARM_UP = 5000
"""SAC acts at random for so many steps."""
_GAIN = 4.0
"""Useful actions are small, so SAC's critics see them enlarged."""
_STEPS = 8
"""Rewards before the estimate of SAC's critics takes over. The next observation is another bus's, and tells little."""


# The training environment


class _Rescaled(VecEnvWrapper):
    """Multiplies the rewards."""

    def __init__(self, env: Any, factor: float) -> None:
        super().__init__(env)
        self._factor = factor

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        obs, rewards, ended, infos = self.venv.step_wait()
        return obs, self._factor * rewards, ended, infos


def _shaped(scenario: AnyScenario, env_id: str, rows: int, stagger: bool) -> Any:
    env = shape_reward(EBusVecEnv(rows, scenario, env_id, stagger=stagger))
    return _Rescaled(env, 1 / kind_of(env_id).reward_unit(scenario))


class _Mixture(VecEnvWrapper):
    """Blocks of rows, each on one scenario.

    If there are more scenarios than blocks, a block moves on to the next once each of its rows has ended a day.
    """

    def __init__(self, scenarios: Sequence[AnyScenario], env_id: str, rows: int) -> None:
        self._scenarios, self._env_id, self._takes_turns = scenarios, env_id, len(scenarios) > _MOST_BLOCKS
        self._rows = np.array_split(np.arange(rows), min(len(scenarios), _MOST_BLOCKS))
        super().__init__(EBusVecEnv(rows, scenarios[0], env_id))  # it answers SB3's questions, and never steps
        self._blocks: dict[int, Any] = {}
        self._has_ended, self._rng = np.zeros(rows, bool), np.random.default_rng()

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._rng = np.random.default_rng(seed)
        return [seed] * self.num_envs

    def _start_block(self, block: int) -> Any:
        rows = self._rows[block]
        env = self._blocks[block] = _shaped(next(self._turns), self._env_id, len(rows), stagger=not self._takes_turns)
        env.seed(int(self._rng.integers(2**32, 2**52)))
        self._has_ended[rows] = False
        return env.reset()

    def reset(self) -> Any:
        self._turns = cycle(self._scenarios[index] for index in self._rng.permutation(len(self._scenarios)))
        return np.concatenate([self._start_block(block) for block in range(len(self._rows))])

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def _step_block(self, block: int) -> tuple[Any, Any, Any, Any]:
        rows = self._rows[block]
        obs, rewards, ended, infos = self._blocks[block].step(self._actions[rows])
        self._has_ended[rows] |= ended
        if not (self._takes_turns and self._has_ended[rows].all()):
            return obs, rewards, ended, infos
        for row in np.flatnonzero(~ended):  # these are a few steps into their next day
            infos[row] = {"terminal_observation": obs[row], "TimeLimit.truncated": True}
        return self._start_block(block), rewards, np.ones_like(ended), infos

    def step_wait(self) -> Any:
        obs, rewards, ended, infos = zip(*map(self._step_block, range(len(self._rows))), strict=True)
        return *map(np.concatenate, (obs, rewards, ended)), [info for own in infos for info in own]


def _training_env(run: Run, num_envs: int) -> Any:
    if len(run.scenarios) == 1:
        return _shaped(run.scenarios[0], run.settings.env_id, num_envs, stagger=True)
    return _Mixture(run.scenarios, run.settings.env_id, num_envs)


def _network_options(run: Run, net_arch: Any) -> dict[str, Any]:
    """SB3's `policy_kwargs` for a network that can be exported as a `Policy`."""
    offset, scale = input_scaling_of(run)
    return {
        "net_arch": net_arch,
        "activation_fn": nn.ReLU,
        "features_extractor_class": Standardise,
        "features_extractor_kwargs": {"offset": offset, "scale": scale},
    }


# PPO


def _actor(model: PPO) -> list[torch.nn.Module]:
    return [*model.policy.mlp_extractor.policy_net, model.policy.action_net]


def _foresight(run: Run, kind: Kind) -> dict[str, Any]:
    """From scratch, the shaping teaches fastest. A policy that is already good can gain only by looking past it."""
    if run.first_network is None:
        return {"gamma": 0.9, "gae_lambda": 0.8 if kind.decides_at_stops else 0.9}
    headway = np.mean([share for scenario in run.scenarios for share in kind.headway_shares(scenario)])
    horizons = {"discount_horizon": _FINE_HORIZONS[0] * headway, "trace_horizon": _FINE_HORIZONS[1] * headway}
    return {"rollout_buffer_class": ElapsedTimeBuffer, "rollout_buffer_kwargs": horizons}


def train_shaped_ppo(run: Run) -> None:
    """PPO with a critic, which learns each part of the action only where it applies."""
    env, kind, rate = _training_env(run, _PPO_ROWS), kind_of(run.settings.env_id), run.settings.learning_rate
    longest_rollout = (8 if kind.decides_at_stops else 1) * (4 if run.first_network else 1)
    model = PPO(
        MaskedPolicy,
        env,
        learning_rate=LinearSchedule(rate, rate / 30, 1.0),
        n_steps=16 * int(np.clip(run.steps // (64 * env.num_envs), 1, longest_rollout)),
        batch_size=2048 if kind.decides_at_stops else 1024,
        n_epochs=3,
        **_foresight(run, kind),
        policy_kwargs=_network_options(run, {"pi": list(run.settings.hidden), "vf": [64, 64]}),
        seed=run.settings.seed,
        device="cpu",
    )
    if run.first_network is not None:
        with torch.no_grad():
            model.policy.log_std.copy_(torch.tensor(kind.by_part(*_FINE_EXPLORATION)).log())
        copy_weights(run.first_network, _actor(model))

    def policy(model: PPO) -> Policy:
        return export(run, model.policy.features_extractor, _actor(model))

    reinforce(run, model, policy)


# SAC. Its critics see an action's effect: nothing for parts that do not apply, or that are below their floor.


class _MaskedActor(Actor):
    kind: Kind

    def action_log_prob(self, obs: Any) -> tuple[Tensor, Tensor]:
        mean, log_std, _ = self.get_action_dist_params(obs)
        gaussian = torch.distributions.Normal(mean, log_std.exp(), validate_args=False)
        unbounded = gaussian.rsample()
        actions, mask = unbounded.tanh(), self.kind.applicable(obs)
        log_probs = gaussian.log_prob(unbounded) - (1 - actions**2 + 1e-6).log()
        # The gradient ignores the clamp, so that an action in the flat range can still find its way out.
        effects = actions + (actions.clamp(min=torch.tensor(self.kind.floors)) - actions).detach()
        return _GAIN * effects * mask, (log_probs * mask).sum(dim=1)


class MaskedSacPolicy(SACPolicy):
    """Checkpoints name this class. It needs `env_id` to learn, but not to play."""

    def __init__(self, *args: Any, env_id: str | None = None, **kwargs: Any) -> None:
        self._env_id = env_id
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Actor:
        actor = _MaskedActor(**self._update_features_extractor(self.actor_kwargs, features_extractor))
        if self._env_id is not None:
            actor.kind = kind_of(self._env_id)
        return actor.to(self.device)


class MaskedReplayBuffer(NStepReplayBuffer):
    """Stores each action's effect."""

    def __init__(self, *args: Any, env_id: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._kind = kind_of(env_id)

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: Any) -> None:
        effects = np.maximum(action, self._kind.floors)
        super().add(obs, next_obs, _GAIN * effects * self._kind.applicable(obs), reward, done, infos)


def train_sac(run: Run) -> None:
    """SAC from scratch. A resumed run has an empty replay buffer."""
    env, env_id = _training_env(run, _SAC_ROWS), run.settings.env_id
    gamma = 0.996 if kind_of(env_id).decides_at_stops else 0.95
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
        replay_buffer_kwargs={"n_steps": _STEPS, "gamma": gamma, "env_id": env_id},
        ent_coef="auto_0.02",
        target_entropy=-2.0,
        policy_kwargs=_network_options(run, {"pi": list(run.settings.hidden), "qf": [128, 128]}) | {"env_id": env_id},
        seed=run.settings.seed,
        device="cpu",
    )

    def policy(model: SAC) -> Policy:
        return export(run, model.actor.features_extractor, [*model.actor.latent_pi, model.actor.mu], squashed=True)

    reinforce(run, model, policy)
