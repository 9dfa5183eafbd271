"""The native Stable-Baselines3 environment."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common import vec_env

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.envs import EVALUATION_SEEDS, VALIDATION_SEEDS, Feature
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.experiments import load_results
from tests.support import FULL, TERMINAL, everything, short


@pytest.mark.parametrize("kind", ["DummyVecEnv", "SubprocVecEnv"])
def test_native_sb3_env_matches_sb3_s_own(kind):
    scenario = everything()
    other = getattr(vec_env, kind)([lambda: gym.make(f"ebus_gym:{FULL}", scenario=scenario)] * 2)
    native, rng, ends = EBusVecEnv(2, scenario), np.random.default_rng(0), 0
    native.seed(1000), other.seed(1000)
    np.testing.assert_equal(native.reset(), other.reset())
    for _ in range(1200):
        actions = rng.uniform(-1, 0.5, (2, 3)).astype(np.float32)
        (obs, reward, done, infos), theirs = native.step(actions), other.step(actions)
        np.testing.assert_equal((obs, reward, done), (theirs[0], theirs[1].astype(np.float32), theirs[2]))
        for row in np.flatnonzero(done):
            ends += 1
            np.testing.assert_equal(infos[row], {key: theirs[3][row][key] for key in infos[row]})
    other.close()
    assert ends > 2


def test_a_staggered_reset_spreads_the_rows_over_the_day():
    env = EBusVecEnv(16, short(), stagger=True)
    env.seed(1000)
    assert np.histogram(env.reset()[:, Feature.time_of_day], 4, (0, 1))[0].min() >= 2


def test_sb3_cannot_swap_the_scenario_or_play_a_zip_with_other_ranges():
    with pytest.raises(InputError, match="scenario is fixed"):
        EBusVecEnv(2).set_attr("scenario", load_scenario("hub"))
    env = gym.make(TERMINAL)
    for wrapped, message in [
        (gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)), "actions from 0 to 1"),
        (gym.wrappers.NormalizeObservation(env), "observations from -inf to inf"),
    ]:
        PPO("MlpPolicy", wrapped).save("model.zip")
        with pytest.raises(InputError, match=message):
            make_agent("model.zip", env)


def test_an_ordinary_seed_trains_on_no_day_that_is_kept(cli, short_file, seeds_played):
    for seed in (0, 42, 1000):
        PPO("MlpPolicy", EBusVecEnv(4, short_file), n_steps=16, seed=seed).learn(1)
    trained_on = set(map(int, seeds_played))
    cli("benchmark", "--scenario", short_file, "--agents", "fcfs", "--seeds", 2, "--workers", 1, "--out", "out")
    assert sorted(load_results("out").days["fcfs"]) == list(EVALUATION_SEEDS[:2])
    assert {0, 42, 1000} <= trained_on and max(trained_on) < min(EVALUATION_SEEDS[0], VALIDATION_SEEDS[0])
