"""PART: what this package is."""

from ebus_gym.experiments.sweep.answers import summarize_sweep, sweep_csv
from ebus_gym.experiments.sweep.cases import Case, ServiceTarget
from ebus_gym.experiments.sweep.run import is_sweep, load_sweep, run_sweep, stored_target
from ebus_gym.experiments.sweep.tables import answer_tables, sweep_tables

__all__ = [
    "Case",
    "ServiceTarget",
    "answer_tables",
    "is_sweep",
    "load_sweep",
    "run_sweep",
    "stored_target",
    "summarize_sweep",
    "sweep_csv",
    "sweep_tables",
]
