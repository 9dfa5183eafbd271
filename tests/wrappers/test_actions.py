"""Actions that correct FCFS's, and the saved models that carry that along."""

import copy
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.error import ResetNeeded
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from ebus_gym import InputError
from ebus_gym.agents import make_agent
from ebus_gym.agents.policies import Policy
from ebus_gym.envs import CITY_ENV, DISPATCH_ENV, Feature, play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import correct_fcfs, scale_observation
from tests.envs.support import troubled
from tests.support import FULL, TERMINAL, everything_new, play, short


def day_under(env, act, seed=1000):
    (obs, info), ended = env.reset(seed=seed), False
    while not ended:
        obs, _, ended, _, info = env.step(act(obs))
    return info["metrics"]


@pytest.mark.parametrize("observation", ["bus", "fleet"])
@pytest.mark.parametrize(
    ("env_id", "scenario"),
    [(FULL, everything_new()), (TERMINAL, short()), (CITY_ENV, "town"), (DISPATCH_ENV, troubled())],
)
def test_zeros_play_fcfs(env_id, scenario, observation):
    env = correct_fcfs(gym.make(env_id, scenario=scenario, observation=observation))
    zeros = np.zeros(env.action_space.shape)
    assert day_under(env, lambda obs: zeros) == play(scenario, env_id=env_id)[1]


def test_a_correction_counts_from_what_fcfs_does_and_not_from_below_its_range():
    env = correct_fcfs(gym.make(FULL, scenario=short(), trace=True))
    plain = gym.make(FULL, scenario=short())
    obs, _ = env.reset(seed=1000)
    plain.reset(seed=1000)
    lowest = 0
    for _ in range(300):
        usual = np.clip(make_agent("fcfs", plain).act(obs), [-1, 0, 0], 1)
        lowest = min(lowest, obs[Feature.charge_for_target])
        obs = env.step([0.1, 0.05, 0.2])[0]
        assert obs == pytest.approx(plain.step(usual + np.array([0.1, 0.05, 0.2]))[0], abs=1e-5)
    assert lowest < 0


@pytest.mark.parametrize("kind", ["NextStep", "SameStep", "SB3"])
def test_each_row_is_corrected_as_a_single_environment_is_also_across_days(kind):
    scenario, action = short(minutes=30), np.float32([0.1, 0.02, -0.05])
    single = correct_fcfs(gym.make(FULL, scenario=scenario))
    expected = [day_under(single, lambda obs: action, seed)["total_cost"] for seed in (1000, None)]
    if kind == "SB3":
        envs = correct_fcfs(EBusVecEnv(1, scenario))
        envs.seed(1000), envs.reset()
    else:
        envs = correct_fcfs(gym.make_vec(FULL, 1, scenario=scenario, autoreset_mode=kind))
        envs.reset(seed=1000)
    costs = [0]
    while len(costs) < 3:
        _, rewards, ended, *_ = envs.step(action[None])
        costs[-1] -= rewards[0]
        costs += [0] * int(ended[0])
    assert costs[:2] == pytest.approx(expected, rel=1e-5)


def test_a_copy_and_a_fork_go_on_from_their_open_decision():
    env = correct_fcfs(gym.make(FULL, scenario=short()))
    env.reset(seed=1000)
    for _ in range(50):
        env.step([0, 0, 0])
    twin, forks = copy.deepcopy(env), [correct_fcfs(env.unwrapped.fork(seed=1)), env.unwrapped.fork(seed=1)]
    fcfs = make_agent("fcfs", forks[1]).act(env.unwrapped.fleet_observation())
    np.testing.assert_equal(forks[0].step([0, 0, 0]), forks[1].step(fcfs))
    np.testing.assert_equal(twin.step([0, 0, 0]), env.step([0, 0, 0]))


def test_zeros_play_fcfs_over_vec_normalize():
    env, ended = correct_fcfs(VecNormalize(EBusVecEnv(1, short(minutes=180)))), [False]
    env.seed(1000)
    env.reset()
    while not ended[0]:
        _, _, ended, infos = env.step(np.zeros((1, 3), np.float32))
    assert infos[0]["metrics"]["total_cost"] == pytest.approx(play(short(minutes=180))[1]["total_cost"])


def test_misuse_is_explained():
    env = correct_fcfs(gym.make(FULL))
    with pytest.raises(ResetNeeded):
        env.step([0, 0, 0])
    env.reset(seed=1000)
    for wrong, message in [
        (lambda: env.step([0, 0]), "must have shape"),
        (lambda: env.step([np.nan, 0, 0]), "NaN"),
        (lambda: correct_fcfs(env), "once, and first"),
        (lambda: make_agent("fcfs", env), "correct_fcfs changes them"),
    ]:
        with pytest.raises(InputError, match=message):
            wrong()


@pytest.mark.parametrize(("env_id", "scaled"), [(FULL, True), (FULL, False), (TERMINAL, True)])
def test_a_saved_model_plays_what_was_trained(cli, short_file, env_id, scaled):
    def wrapped(env):
        return scale_observation(correct_fcfs(env), soft=True) if scaled else correct_fcfs(env)

    env = wrapped(gym.make(env_id, scenario=short_file))
    model = PPO("MlpPolicy", env, seed=1000)
    torch.nn.init.normal_(model.policy.action_net.weight, std=0.02)
    model.save("model.zip")
    trained = day_under(env, lambda obs: model.predict(obs, deterministic=True)[0], 0)["total_cost"]
    assert trained != pytest.approx(play(short(), seed=0)[1]["total_cost"], rel=1e-3)
    command = ("benchmark", "--scenario", short_file, "--env", env_id, "--agents", "model.zip", "--seeds", 1, "--json")
    command += ("--workers", 1, "--first-seed", 0)
    assert json.loads(cli(*command).out)["agents"]["model.zip"]["mean"]["total_cost"] == pytest.approx(trained)
    assert day_under(env, make_agent("model.zip", env).act, 0)["total_cost"] == pytest.approx(trained)
    with pytest.raises(ValueError, match="spaces do not match"):
        PPO.load("model.zip", env.unwrapped)


def test_a_policy_file_holds_its_transforms():
    envs = gym.make_vec(FULL, 2, scenario=short())
    layers = ((np.zeros((59, 3), np.float32), np.float32([0, 0, 0.05])),)
    Policy(np.zeros(59), np.ones(59), layers, soft=True, corrects_fcfs=True).save("policy.safetensors")
    assert Policy.load("policy.safetensors").soft
    expected = play_days(correct_fcfs(envs), lambda obs: np.tile(layers[0][1], (2, 1)), [1000, 1001])
    assert play_days(envs, make_agent("policy.safetensors", envs).act, [1000, 1001]) == expected
