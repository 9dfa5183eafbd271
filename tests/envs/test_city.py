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
from ebus_gym.envs import CITY_ENV, CITY_FEATURES, CITY_FLEET_FEATURES, play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import custom_reward, scale_observation, shape_reward
from tests.support import FULL, ROOT

ZEROS = np.zeros(3, np.float32)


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


def test_gymnasium_s_checker_passes_on_the_fleet_observation():
    check_env(gym.make(CITY_ENV, observation="fleet").unwrapped)


def test_the_fleet_observation_has_a_row_for_each_bus_and_site():
    env = under_way(observation="fleet")
    obs, *_, info = env.step(ZEROS)
    buses, state = dict(zip(CITY_FLEET_FEATURES["buses"], obs["buses"].T, strict=True)), env.snapshot()
    assert obs["sites"].shape == (2, len(CITY_FLEET_FEATURES["sites"])) and buses["decides"].argmax() == info["bus"]
    assert buses["soc"] == pytest.approx(state.bus_energy_kwh / 250)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_with_its_trace(duplicate):
    env = under_way(trace=True)
    twin = duplicate(env)
    assert finish(twin)[1] == finish(env)[1]
    np.testing.assert_array_equal(twin.trace().spells, env.trace().spells)


def test_rendering_shows_the_moment():
    text = under_way(render_mode="ansi").render()
    assert re.match(r"town +\d\d:\d\d +\d+ of 12 buses charging\nDepot .*\nStation ", text)
    early, later = (under_way(steps, render_mode="rgb_array").render() for steps in (0, 400))
    assert early.shape == later.shape and early.dtype == np.uint8 and (early != later).any()


def test_threads_and_the_sb3_front_end_give_the_same_days():
    alone = finish(under_way(0))[1]
    threaded = gym.make_vec(CITY_ENV, 3, threads=2)
    assert play_days(threaded, make_agent("fcfs", threaded).act, [1001, 1000])[1] == alone
    env = EBusVecEnv(1, "town")
    env.seed(1000)
    env.reset()
    while not (step := env.step(ZEROS[None]))[2][0]:
        pass
    assert step[3][0]["metrics"] == alone and len(env.network.duties) == 12


def test_the_parts_of_a_custom_reward_are_the_metrics():
    env = custom_reward(gym.make(CITY_ENV), lambda costs: -costs.peak - costs.waiting)
    env.reset(seed=1000)
    rewards, metrics = finish(env)
    assert -rewards.sum() == pytest.approx(metrics["peak_cost"] + metrics["waiting_cost"])


def test_shaping_values_energy_at_the_mean_price_and_cancels_over_a_day():
    def shaping(action):
        plain, shaped = under_way(0), shape_reward(gym.make(CITY_ENV))
        shaped.reset(seed=1000)
        return finish(shaped, action)[0] - finish(plain, action)[0]

    charging, never_charging = shaping(ZEROS), shaping([0, 0, -1])
    assert charging.sum() == pytest.approx(never_charging.sum())
    assert never_charging[:500].sum() > charging[:500].sum() + 50


@pytest.mark.parametrize("observation", ["bus", "fleet"])
def test_an_sb3_model_plays_the_town_that_it_was_made_for_and_no_terminal(observation):
    env = scale_observation(EBusVecEnv(2, "town", observation=observation))
    model = PPO("MlpPolicy" if observation == "bus" else "MultiInputPolicy", env, n_steps=32, device="cpu").learn(64)
    model.save("model.zip")
    plain = gym.make(CITY_ENV)
    env.seed(1000)
    wanted = model.predict(env.reset(), deterministic=True)[0][0]
    assert make_agent("model.zip", plain).act(plain.reset(seed=1000)[0]) == pytest.approx(wanted, abs=1e-6)
    with pytest.raises(InputError, match=f"trained on another environment than {FULL}"):
        make_agent("model.zip", gym.make(FULL))


@pytest.mark.parametrize("name", sorted(set(AGENTS) - set(CITY_AGENTS)))
def test_an_agent_of_the_terminal_model_is_refused(name):
    with pytest.raises(InputError, match=f"{name}: This agent is for the terminal model"):
        make_agent(name, gym.make(CITY_ENV))


def test_fcfs_knows_the_model_under_wrappers_and_in_collections():
    for env in (gym.make_vec(CITY_ENV, 2, "sync"), gym.wrappers.ClipAction(gym.make(CITY_ENV)), EBusVecEnv(2, "town")):
        obs = env.reset()
        assert not make_agent("fcfs", env).act(obs[0] if isinstance(obs, tuple) else obs).any()


def test_every_feature_and_metric_is_documented():
    page = (ROOT / "docs/city.md").read_text("utf-8")
    section = page.split("## Observations")[1].split("## Metrics")[0]
    first_cells = " ".join(row.split("|")[1] for row in section.splitlines() if row.startswith("| `"))
    assert tuple(re.findall(r"`(\w+)`", first_cells)) == CITY_FEATURES
    assert [name for name in finish(under_way(0))[1] if f"`{name}`" not in page.split("## Metrics")[1]] == []
