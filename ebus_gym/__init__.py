"""Electric bus control and charging, for Gymnasium. Importing the package registers its environments."""

import gymnasium

from ebus_gym.errors import InputError, MissingExtraError
from ebus_gym.ids import CITY_ENV, FULL_ENV, TERMINAL_ENV
from ebus_gym.scenario import CityScenario, Scenario, generate_scenario, load_scenario
from ebus_gym.version import __version__

__all__ = [
    "CityScenario",
    "InputError",
    "MissingExtraError",
    "Scenario",
    "__version__",
    "generate_scenario",
    "load_scenario",
]

for _env_id in (FULL_ENV, TERMINAL_ENV, CITY_ENV):
    # The environments check order and actions themselves, so no wrapper has to slow them.
    gymnasium.register(
        _env_id,
        entry_point=f"ebus_gym.envs:{_env_id.removesuffix('-v0')}Env",
        vector_entry_point=f"ebus_gym.envs:{_env_id.removesuffix('-v0')}VectorEnv",
        order_enforce=False,
        disable_env_checker=True,
    )
