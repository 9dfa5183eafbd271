"""How good a policy is, on days that it never trains on."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from statistics import fmean
from typing import Any

import gymnasium
import numpy as np

from ebus_gym.agents._registry import AgentSpec
from ebus_gym.envs import play_days
from ebus_gym.scenario import AnyScenario

_MOST_SCENARIOS, _FEWEST_DAYS = 64, 8
_LOGGED = ("total_cost", "service_cost", "charging_cost", "passenger_wait_s", "headway_cv")
Means = dict[str, float]


def vector_env(scenario: AnyScenario, env_id: str, size: int, autoreset_mode: str = "NextStep") -> Any:
    return gymnasium.make_vec(env_id, size, scenario=scenario, autoreset_mode=autoreset_mode)


def some_of(scenarios: Sequence[Any], most: int) -> Sequence[Any]:
    """Evenly from first to last."""
    return scenarios[:: -(-len(scenarios) // most)]


def _means(agent: AgentSpec, env_id: str, seeds: range, scenario: AnyScenario) -> Means:
    envs = vector_env(scenario, env_id, len(seeds))
    days = play_days(envs, agent(envs).act, seeds)
    flat_days = sum(day["min_soc"] <= 0 for day in days)
    return {name: fmean(day[name] for day in days) for name in _LOGGED if name in days[0]} | {"flat_days": flat_days}


class Validation:
    """Costs of unlike networks cannot be compared, so with several the `criterion` is relative to FCFS."""

    def __init__(self, scenarios: Sequence[AnyScenario], env_id: str, seeds: range, pool: Executor) -> None:
        self._scenarios, self._env_id, self._pool = some_of(scenarios, _MOST_SCENARIOS), env_id, pool
        self._seeds = seeds[: max(len(seeds) // len(scenarios), _FEWEST_DAYS)]
        self._fcfs: list[Means] = []
        self.criterion = "total_cost" if len(scenarios) == 1 else "percent_vs_fcfs"

    def _play(self, agent: AgentSpec) -> list[Means]:
        play = partial(_means, agent, self._env_id, self._seeds)
        return list((map if len(self._scenarios) == 1 else self._pool.map)(play, self._scenarios))

    def _percent_vs_fcfs(self, by_scenario: list[Means]) -> float:
        self._fcfs = self._fcfs or self._play(AgentSpec.resolve("fcfs"))
        ours, fcfs = (np.array([own["total_cost"] for own in played]) for played in (by_scenario, self._fcfs))
        percent = 100 * (ours - fcfs) / np.maximum(np.abs(fcfs), 1e-9)
        return float(np.sinh(np.arcsinh(percent).mean()))  # so that no one network rules it

    def means(self, policy: bytes) -> Means:
        by_scenario = self._play(AgentSpec("policy", content=policy))
        means = {name: fmean(own[name] for own in by_scenario) for name in _LOGGED if name in by_scenario[0]}
        if len(by_scenario) > 1:
            means[self.criterion] = self._percent_vs_fcfs(by_scenario)
        return means | {"flat_days": float(sum(own["flat_days"] for own in by_scenario))}

    def describe(self, means: Means) -> str:
        value, flat = means[self.criterion], means["flat_days"]
        text = f"{value:.0f}" if self.criterion == "total_cost" else f"{value:+.1f}% against FCFS"
        days = len(self._scenarios) * len(self._seeds)
        return f"{text} (FLAT: a battery ran flat on {flat:.0f} of {days} days)" if flat > 0 else text
