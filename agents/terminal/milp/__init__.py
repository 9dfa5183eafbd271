"""PART: what this package is."""

from ebus_gym.agents.terminal.milp.agent import MilpAgent
from ebus_gym.agents.terminal.milp.options import PRESETS, Options
from ebus_gym.agents.terminal.milp.tracking import Plan

__all__ = ["PRESETS", "MilpAgent", "Options", "Plan"]
