"""Trained policies, which `ebus train` makes. Its own run on NumPy alone, and Stable-Baselines3's on torch."""

from ebus_gym.agents.policies.files import MAX_MODEL_MB, SHIPPED, PolicyFile
from ebus_gym.agents.policies.network import (
    HARDLY_ANY,
    INPUT_BOUND,
    Policy,
    PolicyAgent,
    env_id_with_sizes,
    in_a_busy_night,
    softened,
)
from ebus_gym.agents.policies.sb3 import sb3_agent
from ebus_gym.agents.policies.sb3_zip import SavedModel, load_tensors

__all__ = ["Policy", "PolicyAgent"]
