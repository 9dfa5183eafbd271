"""Stable-Baselines3's PPO learns EBusCharging-v0 from scratch. Usage: python train_sb3.py [STEPS [SEED]]"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule

from ebus_gym.agents import make_agent
from ebus_gym.envs import play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import scale_observation, shape_reward
from ebus_gym.wrappers.sb3 import MaskedPolicy

STEPS = 5_000_000


def make_model(seed: int) -> PPO:
    env = scale_observation(shape_reward(EBusVecEnv(256, env_id="EBusCharging-v0", stagger=True)))
    return PPO(
        MaskedPolicy,
        env,
        learning_rate=LinearSchedule(2e-3, 1e-4, 1.0),
        n_steps=128,
        batch_size=2048,
        n_epochs=3,
        gamma=0.9,  # the shaped reward already holds what lies further ahead
        gae_lambda=0.8,
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        seed=1000 * (seed + 1),  # SB3 gives row i the day seed + i, and seeds 0-999 are for evaluation
    )


if __name__ == "__main__":
    steps, seed = (int(sys.argv[i]) if len(sys.argv) > i else default for i, default in ((1, STEPS), (2, 0)))
    path = Path(f"sb3_ppo_{seed}.zip" if seed else "sb3_ppo.zip")
    if path.exists():
        sys.exit(f"{path} already exists.")
    torch.set_num_threads(1)  # more threads slow so small a network
    make_model(seed).learn(steps).save(path)  # the zip holds the scaling, so `ebus benchmark` can play it
    envs = gym.make_vec("EBusCharging-v0", num_envs=20)
    days = play_days(envs, make_agent(path, envs).act, seeds=range(20))
    print(f"Cost a day, mean of 20 evaluation days: {np.mean([day['total_cost'] for day in days]):.0f}")
