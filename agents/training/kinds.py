"""What training must know of each kind of scenario: a class for each, which `kind_of` makes for an environment.

A clone is a network that is trained to give a teacher's actions, which are called labels. Its loss weighs each error by
what it would cost in that model.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ebus_gym.agents.base import Array
from ebus_gym.agents.policies import HARDLY_ANY, Policy, in_a_busy_night
from ebus_gym.envs import CityFeature, model_of

# Cloning on the terminal model
_TERMINAL_WEIGHTS = (1.0, 12.0, 12.0)
"""Of travel, hold and charge. The last two are rare, and a unit of them is many more seconds than one of travel."""

# Cloning in a city
_MOST_REPEATS = 16
"""Charges and swaps are few, so they are shown up to this often, until they are twice as many as the others."""
_OTHER_PARTS = 0.2
"""The weight of travel, and of a hold at a site."""
_TOO_SHORT_A_HOLD = 0.62
"""Its weight on the road, against 1 less this for too long a one. A clone sees less of the other buses than the expert
does, and so holds where that is likely enough to pay."""
_SWAP_SHARPNESS = 4.0
"""A swap is taken or left, so its output stands for the log odds of that, divided by this."""
_HARMLESS, _CLEARLY_NONE = 0.2, 0.05
"""A charge this far above 0 hardly differs from 0. One just above -1 takes a charger, so none is taught as lower."""
_SQUARED = 0.04
"""Larger errors count by their size, and not by its square."""
_NIGHT_LACK, _DAY_LACK = 8.0, 1.5
"""Taking too little counts so many times, as the expert's plans leave no slack to make it up."""
_LOW_LACK, _LOW = 4.0, 0.3
"""The same by day with less than this share of 50 kWh to spare."""
_NO_REAL_HOLD, _CLEARLY_NO_HOLD = 0.2, -0.1
"""Holds below the first only order the buses at a site, and are taught as the second or lower."""
_NEW_PEAK = 1.25
"""The extra weight of raising a peak by day where the expert would not. Such errors add up, as a peak stays."""
_FEW_LATE_STAYS = 0.03
"""As a share of the decisions at sites. One in the wrong place would cost more than so few save."""
_FEW_HOLDS = 0.005
"""The same for holds, as a share of the decisions on the road."""
_FEW_PART_CHARGES = 0.1
"""As a share of the decisions in busy nights."""
_NOISE_ON_HOLDS = 0.1
"""They count by their cube, so this is little."""
_MARGINS = (0.0, 0.01, 0.02, 0.035, 0.05, 0.08, 0.12, -0.015)
"""What may be added to each of a clone's charges."""
_HOLD, _CHARGE, _SWAP = 1, 2, 3
"""The columns of a city's action."""


class Kind(ABC):
    """For one environment. Observations and actions have a row for each example."""

    def __init__(self, env_id: str) -> None:
        model = model_of(env_id)
        self.parts, self.floors = model.action_parts, model.floors
        self.flags = [column for column, name in enumerate(model.features) if name.startswith("decides_")]
        """The features that tell which parts of an action apply."""
        self._own_flags = [model.features.index(f"decides_{part}") for part in self.parts]
        self.decides_at_stops = "travel" in self.parts
        """Then a day has many times as many steps."""

    def applicable(self, obs: Any) -> Any:
        """1 for each action part that applies to the decision, else 0."""
        return obs[..., self._own_flags]

    def by_part(self, travel: float, hold: float, charge: float, swap: float = 0.3) -> tuple[float, ...]:
        """A value for each of this environment's action parts."""
        return tuple({"travel": travel, "hold": hold, "charge": charge, "swap": swap}[part] for part in self.parts)

    # Learning from rewards

    @abstractmethod
    def reward_unit(self, scenario: Any) -> float:
        """The cost of 20 minutes' bad service, which keeps rewards near 1 in any currency."""

    @abstractmethod
    def headway_shares(self, scenario: Any) -> list[float]:
        """Its headways, as shares of the day. They set how far a learner looks ahead."""

    def fine_noise(self, policy: Policy) -> tuple[float, ...]:
        """By part: the most noise with which the recipe explores around a policy that is already good."""
        return self.by_part(0.05, _NOISE_ON_HOLDS if policy.may_hold else 0.005, 0.15)

    # Cloning

    @abstractmethod
    def imitation_loss(self, predicted: Tensor, labels: Tensor, obs: Tensor) -> Tensor:
        """The mean over the examples and the parts of the action. Parts that do not apply count as 0."""

    def guards_for(self, observations: Array, labels: Array) -> dict[str, Any]:
        """The guards of `Policy` that a clone of these examples gets."""
        return {}

    def rows_to_show(self, obs: Tensor, guards: dict[str, Any]) -> Tensor:
        """The examples to draw from, each as often as it should come up."""
        rows: Tensor = self.applicable(obs).any(dim=1).nonzero()[:, 0]
        return rows

    def finished(self, clone: Policy, cost_of: Callable[[Policy], float]) -> Policy:
        """The clone as it is kept at the end of training. `cost_of` plays a policy on the validation days."""
        return clone

    def dagger_days(self, days: int, rounds: int) -> tuple[int, int]:
        """How many days the expert plays itself in the first round, and how many the clone plays in each later one."""
        each = -(-days // rounds)
        return each, each

    def _errors(self, predicted: Tensor, labels: Tensor) -> Tensor:
        """Going past a bound that the label is on is no error."""
        lowest = torch.tensor(self.floors)
        errors = predicted - torch.maximum(labels, lowest)
        errors = torch.where(labels <= lowest, errors.clamp(min=0), errors)
        return torch.where(labels >= 1, errors.clamp(max=0), errors)


class _Terminal(Kind):
    def reward_unit(self, scenario: Any) -> float:
        return 1200 * scenario.costs.headway_per_s or 1

    def headway_shares(self, scenario: Any) -> list[float]:
        return [line.headway_s / (60 * scenario.day.duration_min) for line in scenario.lines]

    def imitation_loss(self, predicted: Tensor, labels: Tensor, obs: Tensor) -> Tensor:
        weights = torch.tensor(self.by_part(*_TERMINAL_WEIGHTS))
        return torch.mean(self._errors(predicted, labels) ** 2 * self.applicable(obs) * weights**2)


class _City(Kind):
    """The expert's plans leave no room for a clone's errors, so a clone gets guards, and a margin on its charges."""

    def reward_unit(self, scenario: Any) -> float:
        return scenario.costs.waiting_per_h / 3 or 1

    def headway_shares(self, scenario: Any) -> list[float]:
        """A town has no one headway, so its quarter hours stand in."""
        return [1 / 96]

    def imitation_loss(self, predicted: Tensor, labels: Tensor, obs: Tensor) -> Tensor:
        errors = self._errors(predicted, labels)
        losses = _OTHER_PARTS * errors**2
        losses[:, _HOLD] = _hold_losses(predicted[:, _HOLD], labels[:, _HOLD], obs)
        losses[:, _CHARGE] = _charge_losses(predicted[:, _CHARGE], labels[:, _CHARGE], obs)
        if "swap" in self.parts:
            odds = _SWAP_SHARPNESS * torch.where(labels[:, _SWAP] > 0, predicted[:, _SWAP], -predicted[:, _SWAP])
            losses[:, _SWAP] = torch.nn.functional.softplus(-odds)
        return torch.mean(losses * self.applicable(obs))

    def guards_for(self, observations: Array, labels: Array) -> dict[str, Any]:
        """Those that the teacher seldom goes against."""
        at_a_site, charges = observations[:, CityFeature.decides_charge] > 0, labels[:, _CHARGE]
        stays_late = np.count_nonzero(charges[at_a_site] > 0) > _FEW_LATE_STAYS * np.count_nonzero(at_a_site)
        travels, holds = labels[observations[:, CityFeature.decides_travel] > 0, :_CHARGE].T
        keeps_timetable = not (stays_late or travels.any() or (holds < 0).any())
        at_night = charges[at_a_site & in_a_busy_night(observations)]
        part_charges = np.count_nonzero((at_night > HARDLY_ANY) & (at_night < -0.02))
        return {
            "keeps_reserve": True,
            "keeps_timetable": keeps_timetable,
            "may_hold": keeps_timetable and bool(np.count_nonzero(holds) > _FEW_HOLDS * len(holds)),
            "keeps_chargers_busy": bool(part_charges < _FEW_PART_CHARGES * len(at_night)),
        }

    def rows_to_show(self, obs: Tensor, guards: dict[str, Any]) -> Tensor:
        rows = super().rows_to_show(obs, guards)
        off_the_road = obs[rows, CityFeature.decides_travel] == 0
        if guards["keeps_timetable"] and not guards["may_hold"] and off_the_road.any():
            return rows[off_the_road]
        repeats = 2 * int((~off_the_road).sum()) // max(int(off_the_road.sum()), 1)
        return rows.repeat_interleave(torch.where(off_the_road, min(max(repeats, 1), _MOST_REPEATS), 1))

    def finished(self, clone: Policy, cost_of: Callable[[Policy], float]) -> Policy:
        """Add a little to every charge. Too little energy costs far more than too much, and only playing shows how."""
        return min((_with_margin(clone, margin) for margin in _MARGINS), key=cost_of)

    def dagger_days(self, days: int, rounds: int) -> tuple[int, int]:
        """The expert's own days teach its plan, and the clone's only how to recover. So the expert plays half."""
        return -(-days // 2), max(days // 2 // (rounds - 1), 1)


def _hold_losses(predicted: Tensor, labels: Tensor, obs: Tensor) -> Tensor:
    """By example, in a city. On the road most labels are 0, so their mean would be too short a hold everywhere."""
    on_the_road = obs[:, CityFeature.decides_travel] > 0
    is_no_hold = (labels < _NO_REAL_HOLD) & (~on_the_road | (labels >= 0))
    errors = torch.where(is_no_hold, (predicted - _CLEARLY_NO_HOLD).clamp(min=0), predicted - labels)
    by_size = errors.abs() * torch.where(errors < 0, _TOO_SHORT_A_HOLD, 1 - _TOO_SHORT_A_HOLD)
    return torch.where(on_the_road, by_size, _OTHER_PARTS * errors**2)


def _charge_losses(predicted: Tensor, labels: Tensor, obs: Tensor) -> Tensor:
    """By example, in a city. The expert fills a few of many like buses at a time.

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


def _with_margin(policy: Policy, margin: float) -> Policy:
    *hidden, (weights, bias) = policy.layers
    raised = bias.copy()
    raised[_CHARGE] += np.float32(margin)
    return replace(policy, layers=(*hidden, (weights, raised)))


_KINDS: dict[str, Callable[[str], Kind]] = {"terminal": _Terminal, "city": _City}


def kind_of(env_id: str) -> Kind:
    """What training must know of this environment."""
    return _KINDS[model_of(env_id).kind](env_id)
