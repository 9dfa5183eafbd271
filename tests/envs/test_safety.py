"""A misspelt option is refused, and training never meets a day that is kept for evaluation."""

import gymnasium as gym
import pytest
from stable_baselines3 import PPO

from ebus_gym import InputError
from ebus_gym.envs import EVALUATION_SEEDS, VALIDATION_SEEDS
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.experiments import load_results
from tests.support import FULL


def test_an_unknown_reset_option_is_refused_by_name():
    def reset_sb3(options):
        envs = EBusVecEnv(2)
        envs.set_options(options)
        envs.reset()

    for reset in (gym.make(FULL).reset, gym.make_vec(FULL, 2).reset, reset_sb3):
        with pytest.raises(InputError, match="staggr"):
            reset(options={"staggr": True})


def test_an_ordinary_seed_trains_on_no_day_that_is_kept(cli, short_file, seeds_played):
    for seed in (0, 42, 1000):
        PPO("MlpPolicy", EBusVecEnv(4, short_file), n_steps=16, seed=seed).learn(1)
    trained_on = set(map(int, seeds_played))
    cli("benchmark", "--scenario", short_file, "--agents", "fcfs", "--seeds", 2, "--workers", 1, "--out", "out")
    assert sorted(load_results("out").days["fcfs"]) == list(EVALUATION_SEEDS[:2])
    assert {0, 42, 1000} <= trained_on and max(trained_on) < min(EVALUATION_SEEDS[0], VALIDATION_SEEDS[0])
