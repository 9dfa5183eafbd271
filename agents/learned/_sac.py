"""For the pickles in checkpoints of release 1.0."""

from ebus_gym.agents.training import MaskedReplayBuffer, MaskedSacPolicy

__all__ = ["MaskedReplayBuffer", "MaskedSacPolicy"]
