"""What the learners on torch share: the way between their modules and a `Policy`, and Stable-Baselines3's loop."""

import io
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter
from torch import Tensor, nn

from ebus_gym import InputError
from ebus_gym.agents.base import Array
from ebus_gym.agents.policies import INPUT_BOUND, Policy, SavedModel, softened
from ebus_gym.agents.training.run import Run, reading, some_of, vector_env
from ebus_gym.wrappers import scale_observation

_SCENARIOS_FOR_SCALING = 16
_RESUMED = (
    *("num_timesteps", "_n_updates", "_episode_num", "n_steps", "batch_size", "n_epochs"),
    *("gamma", "gae_lambda", "learning_starts", "rollout_buffer_class", "rollout_buffer_kwargs"),
)
"""How far a model has come, and the settings that may have been others when it began. The run's give the rest."""


# Between torch modules and `Policy`


class Standardise(BaseFeaturesExtractor):
    """A `Policy`'s fixed input scaling."""

    offset: Tensor
    scale: Tensor
    soft = False

    def __init__(self, observation_space: Any, offset: Array, scale: Array) -> None:
        super().__init__(observation_space, len(offset))
        self.register_buffer("offset", torch.tensor(offset))
        self.register_buffer("scale", torch.tensor(scale))

    def forward(self, obs: Tensor) -> Tensor:
        x = (obs - self.offset) * self.scale
        return softened(x) if self.soft else x.clamp(-INPUT_BOUND, INPUT_BOUND)


def input_scaling_of(run: Run) -> tuple[Array, Array]:
    """Offset and scale: as in the starting policy, or as the run began, or else by what FCFS sees."""
    if policy := run.first_network or run.kept_network():
        return policy.offset, policy.scale
    env = vector_env(run.scenarios[0], run.settings.env_id, 1)
    space = scale_observation(env, some_of(run.scenarios, _SCENARIOS_FOR_SCALING)).single_observation_space
    return space.offset, space.scale


def _linear(modules: Iterable[nn.Module]) -> list[nn.Linear]:
    return [module for module in modules if isinstance(module, nn.Linear)]


def export(run: Run, inputs: Any, modules: Iterable[nn.Module], squashed: bool = False) -> Policy:
    """A copy of a `Standardise` and the linear layers after it."""
    layers = tuple((m.weight.detach().numpy().T.copy(), m.bias.detach().numpy().copy()) for m in _linear(modules))
    offset, scale = inputs.offset.numpy().copy(), inputs.scale.numpy().copy()
    return Policy(offset, scale, layers, squashed, soft=inputs.soft, env_id=run.settings.env_id)


def copy_weights(policy: Policy, modules: Iterable[nn.Module]) -> None:
    """Give the linear ones among these modules the policy's layers."""
    for module, (weights, bias) in zip(_linear(modules), policy.layers, strict=True):
        module.load_state_dict({"weight": torch.tensor(weights.T), "bias": torch.tensor(bias)})


# Training a Stable-Baselines3 model


class _Recorder(BaseCallback):
    """Records the model in its run at the start, at the end, and `evaluations` times between."""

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
    model.policy_kwargs |= saved.get("policy_kwargs")
    model._setup_model()  # noqa: SLF001
    model.set_parameters({name: saved.tensors(name) for name in model.get_parameters()})
    if hasattr(model, "log_ent_coef"):  # SAC's
        model.log_ent_coef.data = saved.tensors("pytorch_variables")["log_ent_coef"].data


def reinforce(
    run: Run, model: Any, policy: Callable[[Any], Policy], evaluations: int = 25, callbacks: Sequence[Any] = ()
) -> None:
    """Train `model`, from the run's checkpoint if it has one, up to the run's steps. `policy` exports it."""
    if run.checkpoint.exists():
        with reading(run.checkpoint):
            _restore(model, SavedModel(run.checkpoint.read_bytes()))
            run.step = int(model.num_timesteps)
    if model.num_timesteps < run.steps:
        model.get_env().seed(run.training_seeds(run.step, 1)[0])  # SB3's own would be the same days on each resumption
        model.set_logger(run.logger)
        recorder = _Recorder(run, policy, evaluations)
        model.learn(run.steps - model.num_timesteps, [recorder, *callbacks], reset_num_timesteps=False)


# Curves for TensorBoard


class _Events(KVWriter):
    """TensorBoard's own writer works on a thread, where a full disk cannot end the run cleanly."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / f"events.out.tfevents.{time.time_ns()}"

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0) -> None:
        shown = {key: value for key, value in key_values.items() if "tensorboard" not in key_excluded[key]}
        summary = Summary(value=[Summary.Value(tag=key, simple_value=float(value)) for key, value in shown.items()])
        try:
            self._path.parent.mkdir(exist_ok=True)
            with self._path.open("ab") as file:
                if not file.tell():
                    RecordWriter(file).write(Event(file_version="brain.Event:2").SerializeToString())
                RecordWriter(file).write(Event(wall_time=time.time(), step=step, summary=summary).SerializeToString())
        except OSError as error:
            raise InputError(f"Cannot write {self._path}: {error.strerror}.") from error


def curve_logger(folder: Path) -> Logger:
    """A Stable-Baselines3 logger that writes only TensorBoard's events, in this folder."""
    return Logger(str(folder), [_Events(folder)])
