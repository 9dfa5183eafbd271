"""The city model: its events, actions and observation, with a network view, snapshots and a trace for planners."""

from ebus_gym.city._metrics import CityCosts
from ebus_gym.city._snapshot import CityNetwork, CitySnapshot
from ebus_gym.city._state import Cost, Decision, Phase
from ebus_gym.city._trace import CityTrace, on_time

__all__ = ["CityCosts", "CityNetwork", "CitySnapshot", "CityTrace", "Cost", "Decision", "Phase", "on_time"]
