"""Wrappers that make the environments learnable. Each takes a single, a vector or an SB3 environment.

The parts that only Stable-Baselines3 can use are in `wrappers.sb3`.
"""

from ebus_gym.sim import Costs
from ebus_gym.wrappers.actions import Choices, CorrectionBox, correct_fcfs, discrete_actions, is_guarded, keep_reserve
from ebus_gym.wrappers.rewards import custom_reward, relative_reward, shape_reward
from ebus_gym.wrappers.scaling import ScaledBox, scale_observation

__all__ = [
    "Choices",
    "CorrectionBox",
    "Costs",
    "ScaledBox",
    "correct_fcfs",
    "custom_reward",
    "discrete_actions",
    "keep_reserve",
    "relative_reward",
    "scale_observation",
    "shape_reward",
]
