"""The single environment keeps Gymnasium's contract."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3

from ebus_gym import InputError, load_scenario
from ebus_gym.envs import EVALUATION_SEEDS, MODELS, VALIDATION_SEEDS
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import ScenarioWarning
from ebus_gym.wrappers import shape_reward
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


@pytest.mark.parametrize("env_id", MODELS)
def test_passes_both_checkers_without_a_warning(env_id):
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
    assert env.day_seed > max(EVALUATION_SEEDS[-1], VALIDATION_SEEDS[-1])
    twin.reset(seed=env.day_seed)
    np.testing.assert_equal(next_steps(env), next_steps(twin))


def test_parts_that_do_not_apply_are_ignored():
    env, twin, applies = started(steps=0), started(steps=0), started(steps=0).reset(seed=1000)[1]["applies"]
    for _ in range(300):
        result = env.step([0.2, 0.1, 0.3])
        np.testing.assert_equal(twin.step(np.where(applies, [0.2, 0.1, 0.3], 0.9)), result)
        applies = result[4]["applies"]


def test_a_day_without_a_decision_ends_at_the_first_step():
    _, metrics, rewards = play(quiet(line(t_min_s=5000, headway_s=10000), minutes=1))
    assert len(rewards) == 1 and metrics["terminal_visits"] == 0


def test_unstable_demand_is_warned_of():
    with pytest.warns(ScenarioWarning, match="platoon"):
        gym.make(FULL, scenario=quiet(line(rate=20)))


def test_each_render_mode_shows_the_day(tmp_path):
    assert "lowest charge" in started(render_mode="ansi").render()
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


def test_any_seed_gives_its_own_day():
    env, seeds = gym.make(FULL, scenario=everything()), (2**63, 2**63, 2**64 - 1, 2**64 + 5, 2**100, 5)
    days = [env.reset(seed=seed)[0].tobytes() for seed in seeds]
    assert days[0] == days[1] and len(set(days)) == 5


@pytest.mark.parametrize("scenario", [load_scenario("paper"), everything(), everything().model_dump()])
def test_a_spec_can_be_stored(scenario):
    for env in (gym.make(FULL, scenario=scenario), gym.make_vec(FULL, 2, scenario=scenario)):
        stored = gym.envs.registration.EnvSpec.from_json(env.spec.to_json())
        assert load_scenario(stored.kwargs["scenario"]) == load_scenario(scenario)


@pytest.mark.parametrize("make", [lambda: gym.make(FULL, trace=True), lambda: shape_reward(gym.make_vec(FULL, 2))])
def test_copies_from_read_only_buffers_are_independent(make):
    env, buffers = make(), []
    env.reset(seed=1000)
    stream, action = pickle.dumps(env, 5, buffer_callback=buffers.append), env.action_space.sample()
    raw = [bytes(buffer) for buffer in buffers]
    before = [bytearray(data) for data in raw]
    one, other = (pickle.loads(stream, buffers=raw) for _ in range(2))
    one.reset(seed=1001), one.step(action)
    np.testing.assert_equal(other.step(action), env.step(action))
    assert raw == before


def test_an_unknown_reset_option_is_refused_by_name():
    def reset_sb3(options):
        envs = EBusVecEnv(2)
        envs.set_options(options)
        envs.reset()

    for reset in (gym.make(FULL).reset, gym.make_vec(FULL, 2).reset, reset_sb3):
        with pytest.raises(InputError, match="staggr"):
            reset(options={"staggr": True})
