"""Figures of days and of benchmarks. Each `plot_*` function returns a matplotlib figure.

`terminal` and `city` show a traced day of their model, and `views` chooses between them. `compare` shows the summaries
of benchmarks, suites and sweeps. They describe each `chart` once: `figures` draws it with matplotlib, and `report` puts
it on a page, where Plotly draws it.
"""

from ebus_gym.plots.figures import (
    figure_of,
    plot_charger_timeline,
    plot_cost_split,
    plot_duties,
    plot_headways,
    plot_lowest_charge,
    plot_power,
    plot_punctuality,
    plot_site_power,
    plot_state_of_charge,
    plot_suite,
    plot_sweep,
    plot_sweep_map,
    plot_time_space,
)
from ebus_gym.plots.report import ShownDay, html_report, html_run_report, html_suite_report, html_sweep_report
from ebus_gym.plots.style import to_png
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
