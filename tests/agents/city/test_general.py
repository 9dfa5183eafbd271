"""A town's `general`: its holds, its swaps, and its safety where its observation tells too little."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.envs import CITY_ENV, DISPATCH_ENV, CityFeature, play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import with_values
from tests.agents.city.milp.test_holding import route

SEEDS = range(5000, 5016)


def total(town, name, metric="total_cost", env_id=CITY_ENV):
    envs = gym.make_vec(env_id, len(SEEDS), scenario=town)
    return sum(day[metric] for day in play_days(envs, make_agent(name, envs).act, SEEDS))


def test_it_holds_between_two_late_buses_and_not_on_a_rare_route():
    frequent, rare = route(300, 280), route(1800, 280)
    assert total(frequent, "general", "waiting_cost") < 0.9 * total(frequent, "fcfs", "waiting_cost")
    assert total(rare, "general", "waiting_cost") == total(rare, "fcfs", "waiting_cost")


def holds(env):
    """Of the first 12 decisions of a vector environment's two days."""
    agent, given = make_agent("general", env), []
    obs = env.reset()[0] if isinstance(env, gym.vector.VectorEnv) else env.reset()
    for _ in range(12):
        given.append(agent.act(obs))
        obs = env.step(given[-1])[0]
    return np.array(given)[..., 1]


def test_it_holds_alike_on_every_kind_of_vector_environment():
    town = route(300, 280)
    native = holds(gym.make_vec(CITY_ENV, 2, scenario=town))
    assert native.any()
    for other in (
        gym.make_vec(CITY_ENV, 2, "sync", scenario=town),
        EBusVecEnv(2, town),
        DummyVecEnv([lambda: gym.make(CITY_ENV, scenario=town)] * 2),
    ):
        np.testing.assert_equal(holds(other), native)


def test_it_refuses_observations_that_are_not_its_environment_s():
    env = gym.make(CITY_ENV, scenario=route(300, 280))
    obs, agent = env.reset(seed=0)[0], make_agent("general", env)
    while not 0 < obs[CityFeature.gap_10min] < 1:
        obs = env.step(agent.act(obs))[0]
    with pytest.raises(InputError, match="latest observation"):
        agent.act(np.array([obs, obs]))


def test_it_refuses_a_collection_of_unlike_towns():
    envs = gym.vector.SyncVectorEnv([lambda x=x: gym.make(CITY_ENV, scenario=route(x, 280)) for x in (300, 600)])
    with pytest.raises(InputError, match="one for each"):
        make_agent("general", envs)


def test_its_swaps_save_more_than_its_charging_alone():
    shares = [total("town", "general", env_id=x) / total("town", "fcfs", env_id=x) for x in (DISPATCH_ENV, CITY_ENV)]
    assert shares[0] < shares[1] - 0.05 and shares[1] < 0.98


@pytest.mark.parametrize(
    "changes",
    [
        {"sites.Depot.outages": [{"start": "00:00", "end": "05:00"}]},
        {"sites.*.outages": [{"start": "14:00", "end": "17:00"}]},
        {"vehicles.*.reserve_soc": 0, "vehicles.*.battery_kwh": "60%"},
    ],
    ids=["night outage", "day outage", "no reserve"],
)
def test_it_is_no_dearer_than_fcfs_and_strands_no_more(changes):
    town = with_values(load_scenario("town"), changes)
    for metric in ("total_cost", "stranded"):
        assert total(town, "general", metric) <= total(town, "fcfs", metric)
