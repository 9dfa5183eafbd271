"""What a bus network is: the validated schema, built-in scenarios and importers."""

from ebus_gym.scenario._load import ScenarioLike, builtin_scenarios, load_scenario
from ebus_gym.scenario._schema import Scenario

__all__ = ["Scenario", "ScenarioLike", "builtin_scenarios", "load_scenario"]
