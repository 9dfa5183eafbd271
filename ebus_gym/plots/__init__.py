"""Figures of days and of benchmarks. Each `plot_*` function returns a matplotlib figure."""

from ebus_gym.plots._animation import animate
from ebus_gym.plots._compare import plot_cost_split, plot_headways
from ebus_gym.plots._day import plot_charger_timeline, plot_power, plot_state_of_charge, plot_time_space
from ebus_gym.plots._suite import plot_suite
from ebus_gym.plots._sweep import plot_sweep, plot_sweep_map
from ebus_gym.plots._town import plot_duties, plot_lowest_charge, plot_punctuality, plot_site_power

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
