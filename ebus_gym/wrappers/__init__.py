"""Wrappers that make the environments learnable. Each takes a single, a vector or an SB3 environment.

The parts that only Stable-Baselines3 can use are in `wrappers.sb3`.
"""

from ebus_gym.sim._costs import Costs
from ebus_gym.wrappers._correction import CorrectionBox, correct_fcfs
from ebus_gym.wrappers._costs import custom_reward
from ebus_gym.wrappers._scaling import ScaledBox, scale_observation
from ebus_gym.wrappers._shaping import shape_reward

__all__ = ["CorrectionBox", "Costs", "ScaledBox", "correct_fcfs", "custom_reward", "scale_observation", "shape_reward"]
