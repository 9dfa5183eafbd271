"""Behaviour cloning and DAgger.

Cloning trains a network, the student, to give an expert's actions. DAgger then lets the student play, and has the
expert label those days too, so that the student learns to recover from its own errors.
"""

import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import nn

from ebus_gym.agents.base import Array
from ebus_gym.agents.policies import Policy, load_tensors
from ebus_gym.agents.training.kinds import kind_of
from ebus_gym.agents.training.networks import Standardise, copy_weights, export
from ebus_gym.agents.training.run import Run, reading
from ebus_gym.envs import model_of
from ebus_gym.scenario import AnyScenario
from ebus_gym.utils import npz_bytes, write_atomic

Examples = tuple[Array, Array]
"""Observations, and the expert's actions for them."""
Teacher = Callable[[Policy | None, Sequence[tuple[AnyScenario, int]]], Examples]
"""Labels the days of these scenarios and seeds as a policy plays them, or as the expert does if there is none."""

_BATCH, _EVALUATIONS, _MOST_ROUNDS = 1024, 12, 6


def _input_scaling(observations: Array) -> tuple[Array, Array]:
    """Offset and scale that standardise features. Those that never vary get scale 0.

    A network learns nothing about a constant, so it must not react when another scenario changes it.
    """
    spread = observations.std(axis=0, dtype=np.float64)
    scale = np.where(spread > 1e-5, 1 / np.maximum(spread, 0.02), 0.0)
    return observations.mean(axis=0, dtype=np.float64).astype(np.float32), scale.astype(np.float32)


def _network(*widths: int) -> nn.Sequential:
    return nn.Sequential(*[module for pair in pairwise(widths) for module in (nn.Linear(*pair), nn.ReLU())][:-1])


class _Student:
    """A network and its optimiser, trained for `run.steps` examples in all. It goes on from the run's checkpoint."""

    def __init__(self, run: Run, examples: Examples) -> None:
        (observations, labels), init = examples, run.first_network
        torch.manual_seed(run.settings.seed)
        self._run, self._kind = run, kind_of(run.settings.env_id)
        self._inputs = Standardise(None, *((init.offset, init.scale) if init else _input_scaling(observations)))
        self._network = _network(observations.shape[1], *run.settings.hidden, labels.shape[1])
        if init is not None:
            copy_weights(init, self._network)
            self._inputs.soft = init.soft
        self._corrects_fcfs = init is not None and init.corrects_fcfs
        self._guards = self._kind.guards_for(observations, labels)
        self._optimizer = torch.optim.AdamW(self._network.parameters(), weight_decay=0.05)
        self._pieces: dict[str, Any] = {"inputs": self._inputs, "network": self._network, "optimizer": self._optimizer}
        if run.checkpoint.exists():
            self._restore()

    def policy(self) -> Policy:
        plain = export(self._run, self._inputs, self._network)
        return replace(plain, corrects_fcfs=self._corrects_fcfs, **self._guards)

    def learn(self, examples: Examples, until: int) -> None:
        """Train up to step `until`, then evaluate and checkpoint."""
        run, (obs, labels) = self._run, map(torch.from_numpy, examples)
        added_to = torch.zeros(labels.shape)
        if self._corrects_fcfs:
            added_to += torch.from_numpy(model_of(run.settings.env_id).fcfs_actions(examples[0]))
        useful = self._kind.rows_to_show(obs, self._guards)
        generator = torch.Generator().manual_seed(run.training_seeds(run.step, 1)[0])
        for step in range(run.step, until, _BATCH):
            self._optimizer.param_groups[0]["lr"] = run.settings.learning_rate * (1 - step / run.steps)
            rows = useful[torch.randint(len(useful), (_BATCH,), generator=generator)]
            batch = obs[rows]
            loss = self._kind.imitation_loss(added_to[rows] + self._network(self._inputs(batch)), labels[rows], batch)
            self._optimizer.zero_grad()
            loss.backward()
            self._optimizer.step()
            run.logger.record_mean("train/loss", loss.item())
            run.progress(step, "")
        policy = self._kind.finished(self.policy(), run.cost_of) if until == run.steps else self.policy()
        run.record(until, policy, self._checkpoint(until))

    def _checkpoint(self, step: int) -> bytes:
        content = io.BytesIO()
        torch.save({"step": step} | {name: piece.state_dict() for name, piece in self._pieces.items()}, content)
        return content.getvalue()

    def _restore(self) -> None:
        with reading(self._run.checkpoint):
            saved = load_tensors(self._run.checkpoint.read_bytes())
            for name, piece in self._pieces.items():
                piece.load_state_dict(saved[name])
            self._run.step = int(saved["step"])


def _lessons(run: Run, number: int, teacher: Teacher, policy: Policy | None, days: int) -> Examples:
    """One round of labelled days. They are slow to make, so the run keeps them until the model is corrected."""
    path = run.checkpoint.with_name(f"examples-{number}-revision-{run.model_revision}.npz")
    if not path.exists():
        seeds = enumerate(run.training_seeds(number, days), number * days)
        obs, labels = teacher(policy, [(run.scenarios[turn % len(run.scenarios)], seed) for turn, seed in seeds])
        write_atomic(path, npz_bytes(obs=obs, labels=labels))
    with reading(path), np.load(path) as saved:
        return saved["obs"], saved["labels"]


def train_bc(run: Run, examples: Examples | None, teacher: Teacher, days: int) -> None:
    """Clone `examples`, or else `days` days of the expert's."""
    examples = examples or _lessons(run, 0, teacher, None, days)
    student = _Student(run, examples)
    stages = int(np.clip(run.steps // 100_000, 1, _EVALUATIONS))
    for stage in range(1, stages + 1):
        if run.step < (until := run.steps * stage // stages):
            student.learn(examples, until)


def train_dagger(run: Run, examples: Examples | None, teacher: Teacher, days: int) -> None:
    """Clone, then let the expert label the student's own days, round after round: `days` in all."""
    rounds = max(2, min(_MOST_ROUNDS, days))
    first, per_round = kind_of(run.settings.env_id).dagger_days(days, rounds)
    examples = examples or _lessons(run, 0, teacher, None, first)
    student = _Student(run, examples)
    for number in range(rounds):
        if number > 0:
            obs, labels = _lessons(run, number, teacher, student.policy(), per_round)
            examples = np.vstack([examples[0], obs]), np.vstack([examples[1], labels])
        if run.step < (until := run.steps * (number + 1) // rounds):
            student.learn(examples, until)
