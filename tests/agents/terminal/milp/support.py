"""States and scenarios that the expert's tests share."""

import gymnasium as gym

from ebus_gym.agents import make_agent
from tests.support import FULL, advance, line, quiet


def state_of(scenario, until_s, seed=1000):
    """An environment and its observation, once FCFS has played until then."""
    env = gym.make(FULL, scenario=scenario)
    obs, _ = env.reset(seed=seed)
    return env, advance(env, make_agent("fcfs", env), obs, until_s)


def tiny(chargers=1):
    """Two lines of one bus each, so that every order of charging can be tried."""
    lines = [
        line(name, 1, 3, 400, 1.0, t_min_s, 6.0, battery_kwh=60, min_soc=0.5)
        for name, t_min_s in (("A", 95), ("B", 105))
    ]
    return quiet(*lines, minutes=120, terminal={"chargers": chargers})
