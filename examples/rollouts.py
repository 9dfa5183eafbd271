"""Improve on FCFS by trying each charge in a few possible futures. Usage: python rollouts.py [DAYS]"""

import sys
from typing import Any

import numpy as np

from ebus_gym.agents import Agent, AgentSpec, make_agent
from ebus_gym.envs import TERMINAL_ENV, Feature
from ebus_gym.experiments import run_day
from ebus_gym.wrappers import shape_reward

CHANGES = np.array([0, -0.08, 0.08, 0.16])  # to FCFS's charge, in action units
FUTURES, STEPS = 6, 8


class Rollouts(Agent):
    """Takes the charge that does best if FCFS makes the next few decisions."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.fcfs, self.rng = make_agent("fcfs", env), np.random.default_rng(0)

    def act(self, obs: Any) -> Any:
        action = self.fcfs.act(obs)
        if not obs[Feature.decides_charge]:
            return action
        candidates = np.tile(action, (len(CHANGES), 1))
        candidates[:, -1] += CHANGES
        # Each candidate meets the same futures. The shaped reward also values where a short rollout ends.
        seeds = np.tile(self.rng.integers(2**32, 2**52, FUTURES), len(CHANGES))
        futures = shape_reward(self.env.unwrapped.fork_vector(seeds=seeds))
        actions, returns, running = candidates.repeat(FUTURES, axis=0), np.zeros(len(seeds)), np.ones(len(seeds), bool)
        for _ in range(STEPS):
            seen, rewards, ended, _, _ = futures.step(actions)
            returns += rewards * running
            actions, running = self.fcfs.act(seen), running & ~ended
        return candidates[returns.reshape(len(CHANGES), FUTURES).mean(axis=1).argmax()]


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    for name, agent in (("FCFS", AgentSpec.resolve("fcfs")), ("rollouts", Rollouts)):
        costs = [run_day("paper", agent, seed, env_id=TERMINAL_ENV).metrics["total_cost"] for seed in seeds]
        print(f"Cost a day with {name}: {np.mean(costs):.0f}")
