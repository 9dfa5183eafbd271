"""Playing agents over many days, on this machine or a cluster, and what is made of those days.

A *benchmark* plays several agents on the same days of one scenario. A *suite* is a benchmark on every built-in
scenario, and a *sweep* one for every combination of some scenario keys. A *dataset* holds days for imitation.
"""

from ebus_gym.experiments.benchmark import Results, load_results, run_benchmark, stored_first_seed
from ebus_gym.experiments.datasets import collect_dataset, dataset_env_id, dataset_path, load_examples, record_day
from ebus_gym.experiments.days import Day, has_year, is_flat, make_env, run_day
from ebus_gym.experiments.kinds import kind_for
from ebus_gym.experiments.statistics import REFERENCES, summarize
from ebus_gym.experiments.suite import is_suite, load_suite, run_suite, suite_csv, suite_tables, summarize_suite
from ebus_gym.experiments.sweep import Case, ServiceTarget, load_sweep, run_sweep, summarize_sweep
from ebus_gym.experiments.tables import (
    Table,
    day_tables,
    episodes_csv,
    listed,
    note,
    ranking_tables,
    summary_csv,
    summary_tables,
    to_latex,
    to_markdown,
)
from ebus_gym.experiments.verdicts import benchmark_verdict, day_verdict, suite_verdict
from ebus_gym.experiments.workers import Failure, attempt, open_pool, run_tasks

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
