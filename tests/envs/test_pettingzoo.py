"""The PettingZoo environments, with an agent for each bus."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import flatten
from pettingzoo.test import api_test, parallel_api_test, seed_test
from pettingzoo.utils.conversions import turn_based_aec_to_parallel

from ebus_gym import load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.envs import CITY_ENV, DISPATCH_ENV, pettingzoo
from tests.envs.support import late_and_idle, troubled
from tests.support import FULL, short


def test_a_terminal_passes_pettingzoo_s_checkers_and_each_bus_gets_the_whole_reward():
    api_test(pettingzoo.env(short()), 2000)
    seed_test(lambda: pettingzoo.env(short()), 100)
    env, returns = pettingzoo.env(short()), {}
    env.reset(seed=1000)
    for bus in env.agent_iter():
        _, reward, ended, _, info = env.last()
        returns[bus] = returns.get(bus, 0) + reward
        env.step(None if ended else np.float32([0, 0, 0.2]))
    assert list(returns.values()) == pytest.approx([-info["metrics"]["total_cost"]] * 11)


@pytest.mark.parametrize(("env_id", "name"), [(CITY_ENV, "ebus_city_v0"), (DISPATCH_ENV, "ebus_dispatch_v0")])
def test_a_town_passes_pettingzoo_s_checker_with_an_agent_for_each_duty_and_standby_bus(env_id, name):
    env = pettingzoo.env(troubled(), env_id=env_id)
    api_test(env, num_cycles=20)
    assert len(env.possible_agents) == len(load_scenario("town").duties) + 2 and env.metadata["name"] == name


@pytest.mark.parametrize("env_id", [FULL, DISPATCH_ENV])
def test_pettingzoo_s_own_conversion_gives_the_parallel_api(env_id):
    scenario = short(minutes=15) if env_id == FULL else late_and_idle()
    env = turn_based_aec_to_parallel(pettingzoo.env(scenario, bus_costs=True, env_id=env_id))
    parallel_api_test(env, 100)
    env.reset(seed=1000)
    paid = 0
    while env.agents:
        _, rewards, _, _, infos = env.step({bus: env.action_space(bus).sample() for bus in env.agents})
        paid -= sum(rewards.values())
    assert paid == pytest.approx(infos["bus_0"]["metrics"]["total_cost"])


def test_pettingzoo_s_state_is_the_fleet():
    env, single = pettingzoo.env(short()), gym.make(FULL, scenario=short(), observation="fleet")
    env.reset(seed=1000)
    assert env.state() in env.state_space
    np.testing.assert_equal(env.state(), flatten(single.observation_space, single.reset(seed=1000)[0]))


@pytest.mark.parametrize("name", ["fcfs", "random", "ppo", "milp"])
def test_agents_take_the_pettingzoo_environment(name):
    env = pettingzoo.env(short())
    env.reset(seed=1000)
    agents = [make_agent(name, each) for each in (env, env.single)]
    np.testing.assert_equal(*(agent.reset() or agent.act(env.last()[0]) for agent in agents))


@pytest.mark.parametrize(
    ("make", "env_id"),
    [
        (pettingzoo.EBusChargingAECEnv, FULL),
        (pettingzoo.EBusCityAECEnv, CITY_ENV),
        (pettingzoo.EBusDispatchAECEnv, DISPATCH_ENV),
    ],
)
def test_a_named_class_starts_its_own_environment_s_day(make, env_id):
    env = make()
    env.reset(seed=1000)
    np.testing.assert_equal(env.last()[0], gym.make(env_id).reset(seed=1000)[0])
