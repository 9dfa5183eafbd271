"""Trained policies. They run on NumPy alone; `ebus train` makes them."""

from ebus_gym.agents.policies._agent import PolicyAgent
from ebus_gym.agents.policies._policy import Policy

__all__ = ["Policy", "PolicyAgent"]
