"""What the city model's environments show to a learner and to a planner."""

import copy
import pickle
import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO

from ebus_gym import InputError
from ebus_gym.agents import AGENTS, CITY_AGENTS, make_agent
from ebus_gym.envs import CITY_ENV, CITY_FLEET_FEATURES, DISPATCH_ENV, DISPATCH_FLEET_FEATURES, play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import custom_reward, scale_observation, shape_reward
from tests.envs.support import ACCEPT, at_an_offer, troubled
from tests.support import FULL, ROOT

ZEROS = np.zeros(3, np.float32)
both_ids = pytest.mark.parametrize(("env_id", "action"), [(CITY_ENV, ZEROS), (DISPATCH_ENV, ACCEPT)])


def finish(env, action=ZEROS):
    """The rewards to the day's end, and its metrics."""
    rewards, ended = [], False
    while not ended:
        _, reward, ended, _, info = env.step(action)
        rewards.append(reward)
    return np.array(rewards), info["metrics"]


def under_way(steps=400, **options):
    env = gym.make(CITY_ENV, **options)
    env.reset(seed=1000)
    for _ in range(steps):
        env.step(ZEROS)
    return env


@both_ids
def test_the_fleet_observation_passes_gymnasium_s_checker_and_stays_in_its_space(env_id, action):
    env, ended = gym.make(env_id, scenario=troubled(), observation="fleet").unwrapped, False
    check_env(env)
    env.reset(seed=1000)
    while not ended:
        obs, _, ended, *_ = env.step(action)
        assert obs in env.observation_space


def test_the_fleet_observation_has_a_row_for_each_bus_and_site():
    env = under_way(observation="fleet")
    obs, *_, info = env.step(ZEROS)
    buses, state = dict(zip(CITY_FLEET_FEATURES["buses"], obs["buses"].T, strict=True)), env.snapshot()
    assert obs["sites"].shape == (2, len(CITY_FLEET_FEATURES["sites"])) and buses["decides"].argmax() == info["bus"]
    assert buses["soc"] == pytest.approx(state.bus_energy_kwh / 250)


def test_at_an_offer_the_fleet_observation_marks_both_buses():
    env, obs = at_an_offer(observation="fleet")
    buses, state = dict(zip(DISPATCH_FLEET_FEATURES["buses"], obs["buses"].T, strict=True)), env.snapshot()
    assert [np.flatnonzero(buses[x]).tolist() for x in ("decides", "is_partner")] == [[state.bus], [state.partner]]
    assert buses["same_pool"][state.partner] == 1 and buses["stands_by"].sum() == 2


@both_ids
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_with_its_trace(duplicate, env_id, action):
    env = under_way(trace=True) if env_id == CITY_ENV else at_an_offer(trace=True)[0]
    twin = duplicate(env)
    assert finish(twin, action)[1] == finish(env, action)[1]
    for log in ("spells", "swaps", "incidents", "leg_buses"):
        np.testing.assert_array_equal(getattr(twin.trace(), log), getattr(env.trace(), log))


def test_a_fork_of_an_open_offer_can_answer_it_either_way():
    env, _ = at_an_offer(trace=True)
    state, rows = env.snapshot(), env.fork_vector(seeds=[1001, 1001])
    np.testing.assert_equal(vars(env.fork(seed=1001).snapshot()), vars(state))
    ended = rows.step([ACCEPT, 0 * ACCEPT])[2]
    duties = [env.network.legs["bus"][x.bus_stand] for x in (state, rows.snapshot(0), rows.snapshot(1))]
    assert duties[1][state.bus] == duties[0][state.partner] and duties[2][state.bus] == duties[0][state.bus]
    while not ended[0]:
        *_, ended, _, info = rows.step([ACCEPT, ACCEPT])
    assert info["metrics"]["total_cost"][0] == finish(env.fork(seed=1001), ACCEPT)[1]["total_cost"]
    assert info["metrics"]["total_cost"][0] != finish(env, ACCEPT)[1]["total_cost"]


def test_rendering_shows_the_moment():
    text = under_way(render_mode="ansi").render()
    assert re.match(r"town +\d\d:\d\d +\d+ of 12 buses charging\nDepot .*\nStation ", text)
    early, later = (under_way(steps, render_mode="rgb_array").render() for steps in (0, 400))
    assert early.shape == later.shape and early.dtype == np.uint8 and (early != later).any()
    assert " of 14 buses charging" in at_an_offer(render_mode="ansi")[0].render()
    assert at_an_offer(render_mode="rgb_array")[0].render().shape == early.shape


@both_ids
def test_threads_and_the_sb3_front_end_give_the_same_days(env_id, action):
    single, threaded = gym.make(env_id, scenario=troubled()), gym.make_vec(env_id, 3, scenario=troubled(), threads=2)
    single.reset(seed=1000)
    alone = finish(single, action)[1]
    assert play_days(threaded, lambda obs: np.tile(action, (3, 1)), [1001, 1000])[1] == alone
    env = EBusVecEnv(1, troubled(), env_id)
    env.seed(1000)
    env.reset()
    while not (step := env.step(action[None]))[2][0]:
        pass
    assert step[3][0]["metrics"] == alone and len(env.network.duties) == 14


@both_ids
def test_the_parts_of_a_custom_reward_are_the_metrics(env_id, action):
    env = custom_reward(gym.make(env_id), lambda costs: -costs.peak - costs.waiting - costs.overtime - costs.swap)
    env.reset(seed=1000)
    rewards, metrics = finish(env, action)
    parts = [metrics.get(f"{part}_cost", 0) for part in ("peak", "waiting", "overtime", "swap")]
    assert -rewards.sum() == pytest.approx(sum(parts)) and all(parts) == (env_id == DISPATCH_ENV)


def test_shaping_changes_a_day_s_sum_alike_with_and_without_swaps():
    env, gaps = shape_reward(gym.make(DISPATCH_ENV, scenario=troubled())), []
    for action in (ACCEPT, 0 * ACCEPT):
        env.reset(seed=1000)
        rewards, metrics = finish(env, action)
        gaps.append(rewards.sum() + metrics["total_cost"])
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


def test_shaping_values_energy_at_the_mean_price_and_cancels_over_a_day():
    def shaping(action):
        plain, shaped = under_way(0), shape_reward(gym.make(CITY_ENV))
        shaped.reset(seed=1000)
        return finish(shaped, action)[0] - finish(plain, action)[0]

    charging, never_charging = shaping(ZEROS), shaping([0, 0, -1])
    assert charging.sum() == pytest.approx(never_charging.sum())
    assert never_charging[:500].sum() > charging[:500].sum() + 50


@pytest.mark.parametrize("observation", ["bus", "fleet"])
@pytest.mark.parametrize(("trained_on", "played_on"), [(CITY_ENV,) * 2, (DISPATCH_ENV,) * 2, (CITY_ENV, DISPATCH_ENV)])
def test_an_sb3_model_plays_the_town_that_it_was_made_for_and_no_terminal(trained_on, played_on, observation):
    env = scale_observation(EBusVecEnv(2, "town", trained_on, observation=observation))
    model = PPO("MlpPolicy" if observation == "bus" else "MultiInputPolicy", env, n_steps=32, device="cpu").learn(64)
    model.save("model.zip")
    plain = gym.make(played_on)
    env.seed(1000)
    wanted = model.predict(env.reset(), deterministic=True)[0][0]
    wanted = np.pad(wanted, (0, plain.action_space.shape[0] - len(wanted)))
    assert make_agent("model.zip", plain).act(plain.reset(seed=1000)[0]) == pytest.approx(wanted, abs=1e-6)
    with pytest.raises(InputError, match=f"trained on another environment than {FULL}"):
        make_agent("model.zip", gym.make(FULL))
    if trained_on == DISPATCH_ENV:
        with pytest.raises(InputError, match=f"reads features that {CITY_ENV} lacks"):
            make_agent("model.zip", gym.make(CITY_ENV))


@pytest.mark.parametrize("name", sorted(set(AGENTS) - set(CITY_AGENTS)))
def test_an_agent_of_the_terminal_model_is_refused(name):
    with pytest.raises(InputError, match=f"{name}: This agent is for the terminal model"):
        make_agent(name, gym.make(CITY_ENV))


def test_fcfs_knows_the_model_under_wrappers_and_in_collections():
    for env in (gym.make_vec(CITY_ENV, 2, "sync"), gym.wrappers.ClipAction(gym.make(CITY_ENV)), EBusVecEnv(2, "town")):
        obs = env.reset()
        assert not make_agent("fcfs", env).act(obs[0] if isinstance(obs, tuple) else obs).any()


def test_every_metric_is_documented():
    page = (ROOT / "docs/city.md").read_text("utf-8")
    assert [name for name in finish(under_way(0))[1] if f"`{name}`" not in page.split("## Metrics")[1]] == []
