"""The simulator: a compiled event kernel, with snapshots for planners and an optional trace."""

from ebus_gym.sim._snapshot import Conditions, Snapshot
from ebus_gym.sim._state import Decision, Phase
from ebus_gym.sim._trace import Trace

__all__ = ["Conditions", "Decision", "Phase", "Snapshot", "Trace"]
