"""Stable-Baselines3's PPO learns any scenario from scratch, in four to ten minutes of one core."""

import argparse
from pathlib import Path

import torch

from ebus_gym.agents import AgentSpec
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import run_benchmark, summarize
from ebus_gym.wrappers.sb3 import make_ppo

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", type=int, nargs="?", default=70_000_000)
    parser.add_argument("seed", type=int, nargs="?", default=0)
    parser.add_argument("--scenario", default="paper", help="a built-in scenario or town, or a TOML file")
    given = parser.parse_args()
    path = Path(f"sb3_ppo_{given.seed}.zip" if given.seed else "sb3_ppo.zip")
    if path.exists():
        parser.error(f"{path} already exists.")

    torch.set_num_threads(1)  # more threads slow so small a network
    model = make_ppo(given.scenario, seed=given.seed)
    model.learn(given.steps)
    model.save(path)  # the zip holds the scaling and the correction to FCFS, so `ebus benchmark` can play it

    agents = {"fcfs": AgentSpec.resolve("fcfs"), "ppo": AgentSpec.resolve(path)}
    summary = summarize(run_benchmark(given.scenario, agents, EVALUATION_SEEDS[:3], workers=1), ["fcfs"])
    for name, agent in summary["agents"].items():
        print(f"Cost a day of {name}, over 3 evaluation days: {agent['mean']['total_cost']:.0f}")
