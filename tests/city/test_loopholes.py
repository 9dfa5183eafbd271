"""What an operator does not want must not pay in a town."""

import gymnasium as gym
import pytest

from ebus_gym import load_scenario
from ebus_gym.envs import CityFeature
from tests.city_support import CITY, always, by_day, fcfs


def skip_the_night(obs, info):
    return [0, 0, -obs[CityFeature.at_night_stand]]


def strand_the_first_bus(obs, info):
    return by_day(charge=-1)(obs, info) if info["bus"] == 0 else [0, 0, 0]


LOSING = {
    "leaving early": always(hold=-1),
    "leaving a little early": always(hold=-0.5),
    "crawling": always(travel=1),
    "parking": always(hold=1),
    "parking on a charger": always(charge=1),
    "stranding": by_day(charge=-1),
    "stranding one bus": strand_the_first_bus,
    "ending empty": skip_the_night,
}
_DEAR = [{"start": "06:00", "per_kwh": 0.2}, {"start": "18:00", "per_kwh": 1}]
TOWNS = {
    "town": {},
    "slack": {"traffic": {"mean": 0.9}},
    "cold": {"weather": {"temperature_c": -5}},
    "dear nights": {"prices": _DEAR, "costs": {"peak_per_kw": 1}},
    "starting low": {"vehicles": [{"name": "bus", "battery_kwh": 300, "start_soc": 0.6}]},
}


def days_under(town, policy, seeds):
    """Each day's metrics."""
    env, days = gym.make(CITY, scenario=town).unwrapped, []
    for seed in seeds:
        (obs, info), ended = env.reset(seed=seed), False
        while not ended:
            obs, _, ended, _, info = env.step(policy(obs, info))
        days.append(info["metrics"])
    return days


@pytest.mark.parametrize("name", TOWNS)
def test_no_shortcut_costs_less_than_fcfs(name):
    town, seeds = load_scenario({"extends": "town"} | TOWNS[name]), range(1000, 1003)
    usual = days_under(town, fcfs, seeds)
    for strategy, policy in LOSING.items():
        days = days_under(town, policy, seeds)
        assert sum(day["total_cost"] for day in days) > sum(day["total_cost"] for day in usual), strategy
        if strategy.startswith("stranding"):
            assert all(day["stranded"] for day in days), strategy
