"""Stable-Baselines3's own PPO and MlpPolicy learn to beat FCFS, in under ten minutes of one core.

The wrappers make that possible, and they work with any other library too. To compare the result with the expert's:

    ebus benchmark --scenario town --agents fcfs,milp,FILE
"""

import argparse
import io
from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize

from ebus_gym import CityScenario, load_scenario
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import AnyScenario
from ebus_gym.utils import write_atomic
from ebus_gym.wrappers import discrete_actions, keep_reserve, relative_reward, scale_observation, shape_reward

STEPS, DISCOUNT = 10_000_000, 0.999


def without_the_road(scenario: AnyScenario) -> AnyScenario:
    """None of a town's choices applies on the road, so training can leave those decisions out."""
    if not isinstance(scenario, CityScenario):
        return scenario
    return scenario.model_copy(update={"operations": scenario.operations.model_copy(update={"charging_only": True})})


def make_env(scenario: AnyScenario, env_id: str | None) -> VecEnv:
    env = EBusVecEnv(128, without_the_road(scenario), env_id, stagger=True)
    env = relative_reward(shape_reward(env))  # a day's rewards sum to its saving against FCFS
    env = scale_observation(discrete_actions(keep_reserve(env)), soft=True)
    return VecNormalize(VecMonitor(env), norm_obs=False, gamma=DISCOUNT)


def make_model(env: VecEnv, seed: int) -> PPO:
    torch.set_num_threads(1)  # more threads slow so small a network
    return PPO(
        "MlpPolicy",
        env,
        learning_rate=LinearSchedule(1e-3, 0.0, 1.0),
        n_steps=256,
        batch_size=4096,
        n_epochs=3,
        gamma=DISCOUNT,
        gae_lambda=0.97,
        ent_coef=0.01,
        seed=seed,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenario", default="town", help="a built-in scenario or town, or a TOML file")
    parser.add_argument("--env", help="such as EBusDispatch-v0; by default, the usual one for the scenario")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--out", type=Path, default=Path("stock_ppo.zip"), metavar="FILE")
    given = parser.parse_args()
    if given.out.exists():
        parser.error(f"{given.out} already exists.")

    model = make_model(make_env(load_scenario(given.scenario), given.env), given.seed)
    model.verbose = 1
    model.learn(given.steps, log_interval=20)
    model.save(file := io.BytesIO())  # it holds the scaling, the choices and the guard, so `ebus benchmark` can play it
    write_atomic(given.out, file.getvalue())
    print(f"Saved {given.out}")
