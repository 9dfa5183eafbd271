"""The receding-horizon MILP expert, and the paper's controller that it grew from. docs/expert.md has the equations."""

from ebus_gym.agents.milp._agent import MilpAgent
from ebus_gym.agents.milp._plan import Plan

__all__ = ["MilpAgent", "Plan"]
