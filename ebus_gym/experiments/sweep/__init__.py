"""A sweep: a benchmark for every combination of some scenario keys' values, and what it says to buy.

`cases.py` has the combinations and the service that they must give, and `run.py` plays and stores them. `year.py`
works out what a year costs, `answers.py` draws the conclusions, `advice.py` words them, and `tables.py` has the rest.
"""

from ebus_gym.experiments.sweep.advice import answer_tables, purchase_tables, sweep_verdict
from ebus_gym.experiments.sweep.answers import summarize_sweep
from ebus_gym.experiments.sweep.cases import Case, ServiceTarget
from ebus_gym.experiments.sweep.run import is_sweep, load_sweep, run_sweep, stored_target
from ebus_gym.experiments.sweep.tables import sweep_csv, sweep_tables
from ebus_gym.experiments.sweep.year import dates_of
