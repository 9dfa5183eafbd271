"""Scaled observations, and the saved models that take their scaling along."""

import json

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from ebus_gym.agents import make_agent
from ebus_gym.envs import EVALUATION_SEEDS, Feature, play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import scale_observation, shape_reward
from tests.support import FULL, TERMINAL, short


def test_scaled_features_are_standard_and_the_decision_s_stay_readable():
    env = scale_observation(gym.make(FULL))
    raw, fcfs, seen = env.unwrapped, make_agent("fcfs", env.unwrapped), []
    env.reset(seed=1000)
    for _ in range(6000):
        seen.append(env.step(fcfs.act(raw.fleet_observation()))[0])
    assert np.std(seen, axis=0)[[Feature.headway, Feature.due1_time]] == pytest.approx(1, abs=0.5)
    assert set(np.array(seen)[:, :3].ravel()) == {0, 1} and not np.array(seen)[:, Feature.price_now].any()
    both = scale_observation(gym.make(FULL), [short(), short("rush-hour")]).observation_space
    assert both.scale[Feature.price_now] > 0


def test_soft_scaling_keeps_large_values_apart():
    hard, soft = (scale_observation(gym.make(FULL), soft=flag).observation_space for flag in (False, True))
    far = hard.offset + np.array([[10], [20]]) / np.where(hard.scale, hard.scale, np.inf)
    assert hard.apply(far)[:, Feature.soc] == pytest.approx([5, 5])
    assert soft.apply(far)[:, Feature.soc] == pytest.approx([50 / 14, 100 / 24], rel=1e-5) and soft != hard


@pytest.mark.parametrize(("observation", "policy"), [("bus", "MlpPolicy"), ("fleet", "MultiInputPolicy")])
def test_a_saved_model_takes_its_scaling_to_a_benchmark(cli, short_file, observation, policy):
    options = {"scenario": short_file, "observation": observation}
    model = PPO(policy, scale_observation(shape_reward(EBusVecEnv(4, **options))), n_steps=64, seed=1000).learn(512)
    model.save("model.zip")
    envs = scale_observation(gym.make_vec(FULL, 1, **options))
    wanted = play_days(envs, lambda obs: model.predict(obs, deterministic=True)[0], EVALUATION_SEEDS[:1])[0]
    done = cli("benchmark", "--scenario", short_file, "--agents", "model.zip", "--seeds", 1, "--json")
    assert json.loads(done.out)["agents"]["model.zip"]["mean"] == pytest.approx(wanted, rel=1e-4)
    if observation == "fleet":
        assert "observes 11 buses" in cli("run", "--scenario", "slack", "--agent", "model.zip", expect=2).err


@pytest.mark.parametrize(("observation", "policy"), [("bus", "MlpPolicy"), ("fleet", "MultiInputPolicy")])
def test_a_model_goes_on_training_only_on_the_scaling_that_its_zip_holds(observation, policy):
    def rows(minutes):
        return EBusVecEnv(2, short(minutes=minutes), TERMINAL, observation=observation)

    raw, scaled, other = rows(30), scale_observation(rows(30)), scale_observation(rows(60))
    for trained_on, given in ((scaled, other), (scaled, raw), (raw, scaled)):
        model = PPO(policy, trained_on, n_steps=32, seed=1000)
        model.save("model.zip")
        with pytest.raises(ValueError, match="scenarios given to scale_observation"):
            PPO.load("model.zip", given)
        with pytest.raises(ValueError, match="spaces do not match"):
            model.set_env(given)
    PPO(policy, scaled, n_steps=32, seed=1000).save("model.zip")
    tuned = PPO.load("model.zip", scale_observation(rows(60), [short(minutes=30)]))
    assert tuned.observation_space == scaled.observation_space != other.observation_space
