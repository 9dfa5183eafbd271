"""Trained policies. They run on NumPy alone; `ebus train` makes them."""

from ebus_gym.agents.policies.network import (
    GENERAL_VERSIONS,
    HARDLY_ANY,
    INPUT_BOUND,
    MAX_MODEL_MB,
    NETWORK_VERSIONS,
    SHIPPED,
    Policy,
    PolicyAgent,
    in_a_busy_night,
    input_scaling,
    layout_of_policy,
    policy_bytes,
    read_policy,
    reporting_damage,
    softened,
)
from ebus_gym.agents.policies.sb3 import sb3_agent
from ebus_gym.agents.policies.sb3_zip import SavedModel, load_tensors

__all__ = [
    "GENERAL_VERSIONS",
    "HARDLY_ANY",
    "INPUT_BOUND",
    "MAX_MODEL_MB",
    "NETWORK_VERSIONS",
    "SHIPPED",
    "Policy",
    "PolicyAgent",
    "SavedModel",
    "in_a_busy_night",
    "input_scaling",
    "layout_of_policy",
    "load_tensors",
    "policy_bytes",
    "read_policy",
    "reporting_damage",
    "sb3_agent",
    "softened",
]
