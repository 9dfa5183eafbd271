"""Behaviour cloning and DAgger."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ebus_gym.agents._base import Array
from ebus_gym.agents.policies._policy import Policy, input_scaling
from ebus_gym.agents.training._networks import Standardise, applicable, copy_weights, export, floors, make_network
from ebus_gym.agents.training._run import Run
from ebus_gym.envs import TERMINAL_ENV
from ebus_gym.scenario import AnyScenario
from ebus_gym.utils import npz_bytes, write_atomic

Examples = tuple[Array, Array]
"""Observations, and the expert's actions for them."""
Teacher = Callable[[Policy | None, Sequence[tuple[AnyScenario, int]]], Examples]
"""Labels the days of these scenarios and seeds as a policy plays them, or as the expert does if there is none."""

_BATCH, _EVALUATIONS, _DAGGER_ROUNDS = 1024, 12, 6
_WEIGHTS = torch.tensor([1.0, 12.0, 12.0])
"""Terminal decisions are rare, and a unit of hold or charge is many more seconds than one of travel."""


def imitation_loss(predicted: Tensor, labels: Tensor, obs: Tensor) -> Tensor:
    """Squared error over the parts that apply. Going past a bound that the label is on is no error."""
    parts = labels.shape[1]
    lowest = torch.tensor(floors(obs, parts))
    errors = predicted - torch.maximum(labels, lowest)
    errors = torch.where(labels <= lowest, errors.clamp(min=0), errors)
    errors = torch.where(labels >= 1, errors.clamp(max=0), errors)
    loss: Tensor = (errors**2 * applicable(obs, parts) * _WEIGHTS[-parts:] ** 2).mean()
    return loss


class _Student:
    """A network and its optimiser, trained for `run.steps` examples in all."""

    def __init__(self, run: Run, observations: Array) -> None:
        torch.manual_seed(run.settings.seed)
        self.run = run
        self.parts = 2 if run.settings.env_id == TERMINAL_ENV else 3
        self.inputs = Standardise(
            None, *((run.init.offset, run.init.scale) if run.init else input_scaling(observations))
        )
        self.network = make_network(observations.shape[1], run.settings.hidden, self.parts)
        if run.init is not None:
            copy_weights(run.init, self.network)
        self.optimizer = torch.optim.AdamW(self.network.parameters(), weight_decay=0.05)
        self._pieces: dict[str, Any] = {"inputs": self.inputs, "network": self.network, "optimizer": self.optimizer}
        if run.checkpoint.exists():
            saved = torch.load(run.checkpoint, weights_only=True)
            for name, piece in self._pieces.items():
                piece.load_state_dict(saved[name])
            run.step = saved["step"]

    def policy(self) -> Policy:
        return export(self.inputs, self.network)

    def learn(self, examples: Examples, until: int) -> None:
        """Train up to step `until`, then evaluate and checkpoint."""
        run = self.run
        obs, labels = torch.from_numpy(examples[0]), torch.from_numpy(examples[1])
        labels = labels[:, -self.parts :]
        useful = applicable(obs, self.parts).any(dim=1).nonzero()[:, 0]
        generator = torch.Generator().manual_seed(run.training_seeds(run.step, 1)[0])
        for step in range(run.step, until, _BATCH):
            self.optimizer.param_groups[0]["lr"] = run.settings.learning_rate * (1 - step / run.steps)
            rows = useful[torch.randint(len(useful), (_BATCH,), generator=generator)]
            batch = obs[rows]
            loss = imitation_loss(self.network(self.inputs(batch)), labels[rows], batch)
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            run.logger.record_mean("train/loss", loss.item())
            run.progress(step, "")
        checkpoint = io.BytesIO()
        torch.save({"step": until} | {name: piece.state_dict() for name, piece in self._pieces.items()}, checkpoint)
        run.record(until, self.policy(), checkpoint.getvalue())


def _lessons(run: Run, number: int, teacher: Teacher, policy: Policy | None, days: int) -> Examples:
    """One round of labelled days. They are slow to make, so the run keeps them."""
    path = run.checkpoint.with_name(f"examples-{number}.npz")
    if not path.exists():
        seeds = enumerate(run.training_seeds(number, days), number * days)
        obs, labels = teacher(policy, [(run.scenarios[turn % len(run.scenarios)], seed) for turn, seed in seeds])
        write_atomic(path, npz_bytes(obs=obs, labels=labels))
    with np.load(path) as saved:
        return saved["obs"], saved["labels"]


def train_bc(run: Run, examples: Examples | None, teacher: Teacher, days: int) -> None:
    """Clone `examples`, or else `days` days of the expert's."""
    examples = examples or _lessons(run, 0, teacher, None, days)
    student = _Student(run, examples[0])
    stages = int(np.clip(run.steps // 100_000, 1, _EVALUATIONS))
    for stage in range(1, stages + 1):
        if run.step < (until := run.steps * stage // stages):
            student.learn(examples, until)


def train_dagger(run: Run, examples: Examples | None, teacher: Teacher, days: int) -> None:
    """Clone, then let the expert label the student's own days, round after round: `days` in all."""
    rounds = max(2, min(_DAGGER_ROUNDS, days))
    per_round = -(-days // rounds)
    examples = examples or _lessons(run, 0, teacher, None, per_round)
    student = _Student(run, examples[0])
    for number in range(rounds):
        if number > 0:
            obs, labels = _lessons(run, number, teacher, student.policy(), per_round)
            examples = np.vstack([examples[0], obs]), np.vstack([examples[1][:, -labels.shape[1] :], labels])
        if run.step < (until := run.steps * (number + 1) // rounds):
            student.learn(examples, until)
