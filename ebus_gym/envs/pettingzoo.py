"""A PettingZoo AEC environment with an agent for each bus. Needs the `multiagent` extra."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, flatten, flatten_space

from ebus_gym._errors import require_extra
from ebus_gym.envs._batch import fleet_space, observation_space
from ebus_gym.envs._single import EBusChargingEnv
from ebus_gym.scenario import ScenarioLike
from ebus_gym.sim._features import FEATURES

require_extra("multiagent", "The PettingZoo environment", "pettingzoo")

from pettingzoo import AECEnv  # noqa: E402

__all__ = ["EBusChargingAECEnv", "env"]


class EBusChargingAECEnv(AECEnv[str, Any, Any]):  # type: ignore[misc]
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

    def __init__(self, scenario: ScenarioLike = "paper", render_mode: str | None = None) -> None:
        super().__init__()
        self.single = EBusChargingEnv(scenario, render_mode)
        """The environment underneath, for `make_agent`."""
        self.render_mode = render_mode
        self.possible_agents = [f"bus_{i}" for i in range(sum(line.buses for line in self.single.scenario.lines))]
        self.observation_spaces = {agent: observation_space() for agent in self.possible_agents}
        self.action_spaces = {agent: Box(-1.0, 1.0, (3,), np.float32) for agent in self.possible_agents}
        self._fleet_space = fleet_space(self.single._batch.arrays)
        self.state_space = flatten_space(self._fleet_space)
        self.agents: list[str] = []
        self._seen: dict[str, Any] = {}

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        obs, info = self.single.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        self.rewards, self._cumulative_rewards = (dict.fromkeys(self.agents, 0.0), dict.fromkeys(self.agents, 0.0))
        self.terminations, self.truncations = (dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, False))
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}
        self._seen = dict.fromkeys(self.agents, np.zeros(len(FEATURES), np.float32))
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
        self.rewards = dict.fromkeys(self.agents, reward)
        self._accumulate_rewards()
        if terminated:
            self.terminations = dict.fromkeys(self.agents, True)
            self.infos = {agent: {"metrics": dict(info["metrics"])} for agent in self.agents}
        self._pass_turn(obs, info)

    def _pass_turn(self, obs: Any, info: dict[str, Any]) -> None:
        self.agent_selection = self.possible_agents[info["bus"]]
        self._seen[self.agent_selection], self.infos[self.agent_selection] = obs, info

    def render(self) -> Any:
        return self.single.render()

    def close(self) -> None:
        self.single.close()


def env(scenario: ScenarioLike = "paper", render_mode: str | None = None) -> EBusChargingAECEnv:
    """The constructor under the name that PettingZoo's environments give it."""
    return EBusChargingAECEnv(scenario, render_mode)
