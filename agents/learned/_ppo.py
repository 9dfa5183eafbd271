"""For the pickles in checkpoints of release 1.0."""

from ebus_gym.wrappers.sb3 import ElapsedTimeBuffer, MaskedPolicy

__all__ = ["ElapsedTimeBuffer", "MaskedPolicy"]
