"""The receding-horizon experts, and a bound on a town's bill. docs/expert.md and city-expert.md have the equations."""

from ebus_gym.agents._city._agent import CityMilpAgent
from ebus_gym.agents._city._bound import charging_bound
from ebus_gym.agents.milp._agent import MilpAgent
from ebus_gym.agents.milp._plan import Plan

__all__ = ["CityMilpAgent", "MilpAgent", "Plan", "charging_bound"]
