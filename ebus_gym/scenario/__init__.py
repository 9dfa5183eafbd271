"""What a bus network is: a validated schema for each model, built-in scenarios, checks and importers."""

from ebus_gym.scenario._city._schema import CityScenario
from ebus_gym.scenario._city_generator import generate_town
from ebus_gym.scenario._city_import import import_city, remake_town
from ebus_gym.scenario._finding import Finding
from ebus_gym.scenario._generate import generate_scenario
from ebus_gym.scenario._gtfs import import_gtfs, list_terminals
from ebus_gym.scenario._imported import Imported
from ebus_gym.scenario._kinds import AnyScenario, ScenarioWarning, check_scenario
from ebus_gym.scenario._load import ScenarioLike, builtin_scenarios, load_scenario
from ebus_gym.scenario._prices import import_prices
from ebus_gym.scenario._schema import Scenario
from ebus_gym.scenario._write import save_scenario

__all__ = [
    "AnyScenario",
    "CityScenario",
    "Finding",
    "Imported",
    "Scenario",
    "ScenarioLike",
    "ScenarioWarning",
    "builtin_scenarios",
    "check_scenario",
    "generate_scenario",
    "generate_town",
    "import_city",
    "import_gtfs",
    "import_prices",
    "list_terminals",
    "load_scenario",
    "remake_town",
    "save_scenario",
]
