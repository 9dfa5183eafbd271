"""The terminal model: its events, actions and observation, with a network view, snapshots and a trace for planners."""

from ebus_gym.scenario.terminal import mean_slowdown
from ebus_gym.sim.model import RegulatedTerminalModel, TerminalModel
from ebus_gym.sim.observation import FEATURES, FLEET_FEATURES, Feature
from ebus_gym.sim.picture import Frame, draw
from ebus_gym.sim.results import Trace
from ebus_gym.sim.snapshot import (
    Conditions,
    Network,
    OpenDecision,
    Snapshot,
    action_from_seconds,
    open_decision,
    open_decisions,
    seconds_from_action,
    take_snapshot,
)
from ebus_gym.sim.state import Arrays, Costs, Decision, Phase

__all__ = [
    "FEATURES",
    "FLEET_FEATURES",
    "Arrays",
    "Conditions",
    "Costs",
    "Decision",
    "Feature",
    "Frame",
    "Network",
    "OpenDecision",
    "Phase",
    "RegulatedTerminalModel",
    "Snapshot",
    "TerminalModel",
    "Trace",
    "action_from_seconds",
    "draw",
    "mean_slowdown",
    "open_decision",
    "open_decisions",
    "seconds_from_action",
    "take_snapshot",
]
