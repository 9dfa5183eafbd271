"""PettingZoo AEC environments with an agent for each bus. They need the `multiagent` extra."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import flatten, flatten_space
from pettingzoo import AECEnv

from ebus_gym.envs.batch import action_space, feature_space, fleet_space
from ebus_gym.envs.city import EBusCityEnv
from ebus_gym.envs.single import SingleFrontEnd
from ebus_gym.envs.terminal import EBusChargingEnv
from ebus_gym.errors import require_extra
from ebus_gym.scenario import ScenarioLike, load_scenario

# PART: The PettingZoo AEC environment of any model, with an agent for each bus. Needs the `multiagent` extra.

require_extra("multiagent", "The PettingZoo environment", "pettingzoo")


class PettingZooFrontEnd(AECEnv[str, Any, Any]):  # type: ignore[misc]
    """A single environment in which the bus that must decide is the agent whose turn it is."""

    metadata: ClassVar[dict[str, Any]] = {**SingleFrontEnd.metadata, "is_parallelizable": False}

    def __init__(self, single: SingleFrontEnd, bus_costs: bool = False) -> None:
        super().__init__()
        if bus_costs:
            single._batch.keep_bus_costs()
        self.single = single
        """The environment underneath, for `make_agent`."""
        model = single._batch.model
        self.render_mode = single.render_mode
        self.possible_agents = [f"bus_{i}" for i in range(model.buses)]
        self.observation_spaces = {agent: feature_space(model) for agent in self.possible_agents}
        self.action_spaces = {agent: action_space(model) for agent in self.possible_agents}
        self._fleet_space = fleet_space(model)
        self.state_space = flatten_space(self._fleet_space)
        self.agents: list[str] = []
        self._seen: dict[str, Any] = {}

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        own = {key: value for key, value in (options or {}).items() if key != "options"}  # which api_test tries
        obs, info = self.single.reset(seed=seed, options=own)
        self.agents = list(self.possible_agents)
        self.rewards, self._cumulative_rewards = (dict.fromkeys(self.agents, 0.0), dict.fromkeys(self.agents, 0.0))
        self.terminations, self.truncations = (dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, False))
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}
        self._seen = dict.fromkeys(self.agents, np.zeros_like(obs))
        self._skip_agent_selection = None
        self._pass_turn(obs, info)

    def observe(self, agent: str) -> Any:
        if not self._seen:
            raise ResetNeeded("Call reset() first.")
        return self._seen[agent].copy()

    def state(self) -> Any:
        return flatten(self._fleet_space, self.single.fleet_observation())

    def step(self, action: Any) -> None:
        if not self.agents:
            raise ResetNeeded("Call reset() before step().")
        if self.terminations[self.agent_selection]:
            self._was_dead_step(action)
            return
        obs, reward, terminated, _, info = self.single.step(action)
        self._cumulative_rewards[self.agent_selection] = 0.0
        self.rewards = self._rewards(reward)
        self._accumulate_rewards()
        if terminated:
            self.terminations = dict.fromkeys(self.agents, True)
            self.infos = {agent: {"metrics": dict(info["metrics"])} for agent in self.agents}
        self._pass_turn(obs, info)

    def _rewards(self, reward: float) -> dict[str, float]:
        batch = self.single._batch
        if not batch.keeps_bus_costs:
            return dict.fromkeys(self.agents, reward)
        return dict(zip(self.agents, (0 - batch.model.take_bus_costs()[0].sum(axis=1)).tolist(), strict=True))

    def _pass_turn(self, obs: Any, info: dict[str, Any]) -> None:
        self.agent_selection = self.possible_agents[info["bus"]]
        self._seen[self.agent_selection], self.infos[self.agent_selection] = obs, info

    def render(self) -> Any:
        return self.single.render()

    def close(self) -> None:
        self.single.close()


# PART: PettingZoo AEC environments with an agent for each bus. They need the `multiagent` extra.
#
# The bus that must decide is the agent whose turn it is. Agents are `bus_0`, `bus_1` and so on. They are a team: each
# gets the whole reward, so each one's rewards sum to minus `total_cost`. With `bus_costs=True` each gets only minus its
# own cost, and all rewards together sum to that. Between its turns, a bus observes what it last saw.
# `state()` is the whole-fleet observation, flattened; `single.fleet_observation()` keeps its rows.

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
