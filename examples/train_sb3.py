"""Plain Stable-Baselines3 on the terminal environment. Usage: python train_sb3.py [STEPS]"""

import sys
from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from ebus_gym.agents import AgentSpec
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.experiments import run_day

steps, path = int(sys.argv[1]) if len(sys.argv) > 1 else 4_000_000, Path("sb3_ppo.zip")
if path.exists():
    sys.exit(f"{path} already exists.")
torch.set_num_threads(1)  # more threads slow so small a network
env = VecNormalize(VecMonitor(EBusVecEnv(256, env_id="EBusChargingTerminal-v0")), norm_obs=False)
model = PPO(
    "MlpPolicy",
    env,
    learning_rate=1e-3,
    n_steps=64,
    batch_size=1024,
    n_epochs=4,
    policy_kwargs={"log_std_init": -2.0},
    seed=1000,  # SB3 gives row i the day seed + i, and seeds 0-999 are for evaluation
)
model.learn(steps)
model.save(path)
print("Cost of one day:", round(run_day("paper", AgentSpec.resolve(path), seed=0).metrics["total_cost"]))
