"""PettingZoo AEC environments with an agent for each bus. They need the `multiagent` extra.

The bus that must decide is the agent whose turn it is. Agents are `bus_0`, `bus_1` and so on. They are a team: each
gets the whole reward, so each one's rewards sum to minus `total_cost`. With `bus_costs=True` each gets only minus its
own cost, and all rewards together sum to that. Between its turns, a bus observes what it last saw.
`state()` is the whole-fleet observation, flattened; `single.fleet_observation()` keeps its rows.
"""

from typing import Any, ClassVar

from ebus_gym.envs._city import EBusCityEnv
from ebus_gym.envs._pettingzoo import PettingZooFrontEnd
from ebus_gym.envs._terminal import EBusChargingEnv
from ebus_gym.scenario import ScenarioLike, load_scenario

__all__ = ["EBusChargingAECEnv", "EBusCityAECEnv", "env"]


class EBusChargingAECEnv(PettingZooFrontEnd):
    """`EBusChargingEnv` in turns. Buses are numbered line after line."""

    metadata: ClassVar[dict[str, Any]] = PettingZooFrontEnd.metadata | {"name": "ebus_charging_v0"}
    single: EBusChargingEnv

    def __init__(
        self, scenario: ScenarioLike = "paper", render_mode: str | None = None, bus_costs: bool = False
    ) -> None:
        super().__init__(EBusChargingEnv(scenario, render_mode), bus_costs)


class EBusCityAECEnv(PettingZooFrontEnd):
    """`EBusCityEnv` in turns. Buses are numbered as their duties."""

    metadata: ClassVar[dict[str, Any]] = PettingZooFrontEnd.metadata | {"name": "ebus_city_v0"}
    single: EBusCityEnv

    def __init__(
        self, scenario: ScenarioLike = "town", render_mode: str | None = None, bus_costs: bool = False
    ) -> None:
        super().__init__(EBusCityEnv(scenario, render_mode), bus_costs)


def env(scenario: ScenarioLike = "paper", render_mode: str | None = None, bus_costs: bool = False) -> Any:
    """The environment of the scenario's model, under the name that PettingZoo's environments give a constructor."""
    loaded = load_scenario(scenario)
    return {"terminal": EBusChargingAECEnv, "city": EBusCityAECEnv}[loaded.model_name](loaded, render_mode, bus_costs)
