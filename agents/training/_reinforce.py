"""What PPO and SAC share: the input scaling and the loop with its checkpoints."""

import io
from collections.abc import Callable, Sequence
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from torch import nn

from ebus_gym.agents._base import Array
from ebus_gym.agents.policies._policy import Policy
from ebus_gym.agents.training._networks import Standardise
from ebus_gym.agents.training._run import Run
from ebus_gym.agents.training._validation import some_of, vector_env
from ebus_gym.wrappers import scale_observation

_NETWORKS_FOR_SCALING = 16


def input_scaling_of(run: Run) -> tuple[Array, Array]:
    """Offset and scale: as in the starting policy, or else by what FCFS sees."""
    env = vector_env(run.scenarios[0], run.settings.env_id, 1)
    scaling = run.init or scale_observation(env, some_of(run.scenarios, _NETWORKS_FOR_SCALING)).single_observation_space
    return scaling.offset, scaling.scale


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


def reinforce(
    run: Run, model: Any, policy: Callable[[Any], Policy], evaluations: int = 25, callbacks: Sequence[Any] = ()
) -> None:
    """Train `model`, or the run's checkpoint in its place, up to the run's steps."""
    if run.checkpoint.exists():
        model = type(model).load(run.checkpoint, model.get_env(), device="cpu")
        run.step = model.num_timesteps
    if model.num_timesteps < run.steps:
        model.get_env().seed(run.training_seeds(run.step, 1)[0])  # SB3's own would be evaluation days
        model.set_logger(run.logger)
        recorder = _Recorder(run, policy, evaluations)
        model.learn(run.steps - model.num_timesteps, [recorder, *callbacks], reset_num_timesteps=False)
