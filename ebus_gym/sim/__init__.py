"""The terminal model: bus lines that share the chargers of one terminal. docs/model.md has its rules.

Planners read it through `Network`, `Snapshot` and `OpenDecision`, and a played day is a `Trace`.
To read the source, begin with `state.py` and `events.py`. `ebus_gym.city` has the same files for the same jobs.
"""

from ebus_gym.scenario.terminal import mean_slowdown
from ebus_gym.sim.model import RegulatedTerminalModel, TerminalModel
from ebus_gym.sim.observation import FEATURES, FLEET_FEATURES, Feature
from ebus_gym.sim.picture import Frame, draw
from ebus_gym.sim.results import Costs, Trace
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
from ebus_gym.sim.state import Arrays, Decision, Phase

__all__ = ["Conditions", "Decision", "Network", "OpenDecision", "Phase", "Snapshot", "Trace", "mean_slowdown"]
