"""The forecast: how much a delay on each link weighs."""

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.agents.terminal.milp.forecast import _delay_weights
from tests.support import FULL, line


@pytest.mark.parametrize(("sigma", "most"), [(0.12, 1), (0.3, 3)])
def test_a_long_link_weighs_more_only_in_noisy_traffic(sigma, most):
    spec = line(buses=8, stops=8, headway_s=400, kwh=0.1)
    spec["stops"][3] = spec["stops"][3] | {"t_min_s": 600, "t_max_s": 900}
    env = gym.make(FULL, scenario=load_scenario({"traffic": {"sigma": sigma}, "lines": [spec]})).unwrapped
    env.reset(seed=1000)
    assert _delay_weights(env.network, env.snapshot().conditions).max() == pytest.approx(most)


def test_it_gives_a_noisy_link_more_of_the_slack_than_a_calm_one(monkeypatch):
    spec = line(buses=4, stops=8, headway_s=270, kwh=0.1)
    spec["stops"] = [stop | {"sigma": 0.6 if j == 3 else 0.3} for j, stop in enumerate(spec["stops"])]
    scenario = load_scenario({"day": {"duration_min": 120}, "lines": [spec]})

    def planned_link_s():
        env = gym.make(FULL, scenario=scenario)
        agent = make_agent("milp", env, stride=1)
        agent.act(env.reset(seed=1000)[0])
        return agent.plan.link_s[agent.plan.position % 8 == 4].mean()

    weighted_s = planned_link_s()
    monkeypatch.setattr(
        "ebus_gym.agents.terminal.milp.forecast._delay_weights", lambda network, _: np.ones(len(network.links))
    )
    assert weighted_s > planned_link_s() + 1
