"""`general` in a town: the shipped network, and rules for what its training towns never had.

None of them had an outage, or a reserve of under a tenth of the battery, and the observation tells of neither.
"""

import math
from typing import Any

import numpy as np

from ebus_gym.agents._base import Array, features_of
from ebus_gym.agents._layouts import scenario_of
from ebus_gym.agents.policies._agent import PolicyAgent
from ebus_gym.agents.policies._policy import Policy
from ebus_gym.city import CityNetwork
from ebus_gym.envs import CityFeature as F

_DAY_S = 86400
_LATE_S = 1800
"""A bus that is this late for a stand can still meet an outage there."""
_RECOVERY_S = 7200
"""After an outage, the buses catch up on their charging for this long."""
_TRAINED_RESERVE = 0.099


def _end_of_outages_s(network: CityNetwork) -> float:
    """When the last one ends that a standing bus can meet."""
    end_s = -math.inf
    for leg in network.legs[(network.legs["site"] >= 0) & network.sites["has_outages"][network.legs["site"]]]:
        site, minutes = network.sites[leg["site"]], np.arange(leg["end_s"] // 60, (leg["due_out_s"] + _LATE_S) // 60)
        is_out = np.take(site["chargers_up"], minutes.astype(int), mode="wrap") < site["chargers"]
        end_s = max(end_s, 60 * (minutes[is_out].max(initial=-math.inf) + 1))
    return end_s


class CityGeneralAgent(PolicyAgent):
    """Acts as FCFS until the planned outages are over. With a small reserve, the network has only the nights."""

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env, policy)
        network = CityNetwork.of(scenario_of(env))
        self._fcfs_until_s = _end_of_outages_s(network) + _RECOVERY_S
        vehicles = network.vehicles[network.duties["vehicle"]]
        self._only_nights = bool((vehicles["reserve_kwh"] < _TRAINED_RESERVE * vehicles["battery_kwh"]).any())

    def act(self, obs: Array) -> Array:
        actions, obs = super().act(obs), features_of(obs)
        if self._fcfs_until_s > -math.inf:
            actions = np.where(obs[..., F.time_of_day, None] < self._fcfs_until_s / _DAY_S, 0, actions)
        return np.where(obs[..., F.at_night_stand, None] > 0, actions, 0) if self._only_nights else actions
