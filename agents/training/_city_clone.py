"""What a city's clone needs beside its network, as the expert's plans leave no room for its errors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ebus_gym.agents._base import Array
from ebus_gym.agents.policies._guards import HARDLY_ANY, in_a_busy_night
from ebus_gym.agents.policies._policy import Policy
from ebus_gym.envs import CityFeature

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
