"""The controllers that ship with the environment, and `make_agent`, which also loads your own."""

from ebus_gym.agents._base import Agent
from ebus_gym.agents._registry import AGENTS, CITY_AGENTS, AgentSpec, make_agent

__all__ = ["AGENTS", "CITY_AGENTS", "Agent", "AgentSpec", "make_agent"]
