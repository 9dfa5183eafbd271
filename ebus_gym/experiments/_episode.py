"""Playing one day, or a batch of days."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import gymnasium
import numpy as np

from ebus_gym._ids import FULL_ENV, is_terminal_only
from ebus_gym._version import __version__
from ebus_gym.envs import play_days
from ebus_gym.scenario import Scenario, ScenarioLike
from ebus_gym.sim import Trace

_TIMED_DECISIONS = 300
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


def start_batch(scenario: ScenarioLike, env_id: str, seeds: Sequence[int]) -> tuple[Any, Any]:
    """A vector environment with a row for each seed, and its first observations."""
    envs: Any = gymnasium.make_vec(env_id, len(seeds), scenario=scenario)
    return envs, envs.reset(seed=list(seeds))[0]


def _decision_us(scenario: ScenarioLike, agent: AgentFactory, seed: int, env_id: str) -> float:
    """Over a day's first decisions, taken one at a time as other agents' are."""
    env, times_s, ended = make_env(scenario, env_id), list[float](), False
    obs, player = env.reset(seed=seed)[0], start_agent(agent, env)
    while not ended and len(times_s) < _TIMED_DECISIONS:
        before = time.perf_counter()
        action = player.act(obs)
        times_s.append(time.perf_counter() - before)
        obs, _, ended, _, _ = env.step(action)
    return 1e6 * float(np.mean(times_s[1:] or times_s))


def run_days(scenario: ScenarioLike, agent: AgentFactory, env_id: str, seeds: Sequence[int]) -> list[Day]:
    """What `run_day` gives for each seed, for an agent that acts on batches."""
    envs, _ = start_batch(scenario, env_id, seeds)
    days = play_days(envs, start_agent(agent, envs).act, seeds)
    decision_us, used = _decision_us(scenario, agent, seeds[0], env_id), versions()
    return [Day(seed, metrics, decision_us, used) for seed, metrics in zip(seeds, days, strict=True)]
