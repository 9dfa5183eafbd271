"""A day's relative rewards sum to its saving against FCFS, however the day began."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import VecNormalize

from ebus_gym import InputError
from ebus_gym.envs import DISPATCH_ENV, model_of
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import correct_fcfs, custom_reward, relative_reward, shape_reward
from tests.city_support import CITY, small_year
from tests.envs.support import troubled
from tests.support import FULL, TERMINAL, short

NOISY = {"passengers": {"poisson": True}, "pattern": {"arrivals_per_min": 1}}
SCENARIOS = {FULL: short(minutes=20), TERMINAL: short(), CITY: small_year(**NOISY), DISPATCH_ENV: troubled()}


def rest_of_day(env, size=0.0):
    """The rewards of corrections that follow from the step's number."""
    rewards, ended = [], False
    while not ended:
        action = size * np.sin(np.arange(1, 1 + env.action_space.shape[0]) * len(rewards))
        _, reward, terminated, truncated, _ = env.step(action)
        rewards.append(reward)
        ended = terminated or truncated
    return np.array(rewards)


def whole_day(env, size=0.0, **start):
    env.reset(**start)
    return rest_of_day(env, size)


@pytest.mark.parametrize("env_id", SCENARIOS)
def test_fcfs_gets_nothing_at_any_step_and_another_policy_its_saving(env_id):
    plain = correct_fcfs(gym.make(env_id, scenario=SCENARIOS[env_id]))
    env = relative_reward(correct_fcfs(gym.make(env_id, scenario=SCENARIOS[env_id], trace=True)))
    assert np.abs(whole_day(env, seed=1000)).max() < 1e-6
    relative, seed = whole_day(env, 0.5).sum(), env.unwrapped.day_seed
    saving = whole_day(plain, 0.5, seed=seed).sum() - whole_day(plain, seed=seed).sum()
    assert relative == pytest.approx(saving) and abs(saving) > 0.1


def test_observations_and_infos_show_nothing_of_the_twin():
    plain, env = gym.make(CITY), relative_reward(gym.make(CITY))
    np.testing.assert_equal(env.reset(seed=1000), plain.reset(seed=1000))
    for _ in range(50):
        np.testing.assert_equal(env.step([0, 0.5, -1])[::2], plain.step([0, 0.5, -1])[::2])


@pytest.mark.parametrize("inner", [shape_reward, lambda env: custom_reward(env, lambda costs: 1 - 3 * costs.waiting)])
def test_fcfs_s_rewards_pass_the_same_wrappers_on_the_chosen_date(inner):
    plain, env = (wrap(inner(gym.make(CITY, scenario=SCENARIOS[CITY]))) for wrap in (lambda x: x, relative_reward))
    start = {"seed": 1000, "options": {"date": "2023-07-12"}}
    assert np.abs(whole_day(env, **start)).max() < 1e-9
    saving = whole_day(plain, 1, **start).sum() - whole_day(plain, **start).sum()
    assert whole_day(env, 1, **start).sum() == pytest.approx(saving)


@pytest.mark.parametrize(
    ("kind", "most_steps"),
    [("SB3", None), ("Disabled", None), *((x, n) for x in ("NextStep", "SameStep") for n in (None, 7))],
)
def test_each_row_gets_what_a_single_environment_gets_across_days(kind, most_steps):
    towns, action = [SCENARIOS[CITY], small_year(traffic={"sigma": 0.3}, **NOISY)], [0.9, 0.5, -0.5]
    if kind == "SB3":
        rows = relative_reward(EBusVecEnv(3, towns))
        rows.seed(1000), rows.reset()
    else:
        rows = relative_reward(gym.make_vec(CITY, 3, scenario=towns, autoreset_mode=kind, max_episode_steps=most_steps))
        rows.reset(seed=1000)
    single, days = relative_reward(gym.make(CITY, scenario=towns[1], max_episode_steps=most_steps)), 0
    single.reset(seed=1001)
    while days < 3:
        _, reward, *ends, _ = single.step(action)
        _, rewards, ended, *_ = rows.step([action] * 3)
        assert rewards[1] == pytest.approx(reward, rel=1e-5, abs=1e-6)
        if kind == "Disabled" and ended.any():
            rows.reset(options={"reset_mask": ended})
        if any(ends):
            single.reset()
            days += 1
            assert kind != "NextStep" or rows.step([action] * 3)[1][1] == 0


def test_fcfs_gets_nothing_after_a_stagger_a_partial_reset_a_copy_of_rows_or_a_pickle():
    rows = relative_reward(gym.make_vec(TERMINAL, 3, scenario=short()))
    for start in (
        {"seed": 1000, "options": {"stagger": True}},
        {"seed": 7, "options": {"reset_mask": np.array([False, True, False])}},
        {"options": {"copy_rows": [1, 1, 0]}},
    ):
        obs, rows = rows.reset(**start)[0], pickle.loads(pickle.dumps(rows))
        for _ in range(70):
            obs, rewards, *_ = rows.step(model_of(TERMINAL).fcfs_actions(obs))
            assert np.abs(rewards).max() < 1e-9


def test_a_fork_is_held_against_fcfs_from_its_own_state():
    env = gym.make(CITY, scenario=SCENARIOS[CITY])
    env.reset(seed=1000), env.step([1, 1, 1])
    fork = env.unwrapped.fork(seed=1)
    saving = rest_of_day(copy.deepcopy(fork), 1).sum() - rest_of_day(copy.deepcopy(fork)).sum()
    assert rest_of_day(relative_reward(fork), 1).sum() == pytest.approx(saving)


def test_an_order_that_would_give_wrong_rewards_is_refused():
    for call, message in [
        (lambda: relative_reward(relative_reward(gym.make(FULL))), "already relative"),
        (lambda: custom_reward(relative_reward(gym.make(FULL)), abs), "before relative_reward"),
        (lambda: relative_reward(gym.wrappers.ClipReward(gym.make(FULL), 0, 1)), "ClipReward changes rewards"),
        (lambda: relative_reward(VecNormalize(EBusVecEnv(1))), "VecNormalize changes rewards"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
