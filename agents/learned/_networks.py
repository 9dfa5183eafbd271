"""For the pickles in checkpoints of release 1.0."""

from ebus_gym.agents.training._networks import Standardise

__all__ = ["Standardise"]
