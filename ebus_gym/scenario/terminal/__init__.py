"""The terminal model's scenarios. The files have the same jobs as those of `city`."""

from ebus_gym.scenario.terminal.checks import check_terminal
from ebus_gym.scenario.terminal.describe import Coverage, TerminalFigures, describe_terminal, terminal_overview
from ebus_gym.scenario.terminal.estimates import (
    Lap,
    Timetable,
    alighting_shares,
    charger_load,
    chargers_up_by_minute,
    estimate_lap,
    estimate_night,
    factor_by_minute,
    link_sigmas,
    lowest_return,
    mean_slowdown,
    most_lap_kwh,
    most_link_kwh,
    timetable_of,
)
from ebus_gym.scenario.terminal.generator import generate_scenario
from ebus_gym.scenario.terminal.schema import MAX_LINES, Line, Scenario, Terminal
from ebus_gym.scenario.terminal.sizing import Duties, fewest_buses_and_chargers
from ebus_gym.scenario.terminal.tariff import (
    LOST_ARRIVAL_S,
    highest_price,
    missed_per_arrival,
    pays_for_withholding,
    price_by_minute,
    relief_per_bus,
    relief_per_kwh,
    shortfall_per_kwh,
)

__all__ = [
    "LOST_ARRIVAL_S",
    "MAX_LINES",
    "Coverage",
    "Duties",
    "Lap",
    "Line",
    "Scenario",
    "Terminal",
    "TerminalFigures",
    "Timetable",
    "alighting_shares",
    "charger_load",
    "chargers_up_by_minute",
    "check_terminal",
    "describe_terminal",
    "estimate_lap",
    "estimate_night",
    "factor_by_minute",
    "fewest_buses_and_chargers",
    "generate_scenario",
    "highest_price",
    "link_sigmas",
    "lowest_return",
    "mean_slowdown",
    "missed_per_arrival",
    "most_lap_kwh",
    "most_link_kwh",
    "pays_for_withholding",
    "price_by_minute",
    "relief_per_bus",
    "relief_per_kwh",
    "shortfall_per_kwh",
    "terminal_overview",
    "timetable_of",
]
