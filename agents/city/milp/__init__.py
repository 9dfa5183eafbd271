"""PART: what this package is."""

from ebus_gym.agents.city.milp.agent import CityMilpAgent
from ebus_gym.agents.city.milp.bound import charging_bound

__all__ = ["CityMilpAgent", "charging_bound"]
