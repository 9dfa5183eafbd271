"""Several scenarios in one vector environment, and the cost's parts in the info."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import InputError
from ebus_gym.agents import make_agent
from ebus_gym.envs import DISPATCH_ENV
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import keep_reserve, scale_observation, shape_reward
from tests.city_support import CITY, quiet, small_year
from tests.envs.support import late_and_idle, troubled
from tests.support import FULL, TERMINAL, line, short
from tests.support import quiet as quiet_terminal

TOWNS = [small_year(), quiet(["06:00", "06:30"], ["07:00"], ["08:00"])]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(
    ("env_id", "scenarios"), [(TERMINAL, [short(minutes=30), short("hub", 20)]), (CITY, TOWNS), (DISPATCH_ENV, TOWNS)]
)
def test_the_rows_take_the_scenarios_in_turn_and_each_plays_as_it_would_alone(env_id, scenarios, mode):
    def made(size, scenario):
        options = {"scenario": scenario, "autoreset_mode": mode, "bus_costs": True, "cost_parts": True}
        return keep_reserve(shape_reward(gym.make_vec(env_id, size, **options)))

    mixed, alone, ends = made(3, scenarios), [made(1, scenarios[row % 2]) for row in range(3)], np.zeros(3)
    mixed.reset(seed=1000), [env.reset(seed=1000 + row) for row, env in enumerate(alone)]
    mixed = pickle.loads(pickle.dumps(mixed))
    mixed.action_space.seed(0)
    while ends.min() < 1 or ends.sum() < 4:
        actions = mixed.action_space.sample()
        *together, info = mixed.step(actions)
        ends += together[2]
        for row, env in enumerate(alone):
            *own, own_info = env.step(actions[row, None])
            assert all((x[row] == y[0]).all() for x, y in zip(together, own, strict=True))
            assert (info["cost"][row], info["bus_costs"][row].sum()) == (
                own_info["cost"][0],
                pytest.approx(own_info["bus_costs"].sum()),
            )
            for name, value in own_info.get("metrics", {}).items():
                assert info["metrics"][name][row] == value[0]
    assert mixed.unwrapped.open_decisions()["time_s"].tolist() == info["time_s"].tolist()
    assert len(mixed.unwrapped.snapshot(1).bus_energy_kwh) == len(alone[1].unwrapped.snapshot().bus_energy_kwh)


def test_a_list_finds_its_environment_and_scaling_and_survives_in_a_spec():
    assert EBusVecEnv(2, ["town", troubled()]).env_id == DISPATCH_ENV
    envs = gym.make_vec(CITY, 2, scenario=TOWNS)
    assert gym.make_vec(envs.spec).unwrapped.day_scenario(1) == TOWNS[1]
    scaled = scale_observation(gym.make(CITY), TOWNS).observation_space
    assert scale_observation(envs).single_observation_space == scaled
    envs.reset(seed=1000, options={"date": ["2023-07-12", None]})
    assert envs.unwrapped.open_decisions()["date"].tolist() == [20230712, 0]


def test_what_several_scenarios_cannot_do_is_explained():
    envs = gym.make_vec(CITY, 4, scenario=TOWNS)
    obs = envs.reset(seed=1000)[0]
    np.testing.assert_equal(envs.reset(options={"copy_rows": [2, 3, 0, 1]})[0], obs[[2, 3, 0, 1]])
    for call, message in [
        (lambda: gym.make(CITY, scenario=TOWNS), "at least 2 rows"),
        (lambda: gym.make_vec(CITY, 2, scenario=[]), "empty list"),
        (lambda: gym.make_vec(CITY, 2, scenario=["town", "paper"]), "'paper' is of the terminal model"),
        (lambda: gym.make_vec(CITY, 2, scenario=TOWNS, observation="fleet"), "as many buses"),
        (lambda: envs.reset(options={"copy_rows": [0, 0, 0, 0]}), "on the same scenario"),
        (lambda: make_agent("cheapest", envs), "one scenario"),
        (lambda: make_agent("general", envs), "one scenario"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("env_id", "scenario", "action", "used"),
    [
        (FULL, quiet_terminal(line(battery_kwh=50, min_soc=0.05), minutes=30), [0, 0, 0], "stranded"),
        (DISPATCH_ENV, late_and_idle(vehicle={"battery_kwh": 75}), [0, 0, -1, 1], "reserve_kwh"),
    ],
)
def test_the_cost_parts_sum_to_each_step_s_cost_on_each_kind_of_environment(env_id, scenario, action, used):
    env, sb3 = gym.make(env_id, scenario=scenario, cost_parts=True), EBusVecEnv(2, scenario, env_id, cost_parts=True)
    rows = gym.make_vec(env_id, 2, scenario=scenario, cost_parts=True, autoreset_mode="SameStep")
    rows.reset(seed=1000), sb3.seed(1000), sb3.reset()
    for seed in (1001, None):
        first, ended, reserve = env.reset(seed=seed)[1], False, 0
        while not ended:
            _, reward, ended, _, info = env.step(action)
            by_row, listed = rows.step([action] * 2)[4], sb3.step([action] * 2)[3][1]
            assert sum(info["costs"].values()) == pytest.approx(-reward, abs=1e-9)
            assert info["costs"] == listed["costs"] == {name: by_row["costs"][name][1] for name in first["costs"]}
            assert info["cost"] == listed["cost"] == by_row["cost"][1] >= 0
            reserve += info["cost"]
        assert reserve == pytest.approx(info["metrics"][used]) and reserve > 0 == first["cost"]
