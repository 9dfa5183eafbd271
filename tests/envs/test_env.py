"""The Gymnasium contract."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from ebus_gym import InputError
from ebus_gym.envs import FEATURES
from ebus_gym.scenario import ScenarioWarning, builtin_scenarios
from tests.support import FULL, TERMINAL, everything, line, play, quiet, short

both_ids = pytest.mark.parametrize("env_id", [FULL, TERMINAL])


def started(env_id=FULL, steps=40, **options):
    env = gym.make(env_id, scenario=short(minutes=200), **options)
    env.reset(seed=1000)
    for _ in range(steps):
        env.step(np.full(env.action_space.shape, 0.1))
    return env


def next_steps(env, count=30):
    return [env.step(np.full(env.action_space.shape, 0.15, np.float32))[:2] for _ in range(count)]


@both_ids
def test_passes_both_checkers_without_a_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as check_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", module="pygame|pkg_resources")
        check_env(gym.make(env_id).unwrapped)
        check_sb3(gym.make(env_id))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
@both_ids
def test_a_copy_made_in_mid_day_goes_on_alike_and_apart(env_id, clone):
    env = started(env_id, trace=True)
    twin = clone(env)
    np.testing.assert_equal(next_steps(twin), next_steps(env))
    assert twin.trace().visits.tobytes() == env.trace().visits.tobytes()


@pytest.mark.parametrize(
    "action", [[0, np.nan, 0], np.float32([np.nan, 0, 0]), [0, 0], np.zeros((1, 3)), 0.5, None, "abc", [0, None, 0]]
)
def test_a_bad_action_raises_and_changes_nothing(action):
    env, twin = started(), started()
    with pytest.raises(InputError, match=r"NaN|shape"):
        env.step(action)
    np.testing.assert_equal(next_steps(env), next_steps(twin))


def test_actions_out_of_range_are_clipped():
    env, twin = started(), started()
    for _ in range(50):
        np.testing.assert_equal(env.step([np.inf, -np.inf, 7]), twin.step(np.array([1, -1, 1])))


def test_stepping_before_reset_or_after_the_end_raises():
    env = gym.make(FULL, scenario=short())
    with pytest.raises(ResetNeeded, match="before step"):
        env.step([0, 0, 0])
    env.reset(seed=1000)
    while not env.step([0, 0, 0])[2]:
        pass
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step([0, 0, 0])
    assert env.snapshot().time_s == 5400


@pytest.mark.parametrize("seed", [-1, 1.5, "1"])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(InputError, match="seed"):
        gym.make(FULL).reset(seed=seed)


def test_unseeded_days_follow_from_the_seed_and_are_never_evaluation_days():
    env, twin = started(steps=0), started(steps=9)
    np.testing.assert_equal(env.reset(), twin.reset())
    assert env.day_seed > 999
    twin.reset(seed=env.day_seed)
    np.testing.assert_equal(next_steps(env), next_steps(twin))


@pytest.mark.parametrize("scenario", [*builtin_scenarios(), everything()], ids=[*builtin_scenarios(), "all"])
def test_observations_fit_one_space_and_say_what_applies(scenario):
    env = gym.make(FULL, scenario=scenario)
    env.action_space.seed(0)
    env.reset(seed=1000)
    kinds = set()
    for _ in range(1500):
        obs, _, ended, _, info = env.step(env.action_space.sample())
        if ended:
            break
        assert obs in env.observation_space and obs.shape == (len(FEATURES),)
        assert info["applies"].tolist() == obs[:3].tolist()
        kinds.add((info["stop"] == 0, *info["applies"].tolist()))
    assert kinds == {(False, True, False, False), (True, False, True, True), (True, True, True, False)}


def test_parts_that_do_not_apply_are_ignored():
    env, twin, applies = started(steps=0), started(steps=0), started(steps=0).reset(seed=1000)[1]["applies"]
    for _ in range(300):
        result = env.step([0.2, 0.1, 0.3])
        np.testing.assert_equal(twin.step(np.where(applies, [0.2, 0.1, 0.3], 0.9)), result)
        applies = result[4]["applies"]


def test_seconds_convert_both_ways():
    env = gym.make(FULL, scenario=quiet(line()))
    env.reset(seed=0)
    seconds = {"travel_s": 175, "hold_s": 30, "charge_s": 450}
    assert env.action_from_seconds(**seconds) == pytest.approx([0.5, 0.1, 0.75])
    assert env.seconds_from_action([0.5, 0.1, 0.75]) == pytest.approx(seconds)


def test_fcfs_has_the_same_day_on_both_environments():
    (_, full, steps), (_, terminal, fewer) = (play(short(), env_id=env_id) for env_id in (FULL, TERMINAL))
    assert terminal == pytest.approx(full, rel=1e-4)
    assert len(fewer) < len(steps) / 10


def test_a_day_without_a_decision_ends_at_the_first_step():
    _, metrics, rewards = play(quiet(line(t_min_s=5000, headway_s=10000), minutes=1))
    assert len(rewards) == 1 and metrics["terminal_visits"] == 0


def test_unstable_demand_is_warned_of():
    with pytest.warns(ScenarioWarning, match="platoon"):
        gym.make(FULL, scenario=quiet(line(rate=20)))


def test_render_modes(tmp_path):
    assert "Line" not in (text := started(render_mode="ansi").render()) and "lowest charge" in text
    env = started(render_mode="human", steps=2)
    assert env.render() is None and copy.deepcopy(env).snapshot().time_s == env.snapshot().time_s
    env.close()
    env = gym.wrappers.RecordVideo(gym.make(FULL, render_mode="rgb_array"), tmp_path / "v", video_length=20)
    env.reset(seed=0)
    first = env.unwrapped.render()
    next_steps(env)
    assert first.dtype == np.uint8 and (first != env.unwrapped.render()).any()
    env.close()
    assert next((tmp_path / "v").glob("*.mp4")).stat().st_size > 1000


def test_pettingzoo_contract():
    from pettingzoo.test import api_test, seed_test

    from ebus_gym.envs import pettingzoo

    api_test(pettingzoo.env(short()), 2000)
    seed_test(lambda: pettingzoo.env(short()), 100)
    env, returns = pettingzoo.env(short()), {}
    env.reset(seed=1000)
    for bus in env.agent_iter():
        _, reward, ended, _, info = env.last()
        returns[bus] = returns.get(bus, 0) + reward
        env.step(None if ended else np.float32([0, 0, 0.2]))
    assert list(returns.values()) == pytest.approx([-info["metrics"]["total_cost"]] * 11)
