"""The environments: each model behind each library's interface.

- `model` says what a simulator must offer, and `registry` which one runs each environment id. `mixed` joins several.
- `batch`, `single`, `planning` and `vector` are the *front ends*. They give any model Gymnasium's interface.
- `terminal` and `city` are the *bindings*: the public classes, which add what planners can read of one model.
- `sb3` and `pettingzoo` are front ends that need an extra, so they are imported by their own path.
"""

from ebus_gym.city import (
    CITY_FEATURES,
    CITY_FLEET_FEATURES,
    DISPATCH_FEATURES,
    DISPATCH_FLEET_FEATURES,
    CityFeature,
    DispatchFeature,
)
from ebus_gym.envs.batch import (
    FOLLOWING_DAY,
    OTHER_DAY,
    Batch,
    action_space,
    add_by_row,
    as_actions,
    feature_space,
    portable,
    with_masks,
)
from ebus_gym.envs.city import EBusCityEnv, EBusCityVectorEnv, EBusDispatchEnv, EBusDispatchVectorEnv
from ebus_gym.envs.model import Model
from ebus_gym.envs.registry import (
    MODELS,
    default_scenario,
    env_id_for,
    env_id_of,
    model_of,
    model_revision,
    register_environments,
    shared_env_id,
)
from ebus_gym.envs.terminal import (
    EBusChargingEnv,
    EBusChargingTerminalEnv,
    EBusChargingTerminalVectorEnv,
    EBusChargingVectorEnv,
)
from ebus_gym.envs.vector import play_days
from ebus_gym.ids import CITY_ENV, DISPATCH_ENV, EVALUATION_SEEDS, FULL_ENV, TERMINAL_ENV, VALIDATION_SEEDS
from ebus_gym.sim import FEATURES, FLEET_FEATURES, Feature

__all__ = [
    "CITY_ENV",
    "CITY_FEATURES",
    "CITY_FLEET_FEATURES",
    "DISPATCH_ENV",
    "DISPATCH_FEATURES",
    "DISPATCH_FLEET_FEATURES",
    "EVALUATION_SEEDS",
    "FEATURES",
    "FLEET_FEATURES",
    "FULL_ENV",
    "TERMINAL_ENV",
    "VALIDATION_SEEDS",
    "CityFeature",
    "DispatchFeature",
    "EBusChargingEnv",
    "EBusChargingTerminalEnv",
    "EBusChargingTerminalVectorEnv",
    "EBusChargingVectorEnv",
    "EBusCityEnv",
    "EBusCityVectorEnv",
    "EBusDispatchEnv",
    "EBusDispatchVectorEnv",
    "Feature",
    "model_revision",
    "play_days",
]

# A saved Stable-Baselines3 model whose own code uses these looks for them under this name.
Feature.__module__ = CityFeature.__module__ = DispatchFeature.__module__ = __name__
