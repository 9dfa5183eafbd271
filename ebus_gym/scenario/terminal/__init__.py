"""The terminal model's scenarios. The files have the same jobs as those of `city`."""

from ebus_gym.scenario.terminal.checks import check_terminal
from ebus_gym.scenario.terminal.describe import Coverage, TerminalFigures, describe_terminal, terminal_overview
from ebus_gym.scenario.terminal.estimates import (
    Duties,
    Lap,
    Timetable,
    alighting_shares,
    charger_load,
    chargers_up_by_minute,
    estimate_lap,
    estimate_night,
    factor_by_minute,
    fewest_buses_and_chargers,
    link_sigmas,
    lowest_return,
    mean_slowdown,
    most_lap_kwh,
    most_link_kwh,
    timetable_of,
)
from ebus_gym.scenario.terminal.generator import generate_scenario
from ebus_gym.scenario.terminal.schema import MAX_LINES, Line, Scenario, Terminal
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
