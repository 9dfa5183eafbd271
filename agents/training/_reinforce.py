"""What PPO and SAC share: the environment, the input scaling, and the loop with its checkpoints."""

import io
from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnvWrapper
from torch import nn

from ebus_gym.agents.policies._policy import Policy
from ebus_gym.agents.training._networks import Standardise
from ebus_gym.agents.training._run import Run
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import scale_observation, shape_reward

_EVALUATIONS = 25


class _Rescaled(VecEnvWrapper):
    def __init__(self, env: Any, factor: float) -> None:
        super().__init__(env)
        self._factor = factor

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        obs, rewards, ended, infos = self.venv.step_wait()
        return obs, self._factor * rewards, ended, infos


def training_env(run: Run, num_envs: int) -> Any:
    """Its rewards are in units of 20 minutes' headway error, which keeps them near 1 in any currency."""
    env = shape_reward(EBusVecEnv(num_envs, run.scenario, run.settings.env_id, stagger=True))
    return _Rescaled(env, 1 / (1200 * run.scenario.costs.headway_per_s or 1))


def network_options(run: Run, env: Any, net_arch: Any) -> dict[str, Any]:
    """SB3's `policy_kwargs`. Inputs are scaled as in the starting policy, or else by what FCFS sees."""
    scaling = run.init or scale_observation(env).observation_space
    offset, scale = scaling.offset, scaling.scale
    return {
        "net_arch": net_arch,
        "activation_fn": nn.ReLU,
        "features_extractor_class": Standardise,
        "features_extractor_kwargs": {"offset": offset, "scale": scale},
    }


class _Recorder(BaseCallback):
    def __init__(self, run: Run, policy: Callable[[Any], Policy]) -> None:
        super().__init__()
        self._run, self._policy = run, policy

    def record(self) -> None:
        checkpoint = io.BytesIO()
        self.model.save(checkpoint)
        self._run.record(self.model.num_timesteps, self._policy(self.model), checkpoint.getvalue())

    def _on_training_start(self) -> None:
        if self.model.num_timesteps == 0:
            self.record()

    def _on_rollout_start(self) -> None:
        self._run.progress(self.model.num_timesteps, "")
        if self.model.num_timesteps - self._run.step >= max(self._run.steps / _EVALUATIONS, 10_000):
            self.record()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self.record()


def reinforce(run: Run, model: Any, policy: Callable[[Any], Policy]) -> None:
    """Train `model`, or the run's checkpoint in its place, up to the run's steps."""
    if run.checkpoint.exists():
        model = type(model).load(run.checkpoint, model.get_env(), device="cpu")
        run.step = model.num_timesteps
    if model.num_timesteps < run.steps:
        model.get_env().seed(run.training_seeds(run.step, 1)[0])  # SB3's own would be evaluation days
        model.set_logger(run.logger)
        model.learn(run.steps - model.num_timesteps, _Recorder(run, policy), reset_num_timesteps=False)
