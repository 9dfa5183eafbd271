"""The terminal model: its events, actions and observation, with a network view, snapshots and a trace for planners."""

from ebus_gym.scenario._estimates import mean_slowdown
from ebus_gym.sim._snapshot import Conditions, OpenDecision, Snapshot
from ebus_gym.sim._state import Decision, Phase
from ebus_gym.sim._trace import Trace
from ebus_gym.sim._view import Network

__all__ = ["Conditions", "Decision", "Network", "OpenDecision", "Phase", "Snapshot", "Trace", "mean_slowdown"]
