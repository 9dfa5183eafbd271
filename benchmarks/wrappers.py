"""What does Stable-Baselines3's stock PPO learn, unwrapped and with the parts that change its reward or credit?

"Unwrapped" is `PPO("MlpPolicy", gym.make(id))`, and the script has the others' settings. Each run has one core, and
all take about a quarter of an hour of CPU.
"""

import json
import time
from collections.abc import Callable
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from support.common import RUNS, arguments, benchmark, built_in, finish, publish

from ebus_gym.agents import AgentSpec
from ebus_gym.envs import TERMINAL_ENV, env_id_for
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.experiments import Table
from ebus_gym.files import slug
from ebus_gym.scenario import load_scenario
from ebus_gym.utils import write_atomic
from ebus_gym.wrappers import correct_fcfs, scale_observation, shape_reward
from ebus_gym.wrappers.sb3 import FollowBuses, MaskedPolicy

DAYS = 10
RELU = {"activation_fn": torch.nn.ReLU}


def unwrapped(scenario: str, steps: int, seed: int) -> PPO:
    return PPO("MlpPolicy", gym.make(env_id_for(load_scenario(scenario)), scenario=scenario), seed=seed).learn(steps)


def shaped(scenario: str, steps: int, seed: int) -> PPO:
    env = scale_observation(shape_reward(EBusVecEnv(256, scenario, TERMINAL_ENV)))
    settings: dict[str, Any] = {"n_steps": 16, "batch_size": 1024, "n_epochs": 3, "gamma": 0.9, "gae_lambda": 0.9}
    rate, policy_kwargs = LinearSchedule(1e-3, 1e-4, 1.0), RELU | {"log_std_init": -2}
    return PPO("MlpPolicy", env, rate, policy_kwargs=policy_kwargs, seed=seed, **settings).learn(steps)


def following(scenario: str, steps: int, seed: int) -> PPO:
    env = scale_observation(correct_fcfs(EBusVecEnv(64, scenario, stagger=True, bus_costs=True)), soft=True)
    settings: dict[str, Any] = {"n_steps": 512, "batch_size": 2048, "n_epochs": 2, "gamma": 0.95, "gae_lambda": 0.8}
    rate, policy_kwargs = LinearSchedule(5e-4, 5e-5, 1.0), RELU | {"log_std_init": -0.7}
    return PPO(MaskedPolicy, env, rate, policy_kwargs=policy_kwargs, seed=seed, **settings).learn(steps, FollowBuses())


class Case(NamedTuple):
    name: str
    learn: Callable[[str, int, int], PPO]
    scenario: str
    steps: int
    seeds: int = 1


CASES = [
    Case("Unwrapped, no settings", unwrapped, "town", 200_000, 3),
    Case("Unwrapped, no settings", unwrapped, "paper", 100_000),
    *(Case("Shaped, terminal environment", shaped, name, 1_000_000) for name in ("paper", "rush-hour")),
    *(Case("Corrections and FollowBuses", following, name, 3_000_000) for name in ("paper", "rush-hour")),
]


def train(case: Case, seed: int) -> tuple[str, float]:
    """The model's path, and its CPU minutes."""
    path = RUNS / "wrappers" / f"{slug(case.name)}-{case.scenario}-{seed}.json"
    if not path.exists():
        torch.set_num_threads(1)
        start_s = time.process_time()
        case.learn(case.scenario, case.steps, 1000 * (seed + 1)).save(path.with_suffix(".zip"))
        write_atomic(path, json.dumps((time.process_time() - start_s) / 60))
    return str(path.with_suffix(".zip")), json.loads(path.read_text())


def percent_vs_fcfs(case: Case, path: str, workers: int | None) -> float:
    days = benchmark(case.scenario, built_in("fcfs") | {path: AgentSpec.resolve(path)}, DAYS, workers).days
    own, fcfs = (fmean(day.metrics["total_cost"] for day in days[name].values()) for name in (path, "fcfs"))
    return 100 * (own / fcfs - 1)


def main() -> None:
    workers, figures, rows = arguments(__doc__).parse_args().workers, {}, []
    tasks = {(case, seed): partial(train, case, seed) for case in CASES for seed in range(case.seeds)}
    done = finish(tasks, workers)
    for case in CASES:
        paths, minutes = zip(*(done[case, seed] for seed in range(case.seeds)), strict=True)
        percents = [percent_vs_fcfs(case, path, workers) for path in paths]
        figures[f"{case.name}: {case.scenario}"] = {"percent_vs_fcfs": percents, "minutes": minutes}
        cells = [f"{case.steps / 1e6:g}", f"{max(minutes):.1f}", ", ".join(f"{x:+.1f}" for x in percents)]
        rows.append([case.name, case.scenario, *cells])
    header = ["PPO", "Scenario", "Million steps", "CPU minutes", "% vs fcfs, by training seed"]
    publish("wrappers", figures, [Table(f"From scratch, on {DAYS} evaluation days", header, rows)])


if __name__ == "__main__":
    main()
