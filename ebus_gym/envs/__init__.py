"""The Gymnasium front ends. Those that need an extra are in `envs.sb3` and `envs.pettingzoo`."""

from ebus_gym.city import CITY_FEATURES, CITY_FLEET_FEATURES, CityFeature
from ebus_gym.envs.batch import Batch, action_space, as_actions, feature_space, portable
from ebus_gym.envs.city import EBusCityEnv, EBusCityVectorEnv
from ebus_gym.envs.model import Model
from ebus_gym.envs.registry import (
    MODELS,
    default_scenario,
    env_id_for,
    env_id_of,
    model_of,
    model_revision,
    only_env_id,
    shared_env_id,
)
from ebus_gym.envs.terminal import (
    EBusChargingEnv,
    EBusChargingTerminalEnv,
    EBusChargingTerminalVectorEnv,
    EBusChargingVectorEnv,
)
from ebus_gym.envs.vector import play_days
from ebus_gym.ids import CITY_ENV, EVALUATION_SEEDS, FULL_ENV, TERMINAL_ENV, VALIDATION_SEEDS
from ebus_gym.sim import FEATURES, FLEET_FEATURES, Feature

__all__ = [
    "CITY_ENV",
    "CITY_FEATURES",
    "CITY_FLEET_FEATURES",
    "EVALUATION_SEEDS",
    "FEATURES",
    "FLEET_FEATURES",
    "FULL_ENV",
    "MODELS",
    "TERMINAL_ENV",
    "VALIDATION_SEEDS",
    "Batch",
    "CityFeature",
    "EBusChargingEnv",
    "EBusChargingTerminalEnv",
    "EBusChargingTerminalVectorEnv",
    "EBusChargingVectorEnv",
    "EBusCityEnv",
    "EBusCityVectorEnv",
    "Feature",
    "Model",
    "action_space",
    "as_actions",
    "default_scenario",
    "env_id_for",
    "env_id_of",
    "feature_space",
    "model_of",
    "model_revision",
    "only_env_id",
    "play_days",
    "portable",
    "shared_env_id",
]
