"""Trained policies. They run on NumPy alone; `ebus train` makes them."""

from ebus_gym.agents.learned._agent import PolicyAgent
from ebus_gym.agents.learned._policy import Policy

__all__ = ["Policy", "PolicyAgent"]
