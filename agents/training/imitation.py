"""Behaviour cloning and DAgger."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ebus_gym.agents.base import Array
from ebus_gym.agents.policies import HARDLY_ANY, Policy, in_a_busy_night, input_scaling
from ebus_gym.agents.training.networks import (
    Standardise,
    applicable,
    checkpoint,
    copy_weights,
    export,
    floors,
    make_network,
    restore,
)
from ebus_gym.agents.training.run import Run, reading
from ebus_gym.agents.wrapping import BY_WIDTH, CITY
from ebus_gym.envs import CITY_ENV, TERMINAL_ENV, CityFeature
from ebus_gym.scenario import AnyScenario
from ebus_gym.utils import npz_bytes, write_atomic
from ebus_gym.wrappers import CorrectionBox

# PART: How far a student's actions are from the expert's, by what the difference would cost in each model.

_TERMINAL_WEIGHTS = torch.tensor([1.0, 12.0, 12.0])
"""Terminal decisions are rare, and a unit of hold or charge is many more seconds than one of travel."""
_CHARGE_REPEATS, _OTHER_PARTS = 16, 0.2
"""In a city all is won by charging. So those decisions are shown this often, and travel and hold weigh this much."""
_HARMLESS, _CLEARLY_NONE = 0.2, 0.05
"""A charge this far above 0 hardly differs from 0. One just above -1 takes a charger, so none is taught as lower."""
_SQUARED = 0.04
"""Larger errors count by their size, and not by its square."""
_NIGHT_LACK, _DAY_LACK = 8.0, 1.5
"""Taking too little counts so many times, as the expert's plans leave no slack to make it up."""
_LOW_LACK, _LOW = 4.0, 0.3
"""The same by day with less than this share of 50 kWh to spare."""
_NO_REAL_HOLD, _CLEARLY_NO_HOLD = 0.2, -0.1
"""At a site, holds below the first only order the buses, and are taught as the second or lower."""
_NEW_PEAK = 1.25
"""The extra weight of raising a peak by day where the expert would not. Such errors add up, as a peak stays."""


def _is_city(obs: Tensor) -> bool:
    return BY_WIDTH[obs.shape[-1]] is CITY


def rows_to_show(obs: Tensor, parts: int, only_sites: bool = False) -> Tensor:
    """The examples to draw from, each as often as it should come up."""
    rows: Tensor = applicable(obs, parts).any(dim=1).nonzero()[:, 0]
    if not _is_city(obs):
        return rows
    at_a_site = obs[rows, CityFeature.decides_charge] > 0
    if only_sites and at_a_site.any():
        return rows[at_a_site]
    return rows.repeat_interleave(torch.where(at_a_site, _CHARGE_REPEATS, 1))


def _errors(predicted: Tensor, labels: Tensor, obs: Tensor) -> Tensor:
    """Going past a bound that the label is on is no error."""
    lowest = torch.tensor(floors(obs, labels.shape[1]))
    errors = predicted - torch.maximum(labels, lowest)
    errors = torch.where(labels <= lowest, errors.clamp(min=0), errors)
    return torch.where(labels >= 1, errors.clamp(max=0), errors)


def _city_charge_losses(predicted: Tensor, labels: Tensor, obs: Tensor) -> Tensor:
    """The expert fills a few of many like buses at a time.

    A squared error would teach them all to take a little, and spend the depot's night on plugging in and out.
    """
    errors, at_night = predicted - labels, obs[:, CityFeature.at_night_stand] > 0
    errors = torch.where(labels <= -1, (errors + _CLEARLY_NONE).clamp(min=0), errors)
    errors = torch.where(labels.abs() < 0.01, errors - errors.clamp(0, _HARMLESS), errors)
    spare = torch.minimum(obs[:, CityFeature.over_next_need_50kwh], obs[:, CityFeature.over_duty_need_50kwh])
    lack_weight = torch.where(at_night, _NIGHT_LACK, torch.where(spare < _LOW, _LOW_LACK, _DAY_LACK))
    losses = ((errors**2 + _SQUARED**2).sqrt() - _SQUARED) * torch.where(errors < 0, lack_weight, 1.0)
    allowed = torch.maximum(labels, obs[:, CityFeature.charge_for_peak])
    return losses + _NEW_PEAK * (predicted - allowed).clamp(min=0) * (~at_night & (allowed < 0))


def _city_hold_errors(predicted: Tensor, labels: Tensor, obs: Tensor) -> Tensor:
    """The slightest hold by mistake would send a bus to the back of the queue."""
    is_none = (obs[:, CityFeature.decides_charge] > 0) & (labels[:, 1] < _NO_REAL_HOLD)
    return torch.where(
        is_none, (predicted[:, 1] - _CLEARLY_NO_HOLD).clamp(min=0), _errors(predicted, labels, obs)[:, 1]
    )


def imitation_loss(predicted: Tensor, labels: Tensor, obs: Tensor) -> Tensor:
    """The mean over the examples and the parts of the action. Parts that do not apply count as 0."""
    parts, squares = labels.shape[1], _errors(predicted, labels, obs) ** 2
    if not _is_city(obs):
        return torch.mean(squares * applicable(obs, parts) * _TERMINAL_WEIGHTS[-parts:] ** 2)
    charge = _city_charge_losses(predicted[:, -1], labels[:, -1], obs)
    others = _OTHER_PARTS * torch.column_stack([squares[:, 0], _city_hold_errors(predicted, labels, obs) ** 2])
    return torch.mean(torch.column_stack([others, charge]) * applicable(obs, parts))


# PART: What a city's clone needs beside its network, as the expert's plans leave no room for its errors.

_FEW_LATE_STAYS = 0.03
"""As a share of the decisions at sites. One in the wrong place would cost more than so few save."""
_FEW_PART_CHARGES = 0.1
"""As a share of the decisions in busy nights."""
_MARGINS = (0.0, 0.01, 0.02, 0.035, 0.05, 0.08, 0.12, -0.015)


def guards_for(observations: Array, labels: Array) -> dict[str, Any]:
    """Those of `Policy` that the teacher seldom goes against."""
    at_a_site, charges = observations[:, CityFeature.decides_charge] > 0, labels[:, 2]
    stays_late = np.count_nonzero(charges[at_a_site] > 0) > _FEW_LATE_STAYS * np.count_nonzero(at_a_site)
    at_night = charges[at_a_site & in_a_busy_night(observations)]
    part_charges = np.count_nonzero((at_night > HARDLY_ANY) & (at_night < -0.02))
    return {
        "keeps_reserve": True,
        "keeps_timetable": not (stays_late or labels[~at_a_site, :2].any()),
        "keeps_chargers_busy": bool(part_charges < _FEW_PART_CHARGES * len(at_night)),
    }


def _with_margin(policy: Policy, margin: float) -> Policy:
    *hidden, (weights, bias) = policy.layers
    return replace(policy, layers=(*hidden, (weights, bias + np.array([0, 0, margin], np.float32))))


def with_best_margin(policy: Policy, cost_of: Callable[[Policy], float]) -> Policy:
    """Add a little to every charge. Too little energy costs far more than too much, by how much only playing shows."""
    return min((_with_margin(policy, margin) for margin in _MARGINS), key=cost_of)


# PART: Behaviour cloning and DAgger.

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
