"""What PPO and SAC share: the input scaling and the loop with its checkpoints."""

import io
from collections.abc import Callable, Sequence
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from torch import nn

from ebus_gym.agents._base import Array
from ebus_gym.agents.policies._policy import Policy
from ebus_gym.agents.policies._sb3_zip import SavedModel
from ebus_gym.agents.training._networks import Standardise
from ebus_gym.agents.training._run import Run, reading
from ebus_gym.agents.training._validation import some_of, vector_env
from ebus_gym.wrappers import scale_observation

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
