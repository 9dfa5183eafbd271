"""How far a student's actions are from the expert's, by what the difference would cost in each model."""

import torch
from torch import Tensor

from ebus_gym.agents._layouts import BY_WIDTH, CITY
from ebus_gym.agents.training._networks import applicable, floors
from ebus_gym.envs import CityFeature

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
