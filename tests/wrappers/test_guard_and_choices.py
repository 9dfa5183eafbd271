"""`keep_reserve` and `discrete_actions`, and the saved models that were trained under them."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecMonitor

from ebus_gym import InputError, generate_scenario
from ebus_gym.agents import make_agent
from ebus_gym.envs import DISPATCH_ENV, MODELS, CityFeature, play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import generate_town
from ebus_gym.wrappers import correct_fcfs, discrete_actions, keep_reserve, scale_observation
from tests.city_support import CITY, quiet
from tests.envs.support import at_an_offer, late_and_idle
from tests.support import FULL, TERMINAL, line
from tests.support import quiet as quiet_terminal

SEEDS = range(1000, 1004)


def column(days, name):
    return np.array([day[name] for day in days])


@pytest.mark.parametrize(("env_id", "town"), [(CITY, "town"), (DISPATCH_ENV, "town"), (CITY, generate_town(10_002))])
def test_a_random_policy_and_one_that_never_charges_keep_the_reserve_and_are_full_by_morning(env_id, town):
    plain, envs = (wrap(gym.make_vec(env_id, 4, scenario=town)) for wrap in (lambda x: x, keep_reserve))
    envs.action_space.seed(0)
    never = np.zeros(envs.action_space.shape)
    never[:, 2] = -1
    assert column(play_days(plain, lambda obs: never, SEEDS), "shortfall_kwh").all()
    for act in (lambda obs: envs.action_space.sample(), lambda obs: never):
        days = play_days(envs, act, SEEDS)
        assert not column(days, "reserve_kwh").any() and not column(days, "shortfall_kwh").any()


def test_fcfs_s_actions_pass_and_so_does_all_that_a_bus_can_afford():
    envs = keep_reserve(gym.make_vec(DISPATCH_ENV, 2))
    envs.reset(seed=1000)
    assert not any(envs.step(np.zeros((2, 4)))[4]["guarded"].any() for _ in range(1400))
    env = keep_reserve(gym.make(CITY, scenario=quiet(["06:00", "07:00"])))
    env.reset(seed=1000)
    for _ in range(20):
        info = env.step([1, 0.5, -1])[4]
        assert info["guarded"] is False and info["safe_action"].tolist() == [1, 0.5, -1]


def test_a_charge_is_raised_to_what_the_duty_needs_and_no_further():
    town = quiet(["06:00", "06:30 long"], patterns=[{"name": "long", "km": [0, 35, 70]}])
    env = keep_reserve(gym.make(CITY, scenario=town))
    obs = env.reset(seed=1000)[0]
    while not obs[CityFeature.decides_charge]:
        obs = env.step([0, 0, 0])[0]
    assert env.unwrapped.safe_action([0, 0, -0.5]).tolist() == [0, 0, -0.5]
    obs, *_, info = env.step([0, 1, -1])
    assert info["guarded"] and info["safe_action"][1] == 0
    assert 0.8 < obs[CityFeature.soc] < 0.87  # of which the trip takes 0.7, and 0.1 is the reserve


def test_a_swap_is_declined_if_a_bus_lacks_the_energy_for_the_other_duty():
    def swaps(battery_kwh):
        town = late_and_idle(vehicle={"battery_kwh": battery_kwh}, site={"charger_power_kw": 30})
        envs = keep_reserve(gym.make_vec(DISPATCH_ENV, 1, scenario=town))
        return play_days(envs, lambda obs: [[0, 0, 0, 1]], [1000])[0]["swaps"]

    assert swaps(300) > 0 == swaps(75)


def test_the_guard_knows_nothing_of_the_future():
    env, _ = at_an_offer()
    rng = np.random.default_rng(0)
    for _ in range(12):
        for _ in range(31):
            env.step([0, 0, -0.5, 1])
        forks, action = env.unwrapped.fork_vector(seeds=[1, 2]), rng.uniform(-1, 1, 4)
        np.testing.assert_equal(forks.safe_action([action] * 2), [env.unwrapped.safe_action(action)] * 2)


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_at_a_terminal_no_bus_leaves_with_too_little_for_its_lap(env_id):
    scenario = quiet_terminal(line(battery_kwh=100, min_soc=0.05), minutes=60, day={"target_lead_min": 0})
    plain, envs = (wrap(gym.make_vec(env_id, 1, scenario=scenario)) for wrap in (lambda x: x, keep_reserve))
    days = [play_days(each, lambda obs: -np.ones(envs.action_space.shape), [1000])[0] for each in (plain, envs)]
    assert days[0]["stranded"] > 2 * days[1]["stranded"]


def test_the_guard_has_the_last_word_in_any_order():
    def day(envs, action):
        return play_days(envs, lambda obs: [action], [1000])

    wanted = day(keep_reserve(gym.make_vec(CITY, 1)), [0, 0, -1])
    for wrap, action in ((discrete_actions, 1), (correct_fcfs, [0, 0, -1])):
        assert day(keep_reserve(wrap(gym.make_vec(CITY, 1))), action) == wanted
        assert day(wrap(scale_observation(keep_reserve(gym.make_vec(CITY, 1)))), action) == wanted


@pytest.mark.parametrize("env_id", MODELS)
def test_choice_0_is_fcfs_and_another_differs_from_it_only_where_its_mask_allows(env_id):
    env = keep_reserve(discrete_actions(gym.make(env_id)))
    model, (obs, _), differs = MODELS[env_id], env.reset(seed=1000), False
    for _ in range(400):
        actions = env.action_space.apply(np.tile(obs, (env.action_space.n, 1)), np.arange(env.action_space.n), model)
        changes = ((actions != model.fcfs_actions(obs)) & _applies(obs, model)).any(axis=1)
        assert not (changes & ~env.action_masks()).any()
        obs, *_, info = env.step(0)
        assert (info["safe_action"] == actions[0]).all()
        differs |= changes
    assert differs.tolist() == [False] + [True] * len(model.choices)


def _applies(obs, model):
    return obs[[model.features.index(f"decides_{part}") for part in model.action_parts]] > 0


def test_a_wrong_choice_is_explained():
    env, rows = discrete_actions(gym.make(CITY)), discrete_actions(gym.make_vec(CITY, 2))
    env.reset(), rows.reset()
    for call in (lambda: env.step(4), lambda: env.step(-1), lambda: env.step(0.5), lambda: rows.step([0])):
        with pytest.raises(InputError, match=r"1 \(no_charge\), 2 \(even_load\)"):
            call()
    with pytest.raises(InputError, match="discrete_actions changes them"):
        make_agent("fcfs", env)
    with pytest.raises(InputError, match="once, and first"):
        discrete_actions(correct_fcfs(gym.make(CITY)))


@pytest.mark.parametrize("learner", [PPO, DQN, MaskablePPO])
def test_a_saved_model_plays_on_the_plain_environment_as_under_its_wrappers(learner):
    def wrapped(env):
        return scale_observation(discrete_actions(keep_reserve(env)))

    def day(env):
        obs, agent, ended = env.reset(seed=1000)[0], make_agent("model.zip", env), False
        while not ended:
            obs, _, ended, _, info = env.step(agent.act(obs))
        return info["metrics"]

    town = quiet(["06:00", "06:30", "07:00", "07:30", "08:00"], ["06:05", "07:10"])
    options = {"buffer_size": 50} if learner is DQN else {"n_steps": 4, "batch_size": 8, "n_epochs": 1}
    model = learner("MlpPolicy", VecMonitor(wrapped(EBusVecEnv(2, town))), seed=0, **options).learn(8)
    last = model.q_net.q_net[-1] if learner is DQN else model.policy.action_net
    last.bias.data += torch.tensor([0, 9, 0, 0])
    model.save("model.zip")
    wanted = day(wrapped(gym.make(CITY, scenario=town)))
    assert day(gym.make(CITY, scenario=town)) == wanted and 0 == wanted["shortfall_kwh"] < 0.2 - wanted["min_soc"]
    assert day(gym.make(DISPATCH_ENV, scenario=town))["total_cost"] == wanted["total_cost"]
    with pytest.raises(InputError, match="trained under keep_reserve"):
        make_agent("model.zip", scale_observation(discrete_actions(gym.make(CITY, scenario=town))))
    with pytest.raises(InputError, match="another environment"):
        make_agent("model.zip", gym.make(FULL, scenario=generate_scenario(1001)))
