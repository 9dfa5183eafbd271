"""Collect a Minari dataset and clone it with plain torch. Usage: python clone_dataset.py [DAYS]"""

import sys

import minari
import numpy as np
import torch

from ebus_gym.agents import AgentSpec
from ebus_gym.agents.policies import PolicyAgent
from ebus_gym.experiments import collect_dataset, run_day

DATASET = "ebus/example-rule-v0"


def main(days: int) -> None:
    collect_dataset(DATASET, "paper", AgentSpec.resolve("rule"), range(10_000, 10_000 + days), noise=0.05)
    episodes = list(minari.load_dataset(DATASET).iterate_episodes())
    obs = torch.tensor(np.concatenate([episode.observations[:-1] for episode in episodes]))
    labels = torch.tensor(np.concatenate([episode.infos["expert_action"][:-1] for episode in episodes]))

    torch.set_num_threads(1)
    torch.manual_seed(0)
    mean, spread = obs.mean(0), obs.std(0) + 0.02
    network = torch.nn.Sequential(torch.nn.Linear(obs.shape[1], 64), torch.nn.ReLU(), torch.nn.Linear(64, 3))
    optimizer = torch.optim.Adam(network.parameters(), 3e-3)
    for rows in torch.randint(len(obs), (200 * days, 1024)):
        applies = obs[rows, :3] * torch.tensor([1, 10, 10])  # hold and charge are rare, and worth more
        loss = ((network((obs[rows] - mean) / spread) - labels[rows]) * applies).square().mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()

    def policy(observation: np.ndarray) -> np.ndarray:
        return np.asarray(network((torch.tensor(observation) - mean) / spread).detach())

    print(
        "Cost of one day:", round(run_day("paper", lambda env: PolicyAgent(env, policy), seed=0).metrics["total_cost"])
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
