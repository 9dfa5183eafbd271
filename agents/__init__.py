"""The controllers that ship with the environment, and `make_agent`, which also loads your own.

`terminal` and `city` each hold one model's agents and a table of them, which `registry` reads. `policies` plays
trained networks, and `training` makes them.
"""

from ebus_gym.agents.base import Agent
from ebus_gym.agents.registry import AGENTS, AGENTS_BY_MODEL, ALL_AGENTS, CITY_AGENTS, AgentSpec, AnyPolicy, make_agent

__all__ = ["AGENTS", "CITY_AGENTS", "Agent", "AgentSpec", "make_agent"]
