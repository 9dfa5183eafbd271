"""What PPO and SAC share: the environment, the input scaling, and the loop with its checkpoints."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from torch import nn

from ebus_gym.agents._baselines import FcfsAgent
from ebus_gym.agents.learned._networks import Standardise
from ebus_gym.agents.learned._policy import Policy, input_scaling
from ebus_gym.agents.learned._run import Run
from ebus_gym.agents.learned._shaping import ShapedVecEnv

_EVALUATIONS = 25


def training_env(run: Run, num_envs: int) -> ShapedVecEnv:
    """SB3 would seed row i with seed + i, which are evaluation days, so the run supplies the seeds."""
    return ShapedVecEnv(num_envs, run.scenario, run.settings.env_id, lambda: run.training_seeds(run.step, num_envs))


def network_options(run: Run, env: ShapedVecEnv, net_arch: Any) -> dict[str, Any]:
    """SB3's `policy_kwargs`. Inputs are scaled as in the starting policy, or else by what FCFS sees."""
    if run.init is not None:
        offset, scale = run.init.offset, run.init.scale
    else:
        seen, fcfs = [env.reset()], FcfsAgent(env)
        while len(seen) * env.num_envs < 100_000:
            seen.append(env.step(fcfs.act(seen[-1]))[0])
        offset, scale = input_scaling(np.concatenate(seen))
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
        model.set_logger(run.logger)
        model.learn(run.steps - model.num_timesteps, _Recorder(run, policy), reset_num_timesteps=False)
