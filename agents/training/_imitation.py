"""Behaviour cloning and DAgger."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ebus_gym.agents._base import Array
from ebus_gym.agents.policies._policy import Policy, input_scaling
from ebus_gym.agents.training._city_clone import guards_for, with_best_margin
from ebus_gym.agents.training._losses import imitation_loss, rows_to_show
from ebus_gym.agents.training._networks import Standardise, checkpoint, copy_weights, export, make_network, restore
from ebus_gym.agents.training._run import Run, reading
from ebus_gym.envs import CITY_ENV, TERMINAL_ENV
from ebus_gym.scenario import AnyScenario
from ebus_gym.utils import npz_bytes, write_atomic
from ebus_gym.wrappers import CorrectionBox

Examples = tuple[Array, Array]
"""Observations, and the expert's actions for them."""
Teacher = Callable[[Policy | None, Sequence[tuple[AnyScenario, int]]], Examples]
"""Labels the days of these scenarios and seeds as a policy plays them, or as the expert does if there is none."""

_BATCH, _EVALUATIONS, _MOST_ROUNDS = 1024, 12, 6


class _Student:
    """A network and its optimiser, trained for `run.steps` examples in all."""

    def __init__(self, run: Run, examples: Examples) -> None:
        observations, labels = examples
        torch.manual_seed(run.settings.seed)
        self.run = run
        self.parts = 2 if run.settings.env_id == TERMINAL_ENV else 3
        self.inputs = Standardise(
            None, *((run.init.offset, run.init.scale) if run.init else input_scaling(observations))
        )
        self.network = make_network(observations.shape[1], run.settings.hidden, self.parts)
        if run.init is not None:
            copy_weights(run.init, self.network)
            self.inputs.soft = run.init.soft
        self._corrects_fcfs = run.init is not None and run.init.corrects_fcfs
        self._is_city = run.settings.env_id == CITY_ENV
        self._guards = guards_for(observations, labels) if self._is_city else {}
        self.optimizer = torch.optim.AdamW(self.network.parameters(), weight_decay=0.05)
        self._pieces: dict[str, Any] = {"inputs": self.inputs, "network": self.network, "optimizer": self.optimizer}
        restore(run, self._pieces)

    def policy(self) -> Policy:
        return replace(export(self.inputs, self.network), corrects_fcfs=self._corrects_fcfs, **self._guards)

    def learn(self, examples: Examples, until: int) -> None:
        """Train up to step `until`, then evaluate and checkpoint."""
        run = self.run
        obs, labels = torch.from_numpy(examples[0]), torch.from_numpy(examples[1])
        labels = labels[:, -self.parts :]
        zeros = np.zeros(labels.shape, np.float32)
        added_to = torch.from_numpy(CorrectionBox.apply(examples[0], zeros) if self._corrects_fcfs else zeros)
        useful = rows_to_show(obs, self.parts, only_sites=self._guards.get("keeps_timetable", False))
        generator = torch.Generator().manual_seed(run.training_seeds(run.step, 1)[0])
        for step in range(run.step, until, _BATCH):
            self.optimizer.param_groups[0]["lr"] = run.settings.learning_rate * (1 - step / run.steps)
            rows = useful[torch.randint(len(useful), (_BATCH,), generator=generator)]
            batch = obs[rows]
            loss = imitation_loss(added_to[rows] + self.network(self.inputs(batch)), labels[rows], batch)
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            run.logger.record_mean("train/loss", loss.item())
            run.progress(step, "")
        policy = self.policy()
        if self._is_city and until == run.steps:
            policy = with_best_margin(policy, run.cost_of)
        run.record(until, policy, checkpoint(until, self._pieces))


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
    first = per_round = -(-days // rounds)
    if run.settings.env_id == CITY_ENV:  # the expert's own days teach its plan, and the student's only how to recover
        first, per_round = -(-days // 2), max(days // 2 // (rounds - 1), 1)
    examples = examples or _lessons(run, 0, teacher, None, first)
    student = _Student(run, examples)
    for number in range(rounds):
        if number > 0:
            obs, labels = _lessons(run, number, teacher, student.policy(), per_round)
            examples = np.vstack([examples[0], obs]), np.vstack([examples[1][:, -labels.shape[1] :], labels])
        if run.step < (until := run.steps * (number + 1) // rounds):
            student.learn(examples, until)
