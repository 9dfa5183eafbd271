"""The shaped reward, and a reward of the user's own."""

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import InputError, generate_scenario
from ebus_gym.agents import make_agent
from ebus_gym.wrappers import custom_reward, shape_reward
from tests.support import FULL, TERMINAL, everything, everything_new, quiet, timetabled


def day(env, seed, reach=(1, 0.2, 0.4)):
    """Observations, rewards and metrics, under actions that follow from the step's number."""
    observations, rewards, ended = [env.reset(seed=seed)[0]], [], False
    while not ended:
        action = np.sin(np.array([1.3, 2.1, 0.7]) * len(rewards)) * reach
        obs, reward, ended, _, info = env.step(action[-env.action_space.shape[0] :])
        observations.append(obs), rewards.append(reward)
    return observations, np.array(rewards), info["metrics"]


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
@pytest.mark.parametrize("name", ["all", "all new", "rush-hour", "cairns", "generated"])
def test_shaping_changes_a_day_s_sum_alike_for_all_actions(name, env_id):
    special = {"all": everything(), "all new": everything_new(), "generated": generate_scenario(1001)}
    env = shape_reward(gym.make(env_id, scenario=special.get(name, name)))
    days = [day(env, 1000, reach) for reach in ((1, 0.2, 0.4), (0, 0, 0), (1, 1, 1))]
    gaps = [rewards.sum() + metrics["total_cost"] for _, rewards, metrics in days]
    assert gaps == pytest.approx([gaps[0]] * 3, abs=1e-6 * days[2][2]["total_cost"])


def shaped_step(scenario, action, wanted):
    """The shaped reward for `action` at the first decision that is `wanted`, under FCFS until then."""
    env = shape_reward(gym.make(FULL, scenario=scenario))
    obs, fcfs = env.reset(seed=1000)[0], make_agent("fcfs", env)
    while not wanted(obs):
        obs = env.step(fcfs.act(obs))[0]
    return env.step(action(fcfs.act(obs)))[1]


def test_shaping_pays_a_late_departure_from_a_timetable_at_once():
    crowd = [timetabled(name, departures=["06:10"], due_s=[150, 300, 450]) for name in "AB"]
    on_time, late = (shaped_step(quiet(*crowd), lambda a, x=x: a + x, lambda obs: True) for x in (0, [2, 0, 0]))
    assert on_time - late > 0.0025 * 50


def test_shaping_pays_for_charging_while_it_is_cheap_and_not_for_the_night_twice():
    def gain(now, later):
        prices = [{"start": "06:00", "per_kwh": now}, {"start": "06:25", "per_kwh": later}]
        trips = [f"{hour:02d}:05" for hour in range(6, 12)]
        spec = timetabled(departures=trips, kwh=30, battery_kwh=150)
        scenario = quiet(spec, minutes=360, prices=prices, costs={"overnight_per_kwh": 0.01})
        more, less = (shaped_step(scenario, lambda a, x=x: [0, 0, x], lambda obs: obs[2]) for x in (0.4, 0.2))
        return more - less

    assert gain(0.05, 0.3) > 0 > gain(0.3, 0.05)
    _, rewards, metrics = day(shape_reward(gym.make(FULL, scenario="cairns")), 1000, (0, 0, 0))
    assert abs(rewards[-1]) < metrics["overnight_cost"] / 100


def test_a_truncated_day_is_shaped_as_on_a_single_environment():
    single, rows = (shape_reward(make(TERMINAL, max_episode_steps=3)) for make in (gym.make, gym.make_vec))
    single.reset(seed=1000), rows.reset(seed=1000)
    assert [rows.step([[0, 0.2]])[1][0] for _ in range(4)] == [*(single.step([0, 0.2])[1] for _ in range(3)), 0]
    with pytest.raises(InputError, match="NextStep"):
        shape_reward(gym.make_vec(FULL, max_episode_steps=3, autoreset_mode="SameStep"))


def test_the_cost_parts_add_up_to_the_metrics():
    table, seen = everything_new().model_dump(mode="json"), []
    slow = table | {"terminal": table["terminal"] | {"max_hold_s": 3000}}
    env = custom_reward(gym.make(FULL, scenario=slow), lambda costs: seen.append(costs) or -costs.total)
    _, rewards, metrics = day(env, 1000, (1, 1, 1))
    assert rewards == pytest.approx(day(env.unwrapped, 1000, (1, 1, 1))[1])
    parts = type(seen[0])(*np.sum(seen, axis=0))
    assert parts.relief == 0 and np.count_nonzero(parts) == len(parts) - 1
    assert parts.elapsed_s == pytest.approx(9000 - env.reset(seed=1000)[1]["time_s"])
    assert [parts.missed, parts.left_behind, parts.overnight, parts.peak] == pytest.approx(
        [metrics[f"{name}_cost"] for name in ("missed", "left_behind", "overnight", "peak")]
    )
    assert parts.service + parts.missed + parts.left_behind == pytest.approx(metrics["service_cost"])


def test_a_custom_reward_gets_the_costs_of_all_the_steps_that_an_inner_wrapper_takes():
    inner = gym.wrappers.MaxAndSkipObservation(gym.make(TERMINAL, scenario=everything()), 3)
    assert day(custom_reward(inner, lambda costs: -costs.total), 1000)[1] == pytest.approx(day(inner, 1000)[1])
