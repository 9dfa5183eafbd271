"""Each wrapper works alike on each kind of environment, and survives specs, copies and datasets."""

import copy
import pickle

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers.vector import DictInfoToList

from ebus_gym import InputError
from ebus_gym.envs import play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import correct_fcfs, custom_reward, scale_observation, shape_reward
from tests.support import FULL, TERMINAL, everything_new, short
from tests.wrappers.test_rewards import day


def wrapped(env):
    return scale_observation(shape_reward(custom_reward(env, lambda c: -2 * c.service - c.energy - c.elapsed_s / 60)))


@pytest.mark.parametrize("kind", ["NextStep", "SameStep", "SB3"])
@pytest.mark.parametrize("observation", ["bus", "fleet"])
def test_each_row_gets_what_a_single_environment_gets_also_across_days(kind, observation):
    options = {"scenario": everything_new(), "observation": observation}
    single, action = wrapped(gym.make(FULL, **options)), np.array([0.2, 0.1, 0.3])
    if kind == "SB3":
        rows = wrapped(EBusVecEnv(2, **options))
        rows.seed(1000), rows.reset()
    else:
        rows = wrapped(gym.make_vec(FULL, 2, autoreset_mode=kind, **options))
        rows.reset(seed=1000)

    def second(obs):
        return {key: x[1] for key, x in obs.items()} if observation == "fleet" else obs[1]

    single.reset(seed=1001)
    days = 0
    while days < 2:
        wanted, reward, ended, _, _ = single.step(action)
        obs, rewards, *_, info = rows.step(np.tile(action, (2, 1)))
        assert rewards[1] == pytest.approx(reward, rel=1e-5, abs=1e-6)
        if ended:
            last = {"SB3": lambda: info[1]["terminal_observation"], "SameStep": lambda: info["final_obs"][1]}  # noqa: B023
            np.testing.assert_equal(last[kind]() if kind in last else second(obs), wanted)
            wanted, days = single.reset()[0], days + 1
            if kind == "NextStep":
                obs, rewards = rows.step(np.tile(action, (2, 1)))[:2]
                assert rewards[1] == 0
        np.testing.assert_equal(second(obs), wanted)


def energy_only(costs):
    return -costs.energy


WRAPPERS = {
    "shaped": shape_reward,
    "scaled": scale_observation,
    "scaled as others": lambda env: scale_observation(env, [short("rush-hour", minutes=30), short(minutes=30)]),
    "corrected": lambda env: scale_observation(correct_fcfs(env), soft=True),
    "custom": lambda env: custom_reward(env, energy_only),
    "stacked": lambda env: scale_observation(gym.wrappers.Autoreset(shape_reward(custom_reward(env, energy_only)))),
}


def assert_same_steps(one, other):
    np.testing.assert_equal(one.reset(seed=1000), other.reset(seed=1000))
    for _ in range(30):
        action = one.action_space.sample()
        np.testing.assert_equal(one.step(action), other.step(action))


@pytest.mark.filterwarnings("error:.*WARN", "ignore:.*different from the unwrapped")
@pytest.mark.parametrize(
    ("wrapper", "env_id", "observation"),
    [
        (shape_reward, FULL, "bus"),
        (scale_observation, TERMINAL, "bus"),
        (correct_fcfs, FULL, "bus"),
        (WRAPPERS["custom"], TERMINAL, "bus"),
        (wrapped, FULL, "fleet"),
    ],
)
def test_each_wrapper_passes_all_of_gymnasium_s_checker(wrapper, env_id, observation):
    check_env(wrapper(gym.make(env_id, scenario=short(minutes=30), observation=observation)))


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapped_environment_is_made_again_from_its_spec_its_json_and_its_pickle(name):
    env = WRAPPERS[name](gym.make(TERMINAL, scenario=short()))
    specs = env.spec, EnvSpec.from_json(env.spec.to_json()), pickle.loads(pickle.dumps(env.spec))
    for twin in (*map(gym.make, specs), pickle.loads(pickle.dumps(env))):
        assert twin.spec == env.spec and twin.observation_space == env.observation_space
        assert_same_steps(env, twin)


def test_a_spec_passes_a_lambda_on_and_its_json_says_why_it_cannot():
    env = wrapped(gym.make(TERMINAL, scenario=short()))
    assert_same_steps(env, gym.make(env.spec))
    with pytest.raises(InputError, match="top level of a module"):
        gym.make(EnvSpec.from_json(env.spec.to_json()))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, lambda env_id, scenario: EBusVecEnv(2, scenario, env_id)])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_wrapped_environments_survive_a_copy_in_mid_day(make, duplicate):
    env = scale_observation(shape_reward(custom_reward(make(TERMINAL, scenario=short()), energy_only)))
    action = np.full((2, 2) if hasattr(env, "venv") else env.action_space.shape, 0.3)
    env.reset(), env.step(action)
    np.testing.assert_equal(duplicate(env).step(action), env.step(action))


@pytest.mark.parametrize("wrap", [correct_fcfs, scale_observation, shape_reward])
def test_a_wrapper_takes_infos_as_a_list(wrap):
    envs = wrap(DictInfoToList(gym.make_vec(FULL, 2, scenario=short())))
    envs.reset(seed=1000)
    assert [info["bus"] >= 0 for info in envs.step(np.zeros((2, 3), np.float32))[4]] == [True, True]


@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_minari_records_a_wrapped_environment_and_recovers_it(short_file):
    def record(name, env):
        env = minari.DataCollector(env)
        env.reset(seed=1000)
        while not env.step(np.float32([0, 0.25]))[2]:
            pass
        env.create_dataset(name)
        return minari.load_dataset(name)

    dataset = record("scaled-v0", scale_observation(shape_reward(gym.make(TERMINAL, scenario=short())), [short_file]))
    short_file.unlink()
    env, episode = dataset.recover_environment(), dataset[0]
    np.testing.assert_equal(env.reset(seed=1000)[0], episode.observations[0])
    assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
    unnamed = record("lambda-v0", custom_reward(gym.make(TERMINAL, scenario=short()), lambda costs: 1.0))
    assert unnamed[0].rewards.tolist() == [1.0] * len(episode)


def test_a_wrong_environment_or_argument_is_explained():
    for call, message in [
        (lambda: shape_reward(gym.make("CartPole-v1")), "needs an ebus-gym environment"),
        (lambda: shape_reward(gym.make_vec(FULL, 2, vectorization_mode="sync")), "wrap each environment"),
        (lambda: scale_observation(scale_observation(gym.make(FULL, scenario=short()))), "once"),
        (lambda: day(custom_reward(gym.make(FULL), lambda costs: None), 1000), "finite number"),
        (lambda: custom_reward(gym.make(FULL), 3), "must be a function"),
        (lambda: custom_reward(gym.make(FULL), "nowhere:reward"), "Cannot find the reward 'nowhere:reward'"),
        (lambda: scale_observation(gym.make(FULL), ["town"]), "'town' is of the city model"),
        (lambda: scale_observation(gym.make(FULL), "paper"), "a list of one or more"),
        (lambda: play_days(gym.make(FULL), None, [1000]), "make_vec"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
