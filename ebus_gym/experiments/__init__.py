"""Running agents over many days, locally or on a cluster: benchmarks, their statistics, and datasets."""

from ebus_gym.experiments._benchmark import run_benchmark
from ebus_gym.experiments._cases import Case
from ebus_gym.experiments._collect import collect_dataset
from ebus_gym.experiments._datasets import load_examples
from ebus_gym.experiments._episode import Day, run_day
from ebus_gym.experiments._results import Results, load_results
from ebus_gym.experiments._statistics import summarize
from ebus_gym.experiments._suite import load_suite, run_suite
from ebus_gym.experiments._suite_summary import summarize_suite
from ebus_gym.experiments._sweep import load_sweep, run_sweep
from ebus_gym.experiments._sweep_summary import summarize_sweep
from ebus_gym.experiments._target import ServiceTarget
from ebus_gym.experiments._tasks import Failure

__all__ = [
    "Case",
    "Day",
    "Failure",
    "Results",
    "ServiceTarget",
    "collect_dataset",
    "load_examples",
    "load_results",
    "load_suite",
    "load_sweep",
    "run_benchmark",
    "run_day",
    "run_suite",
    "run_sweep",
    "summarize",
    "summarize_suite",
    "summarize_sweep",
]
