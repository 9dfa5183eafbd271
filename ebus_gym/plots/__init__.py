"""Figures of days and of benchmarks. Each `plot_*` function returns a matplotlib figure.

`terminal` and `city` show a traced day of their model, and `views` chooses between them. `compare` draws the summaries
of benchmarks, suites and sweeps, and `report` puts all that on a page.
"""

from ebus_gym.plots.city import plot_duties, plot_lowest_charge, plot_punctuality, plot_site_power
from ebus_gym.plots.compare import plot_cost_split, plot_suite, plot_sweep, plot_sweep_map
from ebus_gym.plots.report import html_report, html_run_report, html_suite_report, html_sweep_report
from ebus_gym.plots.style import to_png
from ebus_gym.plots.terminal import (
    plot_charger_timeline,
    plot_headways,
    plot_power,
    plot_state_of_charge,
    plot_time_space,
)
from ebus_gym.plots.views import animate, view_of

__all__ = [
    "animate",
    "plot_charger_timeline",
    "plot_cost_split",
    "plot_duties",
    "plot_headways",
    "plot_lowest_charge",
    "plot_power",
    "plot_punctuality",
    "plot_site_power",
    "plot_state_of_charge",
    "plot_suite",
    "plot_sweep",
    "plot_sweep_map",
    "plot_time_space",
]
