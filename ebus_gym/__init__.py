"""Electric bus control and charging, for Gymnasium. Importing the package registers its environments."""

from ebus_gym.envs import register_environments
from ebus_gym.errors import InputError, MissingExtraError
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

register_environments()
