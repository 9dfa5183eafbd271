"""Compile the simulator's entry points once, so that the tests' workers do not each do it. It needs no extra."""

import gymnasium as gym

from ebus_gym.agents import make_agent
from ebus_gym.wrappers import shape_reward

for env in (
    gym.make("EBusCharging-v0", observation="fleet"),
    shape_reward(gym.make_vec("EBusCharging-v0")),
    gym.make_vec("EBusCharging-v0", scenario={"extends": "paper", "traffic": {"correlation": 0.5}}),
    gym.make_vec("EBusCharging-v0", scenario="hub"),
    gym.make_vec("EBusCharging-v0", scenario="chengdu"),
    gym.make_vec("EBusCharging-v0", threads=2),
):
    env.step(make_agent("general", env).act(env.reset(seed=1000)[0]))
for env in (gym.make("EBusCity-v0", observation="fleet"), gym.make_vec("EBusCity-v0", threads=2)):
    env.step(make_agent("fcfs", env).act(env.reset(seed=1000)[0]))
