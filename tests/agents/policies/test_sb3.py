"""A saved Stable-Baselines3 model plays as it was trained, or is refused."""

import json

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
from sb3_contrib import RecurrentPPO
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from ebus_gym import InputError
from ebus_gym.agents import make_agent
from ebus_gym.wrappers import scale_observation
from tests.agents.test_wrapping import actions, from_0_to_1, halved, rows, sb3_rows, single
from tests.city_support import CITY
from tests.support import FULL, TERMINAL, short


def trained(env, algorithm="PPO"):
    """Saved as model.zip, after a few steps."""
    options = {"PPO": {"n_steps": 8, "batch_size": 16, "n_epochs": 1}, "A2C": {}}.get(algorithm, {"buffer_size": 50})
    policy = "MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else "MlpPolicy"
    model = getattr(sb3, algorithm)(policy, env, seed=1000, policy_kwargs={"net_arch": [4]}, **options)
    model.learn(16).save("model.zip")
    return model


def test_a_scaled_zip_plays_alike_on_the_raw_environment_and_on_its_own_scaling_but_on_no_other():
    trained(scale_observation(sb3_rows()))
    np.testing.assert_equal(actions("model.zip", scale_observation(single())), actions("model.zip", single()))
    np.testing.assert_equal(actions("model.zip", rows(scale_observation)), actions("model.zip", rows()))
    for env in (
        scale_observation(single(), [short()]),
        halved(scale_observation(single())),
        from_0_to_1(scale_observation(single())),
    ):
        with pytest.raises(InputError, match="changes them"):
            make_agent("model.zip", env)
    trained(sb3_rows())
    with pytest.raises(InputError, match="scale_observation changes them"):
        make_agent("model.zip", scale_observation(single()))


def test_a_whole_fleet_zip_reads_the_simulator_under_any_scaling():
    trained(scale_observation(sb3_rows(observation="fleet")))
    wanted = actions("model.zip", single(FULL))
    np.testing.assert_equal(actions("model.zip", scale_observation(single(FULL, observation="fleet"))), wanted)
    np.testing.assert_allclose(actions("model.zip", scale_observation(sb3_rows(FULL)))[:, 0], wanted, atol=1e-4)
    with pytest.raises(InputError, match="each environment in it"):
        make_agent("model.zip", rows(Monitor))


@pytest.mark.parametrize("algorithm", ["PPO", "A2C", "SAC", "TD3", "DDPG"])
def test_a_zip_trained_on_normalised_observations_is_refused_on_raw_ones(algorithm):
    trained(vec_env.VecNormalize(sb3_rows(FULL)), algorithm)
    with pytest.raises(InputError, match="VecNormalize"):
        make_agent("model.zip", single(FULL))
    model, obs = trained(vec_env.VecNormalize(sb3_rows(), norm_obs=False), algorithm), single().reset(seed=1000)[0]
    np.testing.assert_equal(make_agent("model.zip", single()).act(obs), model.predict(obs, deterministic=True)[0])


@pytest.mark.parametrize("wrap", [lambda env: env, scale_observation])
def test_a_normalised_zip_plays_with_its_statistics_and_not_with_new_ones(wrap):
    model = trained(vec_env.VecNormalize(wrap(sb3_rows())))
    model.get_vec_normalize_env().save("statistics.pkl")
    env = vec_env.VecNormalize.load("statistics.pkl", wrap(sb3_rows()))
    obs = env.reset()
    np.testing.assert_equal(make_agent("model.zip", env).act(obs), model.predict(obs, deterministic=True)[0])
    for other in (vec_env.VecNormalize(wrap(sb3_rows())), wrap(sb3_rows())):
        with pytest.raises(InputError, match="lacks the statistics"):
            make_agent("model.zip", other)


@pytest.mark.parametrize("key", ["decision", "buses", "chargers", "globals"])
def test_any_normalised_part_of_the_whole_fleet_is_noticed(key):
    trained(vec_env.VecNormalize(sb3_rows(observation="fleet"), norm_obs_keys=[key]))
    with pytest.raises(InputError, match="VecNormalize"):
        make_agent("model.zip", single())


def test_a_zip_that_no_longer_shows_what_its_vecnormalize_did_gets_a_warning():
    model = trained(vec_env.VecNormalize(sb3_rows()))
    model.set_env(model.get_env())  # which forgets the last observations
    model.save("model.zip")
    with pytest.warns(UserWarning, match="norm_obs=True"):
        make_agent("model.zip", single())


def test_a_recurrent_policy_keeps_its_state_through_a_day():
    env = gym.make(FULL, scenario=short())
    model = RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 8})
    model.save("model.zip")
    agent = make_agent("model.zip", env)
    for seed in (1, 2):
        obs, state = env.reset(seed=seed)[0], None
        agent.reset()
        for _ in range(10):
            action, state = model.predict(obs, state, deterministic=True)
            np.testing.assert_allclose(agent.act(obs), action, atol=1e-7)
            obs = env.step(action)[0]


def test_a_zip_with_discrete_actions_is_refused_by_name():
    env = gym.wrappers.TransformAction(gym.make(FULL), lambda x: [0, 0, x], gym.spaces.Discrete(2))
    sb3.DQN("MlpPolicy", env, buffer_size=1).save("model.zip")
    with pytest.raises(InputError, match=r"(?i)discrete"):
        make_agent("model.zip", gym.make(FULL))


def test_a_user_s_sb3_models_can_be_benchmarked(cli, short_file):
    sb3.PPO("MlpPolicy", gym.make(FULL)).save("a.zip")
    sb3.SAC("MlpPolicy", gym.make(TERMINAL), buffer_size=10).save("b.zip")
    sb3.PPO("MlpPolicy", "Pendulum-v1").save("c.zip")
    done = cli("benchmark", "--scenario", short_file, "--agents", "a.zip,b.zip", "--seeds", 1, "--workers", 1, "--json")
    assert [len(agent["episodes"]) for agent in json.loads(done.out)["agents"].values()] == [1, 1]
    assert "another environment" in cli("run", "--agent", "c.zip", expect=2).err


@pytest.mark.parametrize(("trained_on", "played_on"), [(CITY, FULL), (TERMINAL, CITY)])
def test_a_zip_is_held_against_the_environment_that_it_is_asked_to_play(trained_on, played_on):
    sb3.PPO("MlpPolicy", gym.make(trained_on)).save("model.zip")
    with pytest.raises(InputError, match=f"another environment than {played_on}: its observations have shape"):
        make_agent("model.zip", gym.make(played_on))
