"""The name that `agents.policies` had in release 1.0.

That release's checkpoints hold pickles that name classes in this package's modules, so those stay too.
"""

from ebus_gym.agents.policies import Policy, PolicyAgent

__all__ = ["Policy", "PolicyAgent"]
