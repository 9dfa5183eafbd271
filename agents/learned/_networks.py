"""For the pickles in checkpoints of release 1.0."""

from ebus_gym.agents.training import Standardise

__all__ = ["Standardise"]
