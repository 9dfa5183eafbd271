"""Playing one day."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import gymnasium
import numpy as np

from ebus_gym._ids import FULL_ENV, is_terminal_only
from ebus_gym._version import __version__
from ebus_gym.scenario import Scenario, ScenarioLike
from ebus_gym.sim import Trace

AgentFactory = Callable[[Any], Any]
"""Makes an agent from an environment: an `AgentSpec`, or an agent's class."""


@dataclass(frozen=True)
class Day:
    """One agent's finished day."""

    seed: int
    metrics: dict[str, float]
    """The environment's, and the agent's diagnostics."""
    decision_us: float
    """The agent's mean time for a decision."""
    versions: dict[str, str]
    trace: Trace | None = field(default=None, repr=False, compare=False)


def versions() -> dict[str, str]:
    return {"ebus-gym": __version__} | {name: version(name) for name in ("gymnasium", "numpy", "numba", "highspy")}


def settings_of(agent: AgentFactory) -> Any:
    """What is stored to tell whether a later run has the same agent."""
    if hasattr(agent, "settings"):
        return agent.settings()
    return {"factory": f"{agent.__module__}:{agent.__qualname__}" if hasattr(agent, "__qualname__") else repr(agent)}


def fitted_elsewhere(agent: AgentFactory, scenario: Scenario) -> list[str]:
    """The scenarios that an agent says it was fitted to, if this is none of them."""
    names: list[str] = agent.fitted_to() if hasattr(agent, "fitted_to") else []
    return [] if scenario.name in names else names


def make_env(scenario: ScenarioLike, env_id: str, **options: Any) -> Any:
    is_terminal_only(env_id)  # refuses other ids
    return gymnasium.make(env_id, scenario=scenario, **options)


def warm_up(scenario: ScenarioLike, env_id: str) -> None:
    """Compile once here, rather than once in every worker."""
    env = make_env(scenario, env_id)
    env.reset()
    env.step(np.zeros(env.action_space.shape))


def start_agent(factory: AgentFactory, env: Any) -> Any:
    agent = factory(env)
    if hasattr(agent, "reset"):
        agent.reset()
    return agent


def run_day(
    scenario: ScenarioLike, agent: AgentFactory, seed: int, *, env_id: str = FULL_ENV, trace: bool = False
) -> Day:
    """Play one day with a newly made agent."""
    env = make_env(scenario, env_id, trace=trace)
    obs, info = env.reset(seed=seed)
    player = start_agent(agent, env)
    thinking_s, decisions, ended = 0.0, 0, False
    while not ended:
        before = time.perf_counter()
        action = player.act(obs)
        thinking_s += time.perf_counter() - before
        decisions += 1
        obs, _, ended, _, info = env.step(action)
    own = {str(name): float(x) for name, x in getattr(player, "diagnostics", dict)().items() if np.isfinite(x)}
    metrics = info["metrics"] | {name: x for name, x in own.items() if name not in ("seed", *info["metrics"])}
    return Day(seed, metrics, 1e6 * thinking_s / decisions, versions(), env.unwrapped.trace() if trace else None)
