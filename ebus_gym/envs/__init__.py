"""The Gymnasium front ends. Those that need an extra are in `envs.sb3` and `envs.pettingzoo`."""

from ebus_gym._ids import CITY_ENV, FULL_ENV, TERMINAL_ENV
from ebus_gym._seeds import EVALUATION_SEEDS, VALIDATION_SEEDS
from ebus_gym.city._features import CITY_FEATURES, CityFeature
from ebus_gym.city._fleet import CITY_FLEET_FEATURES
from ebus_gym.envs._city import EBusCityEnv, EBusCityVectorEnv
from ebus_gym.envs._models import model_revision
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
    "CITY_ENV",
    "CITY_FEATURES",
    "CITY_FLEET_FEATURES",
    "EVALUATION_SEEDS",
    "FEATURES",
    "FLEET_FEATURES",
    "FULL_ENV",
    "TERMINAL_ENV",
    "VALIDATION_SEEDS",
    "CityFeature",
    "EBusChargingEnv",
    "EBusChargingTerminalEnv",
    "EBusChargingTerminalVectorEnv",
    "EBusChargingVectorEnv",
    "EBusCityEnv",
    "EBusCityVectorEnv",
    "Feature",
    "model_revision",
    "play_days",
]
