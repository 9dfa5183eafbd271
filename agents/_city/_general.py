"""`general` in a town: the shipped network, and rules for what its training towns never had.

None of them had an outage, or a reserve of under a tenth of the battery, and the observation tells of neither.
"""

import math
from typing import Any

import numpy as np

from ebus_gym.agents._base import Array, features_of
from ebus_gym.agents._layouts import CITY, scenario_of, unsquashed
from ebus_gym.agents.policies._agent import PolicyAgent
from ebus_gym.agents.policies._policy import Policy
from ebus_gym.city import CityNetwork
from ebus_gym.envs import CityFeature as F

_DAY_S = 86400
_LATE_S = 1800
"""A bus that is this late for a stand can still meet an outage there."""
_RECOVERY_S = 7200
"""After an outage, the buses catch up on their charging for this long."""
_TRAINED_RESERVE = 0.1
_LEAST_RESERVE = 0.03
"""For this share of the battery a bus stays late, as one that aims to arrive with nothing left runs flat."""
_OVER_NEED = [F.over_next_need_50kwh, F.over_duty_need_50kwh]


def _end_of_outages_s(network: CityNetwork) -> float:
    """When the last one ends that a standing bus can meet."""
    end_s = -math.inf
    for leg in network.legs[(network.legs["site"] >= 0) & network.sites["has_outages"][network.legs["site"]]]:
        site, minutes = network.sites[leg["site"]], np.arange(leg["end_s"] // 60, (leg["due_out_s"] + _LATE_S) // 60)
        is_out = np.take(site["chargers_up"], minutes.astype(int), mode="wrap") < site["chargers"]
        end_s = max(end_s, 60 * (minutes[is_out].max(initial=-math.inf) + 1))
    return end_s


def _missing_reserve_kwh(network: CityNetwork, share: float) -> float:
    """The most that any bus's reserve lacks of this share of its battery."""
    vehicles = network.vehicles[network.duties["vehicle"]]
    return max(float((share * vehicles["battery_kwh"] - vehicles["reserve_kwh"]).max()), 0.0)


class CityGeneralAgent(PolicyAgent):
    """Acts as FCFS until the planned outages are over, and shows the network a reserve of at least a tenth."""

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env, policy)
        network = CityNetwork.of(scenario_of(env))
        self._fcfs_until_s = _end_of_outages_s(network) + _RECOVERY_S
        self._hidden_kwh = _missing_reserve_kwh(network, _TRAINED_RESERVE)
        self._least_kwh = _missing_reserve_kwh(network, _LEAST_RESERVE)
        self._extra_s = network.scenario.operations.max_extra_charge_s

    def act(self, obs: Array) -> Array:
        obs = features_of(obs)
        actions = super().act(self._with_trained_reserve(obs) if self._hidden_kwh else obs)
        if self._fcfs_until_s > -math.inf:
            actions = np.where(obs[..., F.time_of_day, None] < self._fcfs_until_s / _DAY_S, 0, actions)
        return self._staying_late(obs, actions) if self._least_kwh and self._extra_s else actions

    def _with_trained_reserve(self, obs: Array) -> Array:
        seen, over = obs.copy(), unsquashed(obs[..., _OVER_NEED]) - self._hidden_kwh / 50
        seen[..., _OVER_NEED] = over / (1 + np.abs(over) / CITY.bound)
        return seen

    def _staying_late(self, obs: Array, actions: Array) -> Array:
        """Where the stand is too short for the least reserve."""
        x = unsquashed(obs.T)
        missing_kwh = self._least_kwh - 50 * x[F.over_next_need_50kwh] - 100 * x[F.stand_charge_100kwh]
        stays = (missing_kwh > 0) & (x[F.decides_charge] > 0) & (x[F.at_night_stand] == 0)
        late_s = 3600 * missing_kwh / np.maximum(300 * x[F.charger_300kw], 1)
        return np.where(
            stays[..., None], self._action(0 * late_s, 0 * late_s, np.cbrt(late_s / self._extra_s)), actions
        )
