"""SAC for this task. The critics see an action's effect: nothing for parts that do not apply, or that mean none."""

import io
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor, nn

from ebus_gym.agents.base import Array
from ebus_gym.agents.policies import Policy, SavedModel
from ebus_gym.agents.training.networks import Standardise, applicable, copy_weights, export, floors
from ebus_gym.agents.training.run import Run, reading, some_of, vector_env
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import AnyScenario, CityScenario
from ebus_gym.wrappers import scale_observation, shape_reward
from ebus_gym.wrappers.sb3 import ElapsedTimeBuffer, MaskedPolicy

# PART: The environment that PPO and SAC train on: shaped rewards, on one scenario or on several side by side.

_MOST_BLOCKS = 16


def reward_unit(scenario: AnyScenario) -> float:
    """The cost of 20 minutes' headway error or waiting, which keeps rewards near 1 in any currency."""
    if isinstance(scenario, CityScenario):
        return scenario.costs.waiting_per_h / 3 or 1
    return 1200 * scenario.costs.headway_per_s or 1


class _Rescaled(VecEnvWrapper):
    def __init__(self, env: Any, factor: float) -> None:
        super().__init__(env)
        self._factor = factor

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        obs, rewards, ended, infos = self.venv.step_wait()
        return obs, self._factor * rewards, ended, infos


def _shaped(scenario: AnyScenario, env_id: str, rows: int, stagger: bool) -> Any:
    return _Rescaled(shape_reward(EBusVecEnv(rows, scenario, env_id, stagger=stagger)), 1 / reward_unit(scenario))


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


def training_env(run: Run, num_envs: int) -> Any:
    if len(run.scenarios) == 1:
        return _shaped(run.scenarios[0], run.settings.env_id, num_envs, stagger=True)
    return _Mixture(run.scenarios, run.settings.env_id, num_envs)


# PART: What PPO and SAC share: the input scaling and the loop with its checkpoints.

_NETWORKS_FOR_SCALING = 16
_RESUMED = (
    *("num_timesteps", "_n_updates", "_episode_num", "policy_kwargs", "n_steps", "batch_size", "n_epochs"),
    *("gamma", "gae_lambda", "learning_starts", "rollout_buffer_class", "rollout_buffer_kwargs"),
)
"""How far a model has come, and the settings that may have been others when it began. The run's give the rest."""


def input_scaling_of(run: Run) -> tuple[Array, Array]:
    """Offset and scale: as in the starting policy, or as the run began, or else by what FCFS sees."""
    if policy := run.init or run.kept_network():
        return policy.offset, policy.scale
    env = vector_env(run.scenarios[0], run.settings.env_id, 1)
    space = scale_observation(env, some_of(run.scenarios, _NETWORKS_FOR_SCALING)).single_observation_space
    return space.offset, space.scale


def network_options(run: Run, net_arch: Any) -> dict[str, Any]:
    """SB3's `policy_kwargs`."""
    offset, scale = input_scaling_of(run)
    return {
        "net_arch": net_arch,
        "activation_fn": nn.ReLU,
        "features_extractor_class": Standardise,
        "features_extractor_kwargs": {"offset": offset, "scale": scale},
    }


class _Recorder(BaseCallback):
    def __init__(self, run: Run, policy: Callable[[Any], Policy], evaluations: int) -> None:
        super().__init__()
        self._run, self._policy, self._evaluations = run, policy, evaluations

    def record(self) -> None:
        checkpoint = io.BytesIO()
        self.model.save(checkpoint)
        self._run.record(self.model.num_timesteps, self._policy(self.model), checkpoint.getvalue())

    def _on_training_start(self) -> None:
        if self.model.num_timesteps == 0:
            self.record()

    def _on_rollout_start(self) -> None:
        self._run.progress(self.model.num_timesteps, "")
        if self.model.num_timesteps - self._run.step >= max(self._run.steps / self._evaluations, 10_000):
            self.record()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self.record()


def _restore(model: Any, saved: SavedModel) -> None:
    """SB3's own `load` would run the zip's pickles."""
    vars(model).update({key: saved.get(key) for key in _RESUMED if key in saved})
    model._setup_model()  # noqa: SLF001
    model.set_parameters({name: saved.tensors(name) for name in model.get_parameters()})
    if hasattr(model, "log_ent_coef"):  # SAC's
        model.log_ent_coef.data = saved.tensors("pytorch_variables")["log_ent_coef"].data


def reinforce(
    run: Run, model: Any, policy: Callable[[Any], Policy], evaluations: int = 25, callbacks: Sequence[Any] = ()
) -> None:
    """Train `model`, from the run's checkpoint if it has one, up to the run's steps."""
    if run.checkpoint.exists():
        with reading(run.checkpoint):
            _restore(model, SavedModel(run.checkpoint.read_bytes()))
            run.step = int(model.num_timesteps)
    if model.num_timesteps < run.steps:
        model.get_env().seed(run.training_seeds(run.step, 1)[0])  # SB3's own would be the same days on each resumption
        model.set_logger(run.logger)
        recorder = _Recorder(run, policy, evaluations)
        model.learn(run.steps - model.num_timesteps, [recorder, *callbacks], reset_num_timesteps=False)


# PART: PPO with a critic, on the shaped reward.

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


# PART: SAC for this task. The critics see an action's effect: nothing for parts that do not apply, or that mean none.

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
