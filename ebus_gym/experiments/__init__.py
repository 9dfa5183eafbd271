"""Running agents over many days, locally or on a cluster: benchmarks, their statistics, and datasets."""

from ebus_gym.experiments.benchmark import run_benchmark
from ebus_gym.experiments.collect import collect_dataset, record_day
from ebus_gym.experiments.datasets import dataset_path, load_examples
from ebus_gym.experiments.days import Day, make_env, run_day
from ebus_gym.experiments.logs import flat_note, is_flat, logs_of
from ebus_gym.experiments.results import Results, load_results, stored_first_seed
from ebus_gym.experiments.statistics import REFERENCES, summarize
from ebus_gym.experiments.suite import is_suite, load_suite, run_suite, suite_tables, summarize_suite
from ebus_gym.experiments.sweep import Case, ServiceTarget, load_sweep, run_sweep, summarize_sweep
from ebus_gym.experiments.tables import (
    FLAT_HEADER,
    Table,
    episodes_csv,
    flat_cells,
    listed,
    suite_csv,
    summary_csv,
    summary_tables,
    to_latex,
    to_markdown,
)
from ebus_gym.experiments.workers import Failure, attempt, open_pool, run_tasks

__all__ = [
    "FLAT_HEADER",
    "REFERENCES",
    "Case",
    "Day",
    "Failure",
    "Results",
    "ServiceTarget",
    "Table",
    "attempt",
    "collect_dataset",
    "dataset_path",
    "episodes_csv",
    "flat_cells",
    "flat_note",
    "is_flat",
    "is_suite",
    "listed",
    "load_examples",
    "load_results",
    "load_suite",
    "load_sweep",
    "logs_of",
    "make_env",
    "open_pool",
    "record_day",
    "run_benchmark",
    "run_day",
    "run_suite",
    "run_sweep",
    "run_tasks",
    "stored_first_seed",
    "suite_csv",
    "suite_tables",
    "summarize",
    "summarize_suite",
    "summarize_sweep",
    "summary_csv",
    "summary_tables",
    "to_latex",
    "to_markdown",
]
