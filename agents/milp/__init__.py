"""The paper's receding-horizon MILP controller: formulation, solver backends, search and agent."""

from ebus_gym.agents.milp._agent import MilpAgent
from ebus_gym.agents.milp._plan import Plan

__all__ = ["MilpAgent", "Plan"]
