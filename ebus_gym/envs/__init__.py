"""The Gymnasium front ends. Those that need an extra are in `envs.sb3` and `envs.pettingzoo`."""

from ebus_gym.envs._features import FEATURES
from ebus_gym.envs._single import EBusChargingEnv, EBusChargingTerminalEnv
from ebus_gym.envs._vector import EBusChargingTerminalVectorEnv, EBusChargingVectorEnv

__all__ = [
    "FEATURES",
    "EBusChargingEnv",
    "EBusChargingTerminalEnv",
    "EBusChargingTerminalVectorEnv",
    "EBusChargingVectorEnv",
]
