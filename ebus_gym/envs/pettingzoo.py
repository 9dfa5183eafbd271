"""A PettingZoo AEC environment with an agent for each bus. Needs the `multiagent` extra."""

from typing import Any, ClassVar

from ebus_gym.envs._pettingzoo import PettingZooFrontEnd
from ebus_gym.envs._terminal import EBusChargingEnv
from ebus_gym.scenario import ScenarioLike

__all__ = ["EBusChargingAECEnv", "env"]


class EBusChargingAECEnv(PettingZooFrontEnd):
    """`EBusChargingEnv` in which the bus that must decide is the agent whose turn it is.

    Agents are `bus_0`, `bus_1` and so on, line after line. They are a team: each gets the whole reward, so
    each one's rewards sum to minus `total_cost`. Between its turns, a bus observes what it last saw.
    `state()` is the whole-fleet observation, flattened; `single.fleet_observation()` keeps its rows.
    """

    metadata: ClassVar[dict[str, Any]] = {
        **EBusChargingEnv.metadata,
        "name": "ebus_charging_v0",
        "is_parallelizable": False,
    }
    single: EBusChargingEnv

    def __init__(self, scenario: ScenarioLike = "paper", render_mode: str | None = None) -> None:
        super().__init__(EBusChargingEnv(scenario, render_mode))


def env(scenario: ScenarioLike = "paper", render_mode: str | None = None) -> EBusChargingAECEnv:
    """The constructor under the name that PettingZoo's environments give it."""
    return EBusChargingAECEnv(scenario, render_mode)
