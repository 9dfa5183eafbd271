"""The Gymnasium front ends. Those that need an extra are in `envs.sb3` and `envs.pettingzoo`."""

from ebus_gym._ids import FULL_ENV, TERMINAL_ENV
from ebus_gym.envs._rollout import play_days
from ebus_gym.envs._terminal import (
    EBusChargingEnv,
    EBusChargingTerminalEnv,
    EBusChargingTerminalVectorEnv,
    EBusChargingVectorEnv,
)
from ebus_gym.sim._features import FEATURES, Feature
from ebus_gym.sim._fleet import FLEET_FEATURES

__all__ = [
    "FEATURES",
    "FLEET_FEATURES",
    "FULL_ENV",
    "TERMINAL_ENV",
    "EBusChargingEnv",
    "EBusChargingTerminalEnv",
    "EBusChargingTerminalVectorEnv",
    "EBusChargingVectorEnv",
    "Feature",
    "play_days",
]
