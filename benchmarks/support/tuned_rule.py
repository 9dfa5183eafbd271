"""The bar for the expert: FCFS with linear corrections, whose 26 gains were fitted to one scenario each.

The gains in tuned_rule.json come from 150 generations of CMA-ES on seeds from 200,000. Times are in headways.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym.agents import AgentSpec
from ebus_gym.envs import Feature as F


def specs() -> dict[str, AgentSpec]:
    """By scenario."""
    gains = json.loads(Path(__file__).with_suffix(".json").read_text())
    return {name: AgentSpec.resolve(f"{__file__}:TunedRule", **own) for name, own in gains.items()}


class TunedRule:
    def __init__(self, hold: list[float], travel: list[float], charge: list[float], shortest: float) -> None:
        self._hold, self._travel, self._charge, self._shortest = hold, travel, charge, shortest

    def act(self, x: Any) -> Any:
        hold = self._hold_for(x) * x[F.decides_hold] * x[F.decides_travel]
        travel = 2 * self._above_t_min(x, x[F.arrival_slack] - hold) / max(x[F.link_range], 1e-6) - 1
        return np.clip([travel, hold / x[F.hold_scale], self._charge_for(x) / x[F.charge_scale]], -1, 1)

    def _hold_for(self, x: Any) -> Any:
        return max(np.dot(self._hold, [1, x[F.behind_gap], x[F.line_strain]]) - x[F.departure_gap], 0)

    def _above_t_min(self, x: Any, slack: float) -> Any:
        room = x[F.link_range]
        terms = [
            room,
            0.1,
            x[F.behind_gap],
            max(x[F.before1_charge] - x[F.before1_gap], 0),
            x[F.behind_headway],
            x[F.ahead_headway],
            min(slack - room / 2, 0),
            x[F.headway],
            room * x[F.to_terminal],
            room * x[F.load],
            x[F.ahead_gap],
        ]
        return slack + np.dot(self._travel, terms)

    def _charge_for(self, x: Any) -> Any:
        to_target = x[F.charge_for_target] * x[F.charge_scale]
        terms = [
            3 * to_target,
            1,
            x[F.time_of_day],
            -3 * x[F.departure_gap],
            x[F.behind_gap],
            -3 * (x[F.charger_wait] + x[F.charger_unbooked]),
            min(x[F.due1_time], 1),
            -3 * (x[F.price_now] - x[F.price_later]),
            -3 * (x[F.demand_now] - 1),
            x[F.line_strain],
            x[F.soc_over_target],
        ]
        charge = to_target + np.dot(self._charge, terms)
        return charge if charge > self._shortest else 0.0
