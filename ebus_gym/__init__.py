"""Electric bus control and charging, for Gymnasium. Importing the package registers its environments."""

from ebus_gym import _registration
from ebus_gym._errors import InputError, MissingExtraError
from ebus_gym._version import __version__
from ebus_gym.scenario import CityScenario, Scenario, generate_scenario, load_scenario

__all__ = [
    "CityScenario",
    "InputError",
    "MissingExtraError",
    "Scenario",
    "__version__",
    "generate_scenario",
    "load_scenario",
]

_registration.register()
