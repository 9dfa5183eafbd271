"""The receding-horizon experts, and a bound on a town's bill.

Importing this loads HiGHS. docs/expert.md and docs/city-expert.md have the equations.
"""

from ebus_gym.agents.city.milp import CityMilpAgent, charging_bound
from ebus_gym.agents.terminal.milp import MilpAgent, Plan

__all__ = ["CityMilpAgent", "MilpAgent", "Plan", "charging_bound"]
