"""The PettingZoo AEC environment of any model, with an agent for each bus. Needs the `multiagent` extra."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import flatten, flatten_space

from ebus_gym._errors import require_extra
from ebus_gym.envs._single import SingleFrontEnd
from ebus_gym.envs._spaces import action_space, feature_space, fleet_space

require_extra("multiagent", "The PettingZoo environment", "pettingzoo")

from pettingzoo import AECEnv  # noqa: E402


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
