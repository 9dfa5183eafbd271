"""Playing one day, or a batch of days."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import gymnasium
import numpy as np

from ebus_gym.envs import env_id_for, model_of, play_days
from ebus_gym.experiments.logs import MOST_NAMED_DAYS, FlatBus, flat_buses_in, is_flat
from ebus_gym.scenario import AnyScenario, ScenarioLike, load_scenario
from ebus_gym.version import __version__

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
    trace: Any = field(default=None, repr=False, compare=False)
    """A `Trace` or a `CityTrace`, if the day was traced."""
    flat_buses: list[FlatBus] = field(default_factory=list)
    """The buses whose battery ran flat, where they are known. `metrics["min_soc"]` always tells whether one did."""


def versions() -> dict[str, str]:
    return {"ebus-gym": __version__} | {name: version(name) for name in ("gymnasium", "numpy", "numba", "highspy")}


def settings_of(agent: AgentFactory, scenario: AnyScenario) -> Any:
    """What is stored to tell whether a later run has the same agent. One name may have a file for each model."""
    agent = agent.for_model(scenario.model_name) if hasattr(agent, "for_model") else agent
    if hasattr(agent, "settings"):
        return agent.settings()
    return {"factory": f"{agent.__module__}:{agent.__qualname__}" if hasattr(agent, "__qualname__") else repr(agent)}


def fitted_elsewhere(agent: AgentFactory, scenario: AnyScenario) -> list[str]:
    """The scenarios that an agent says it was fitted to, if this is none of them."""
    names: list[str] = agent.fitted_to() if hasattr(agent, "fitted_to") else []
    return [] if scenario.name in names else names


def make_env(scenario: ScenarioLike, env_id: str, **options: Any) -> Any:
    model_of(env_id)  # refuses other ids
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


def _traced_again(scenario: ScenarioLike, env_id: str, seed: int, actions: Sequence[Any]) -> Any:
    """The day that these actions gave. Tracing every day would slow the many on which nothing goes wrong."""
    env = make_env(scenario, env_id, trace=True)
    env.reset(seed=seed)
    for action in actions:
        env.step(action)
    return env.unwrapped.trace()


def run_day(
    scenario: ScenarioLike, agent: AgentFactory, seed: int, *, env_id: str | None = None, trace: bool = False
) -> Day:
    """Play one day with a newly made agent. Unless it is given, the environment follows from the scenario."""
    scenario = load_scenario(scenario)
    env_id = env_id_for(scenario, env_id)
    env = make_env(scenario, env_id, trace=trace)
    obs, info = env.reset(seed=seed)
    player = start_agent(agent, env)
    thinking_s, actions, ended = 0.0, [], False
    while not ended:
        before = time.perf_counter()
        action = player.act(obs)
        thinking_s += time.perf_counter() - before
        obs, _, ended, _, info = env.step(action)
        actions.append(np.asarray(action).tolist())
    own = {str(name): float(x) for name, x in getattr(player, "diagnostics", dict)().items() if np.isfinite(x)}
    metrics = info["metrics"] | {name: x for name, x in own.items() if name not in ("seed", *info["metrics"])}
    traced = env.unwrapped.trace() if trace else None
    flat = flat_buses_in(traced or _traced_again(scenario, env_id, seed, actions)) if is_flat(metrics) else []
    return Day(seed, metrics, 1e6 * thinking_s / len(actions), versions(), traced, flat)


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


def _flat_buses_alone(
    scenario: ScenarioLike, agent: AgentFactory, env_id: str, seed: int, min_soc: float
) -> list[FlatBus]:
    """A batch has no trace, so its day is played again. An agent that draws at random may then give another day."""
    again = run_day(scenario, agent, seed, env_id=env_id, trace=True)
    return again.flat_buses if again.metrics["min_soc"] == min_soc else []


def run_days(scenario: ScenarioLike, agent: AgentFactory, env_id: str, seeds: Sequence[int]) -> list[Day]:
    """What `run_day` gives for each seed, for an agent that acts on batches. Only the first flat days name buses."""
    envs, _ = start_batch(scenario, env_id, seeds)
    days = dict(zip(seeds, play_days(envs, start_agent(agent, envs).act, seeds), strict=True))
    decision_us, used = _decision_us(scenario, agent, seeds[0], env_id), versions()
    first_flat = sorted(seed for seed in seeds if is_flat(days[seed]))[:MOST_NAMED_DAYS]
    named = {seed: _flat_buses_alone(scenario, agent, env_id, seed, days[seed]["min_soc"]) for seed in first_flat}
    return [Day(seed, days[seed], decision_us, used, flat_buses=named.get(seed, [])) for seed in seeds]
