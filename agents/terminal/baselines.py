"""The terminal model's agents that need no solver and no training: FCFS, a feedback rule and two holding rules.

They read the observation's features, in which times are in headways (H). Each works on one observation or on a batch:
`x` has a row for each feature, so `x[F.headway]` is a number or an array.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from pydantic import Field

from ebus_gym.agents.base import Agent, Array, features_of, simulator_of
from ebus_gym.envs import Feature as F
from ebus_gym.utils import OptionSet


class FcfsAgent(Agent):
    """Plug in at once and charge to the target. Leave, and reach each stop, one headway after the bus ahead."""

    def act(self, obs: Array) -> Array:
        x = features_of(obs).T
        hold = x[F.hold_for_headway] * x[F.decides_travel]  # none before charging
        return self._action(x[F.travel_for_headway], hold, x[F.charge_for_target])


# A feedback rule: FCFS with corrections for the bus behind and for the charger.


class Gains(OptionSet):
    """The options of `rule`. Times are in headways. benchmarks/recipes/tune_rule.py fitted them to `paper`."""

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


# Two holding rules from the transit literature. Each charges as FCFS does, and keeps a timetable as FCFS does.
#
# A bus can hold only at the terminal, so elsewhere a rule's hold is added to the next link's shortest time.


class DaganzoOptions(OptionSet):
    slack: float = Field(default=0.3, ge=0)
    """The share of a link's shortest time that is always added to it."""
    alpha: float = Field(default=0.8, ge=0, le=1)
    """The share of what its headway lacks that a bus holds for."""


class EvenHeadwayOptions(OptionSet):
    slack: float = Field(default=0.3, ge=0)
    """The share of a link's shortest time that is always added to it."""
    longest_gap: float = Field(default=1.0, gt=0)
    """In headways: no bus holds to later than this after the bus ahead."""


class _HoldingAgent(FcfsAgent):
    """A bus holds for a slack plus the rule's correction, or not at all if that is below 0."""

    def __init__(self, env: Any, slack: float) -> None:
        super().__init__(env)
        self._simulator, self._slack = simulator_of(env, "A holding rule"), slack
        self._timetabled = self._simulator.network.lines.timetabled

    @abstractmethod
    def _wanted_hold(self, x: Array, slack: Array) -> Array:
        """Of a bus that is about to leave a stop."""

    def act(self, obs: Array) -> Array:
        x = features_of(obs).T
        spare = 1 / (1 + x[F.line_strain]) - 1  # the share by which the fleet could drive slower and still keep H
        wanted = np.maximum(self._wanted_hold(x, x[F.link_min] * np.maximum(spare, self._slack)), 0)
        leaves_terminal = x[F.decides_hold] * x[F.decides_travel]
        hold = leaves_terminal * np.clip(-x[F.departure_gap], 0, x[F.hold_scale])  # H after the bus ahead, as FCFS
        slower = np.maximum(wanted - hold, 0)
        hold = hold + leaves_terminal * np.maximum(slower - x[F.link_range], 0)
        travel = 2 * slower / np.maximum(x[F.link_range], 1e-6) - 1
        action = self._action(travel, hold / x[F.hold_scale], x[F.charge_for_target])
        if not self._timetabled.any():
            return action
        timetabled = self._timetabled[self._simulator.open_decisions()["line"]]
        return np.where(timetabled.reshape(*action.shape[:-1], 1), super().act(obs), action)


class DaganzoAgent(_HoldingAgent):
    """Daganzo (2009): hold for d + (α + β)(H − h), where h is the headway and β the boarding time for each second."""

    def __init__(self, env: Any, slack: float, alpha: float) -> None:
        super().__init__(env, slack)
        self._alpha = alpha

    def _wanted_hold(self, x: Array, slack: Array) -> Array:
        beta = x[F.next_stop_demand] / 10
        hold: Array = slack - (self._alpha + beta) * x[F.headway]
        return hold


class EvenHeadwayAgent(_HoldingAgent):
    """Hold until midway between the buses ahead and behind, but not beyond `longest_gap` headways after the first."""

    def __init__(self, env: Any, slack: float, longest_gap: float) -> None:
        super().__init__(env, slack)
        self._longest_gap = longest_gap

    def _wanted_hold(self, x: Array, slack: Array) -> Array:
        to_midway = (x[F.behind_gap] - x[F.ahead_gap]) / 2
        to_longest_gap = self._longest_gap - 1 - x[F.departure_gap]
        hold: Array = slack + np.minimum(to_midway, to_longest_gap)
        return hold
