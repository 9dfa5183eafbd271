"""A feedback rule: FCFS with corrections for the bus behind and for the charger."""

from typing import Any

import numpy as np

from ebus_gym.agents._base import Agent, Array, features_of
from ebus_gym.envs import Feature as F
from ebus_gym.utils import OptionSet


class Gains(OptionSet):
    """Times are in headways. The defaults are what benchmarks/tune_rule.py finds on `paper`."""

    travel_margin: float = 0.009
    travel_behind: float = 0.215
    travel_conflict: float = 0.699
    hold_margin: float = -0.301
    hold_behind: float = 0.365
    charge_target: float = 0.070
    charge_base: float = 0.078
    charge_fade: float = -0.021
    charge_late: float = 0.638
    charge_behind: float = 0.044
    charge_queue: float = 0.813
    charge_free: float = 0.288


class RuleAgent(Agent):
    """Reacts to the headways ahead and behind, the charger's queue and the charge target."""

    def __init__(self, env: Any, **gains: Any) -> None:
        super().__init__(env)
        self.gains = Gains.model_construct(**gains)  # unchecked, as tuning gives each row of a batch its own

    def act(self, obs: Array) -> Array:
        x, k = features_of(obs).T, self.gains
        behind_late = x[F.behind_gap]

        # Leave about a headway after the bus ahead, and later if the bus behind is late.
        hold = -x[F.departure_gap] + k.hold_margin + k.hold_behind * behind_late
        hold = np.maximum(hold, 0) * x[F.decides_hold] * x[F.decides_travel]

        # Drive likewise, and ease off if the charger will still be in use on arrival.
        conflict = np.maximum(x[F.before1_charge] - x[F.before1_gap], 0)
        slower = x[F.arrival_slack] - hold + k.travel_margin
        slower = slower + k.travel_behind * behind_late + k.travel_conflict * conflict

        # Charge towards the target: less when late or after a queue, more when nobody is due.
        charge = (
            k.charge_target * x[F.charge_for_target] * x[F.charge_scale]
            + k.charge_base
            - k.charge_fade * x[F.time_of_day]
            - k.charge_late * x[F.departure_gap]
            + k.charge_behind * behind_late
            - k.charge_queue * (x[F.charger_wait] + x[F.charger_unbooked])
            + k.charge_free * np.minimum(x[F.due1_time], 1)
        )
        travel = 2 * slower / np.maximum(x[F.link_range], 1e-6) - 1
        return self._action(travel, hold / x[F.hold_scale], charge / x[F.charge_scale])
