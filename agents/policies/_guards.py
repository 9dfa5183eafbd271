"""Guards on what a city's network does."""

import numpy as np
from numpy.typing import NDArray

from ebus_gym.agents._base import Array
from ebus_gym.agents._layouts import unsquashed
from ebus_gym.envs import CityFeature

_SPARE, _USUAL = int(CityFeature.over_next_need_50kwh), int(CityFeature.usual_charge_50kwh)
AT_A_SITE = int(CityFeature.decides_charge)
_NO_LATE_STAY = np.array([0, 1, 0], np.float32)
_BUSY_NIGHT = 0.7
"""The fleet needs more than this share of its depot's night."""
HARDLY_ANY = -0.97
"""A charge action."""


def keeping_reserve(obs: Array, actions: Array) -> Array:
    """A bus takes at least the part of FCFS's charge with which it reaches its next one with its reserve.

    The expert leaves little slack, so without this a small error in a clone takes a bus into its reserve.
    """
    if (obs[_SPARE] if obs.ndim == 1 else obs[..., _SPARE].min()) >= 0:  # the usual case, which must be fast
        return actions
    is_short = obs[..., _SPARE] < 0
    share = -unsquashed(obs[..., _SPARE]) / np.maximum(unsquashed(obs[..., _USUAL]), 1e-6)
    guarded = actions.copy()
    guarded[..., 2] = np.where(is_short, np.maximum(actions[..., 2], np.minimum(share - 1, 0)), actions[..., 2])
    return guarded


def keeping_timetable(obs: Array, actions: Array) -> Array:
    """Away from a site a bus does as under FCFS, and it leaves a site no later than FCFS would."""
    guarded: Array = np.minimum(actions, _NO_LATE_STAY) * obs[..., AT_A_SITE, None]
    return guarded


def in_a_busy_night(obs: Array) -> NDArray[np.bool_]:
    busy: NDArray[np.bool_] = unsquashed(obs[..., CityFeature.night_load]) > _BUSY_NIGHT
    return busy & (obs[..., CityFeature.at_night_stand] > 0)


def keeping_chargers_busy(obs: Array, actions: Array) -> Array:
    """In a busy night a bus charges for a whole quarter hour or not at all.

    A network's doubt between the two comes out as a part of one, which spends the night on plugging in and out.
    """
    charge, guarded = actions[..., 2], actions.copy()
    guarded[..., 2] = np.where(in_a_busy_night(obs), np.where(charge > HARDLY_ANY, np.maximum(charge, 0), -1), charge)
    return guarded
