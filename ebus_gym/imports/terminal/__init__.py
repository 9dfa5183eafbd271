"""A scenario of the terminal model from a GTFS feed: the lines that start and end at one place.

`routes` finds the terminal and the routes to take. `timetabled` keeps their timetable, from the laps that `laps`
makes of their trips, and `steady` gives each one headway. `lines` has what those two share, and `notes` says what
was done. They all need the `gtfs` extra, so the functions here import them when they are called.
"""

import datetime
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import Field

from ebus_gym.errors import OptionSet, parse_options, require_extra
from ebus_gym.imports.imported import Imported
from ebus_gym.scenario import LAST_MINUTE, Clock


class TerminalOptions(OptionSet):
    """What a feed does not say about a terminal. `import_gtfs` describes each. `None` leaves it to the import."""

    steady: bool = False
    arrivals_per_min: float | None = Field(default=None, ge=0, le=200)
    kwh_per_km: float = Field(default=1.5, ge=0, le=100)
    auxiliary_kw: float | None = Field(default=None, ge=0, le=1e3)
    battery_kwh: float | None = Field(default=None, ge=1, le=1e4)
    reserve: float | None = Field(default=None, ge=0, le=0.9)
    chargers: int | None = Field(default=None, ge=1, le=200)
    charger_power_kw: float = Field(default=300, ge=1, le=1e4)
    traffic_sigma: float = Field(default=0.3, ge=0, le=2)
    price_per_kwh: float = 0.08
    overnight_price_per_kwh: float | None = None
    start: Clock | None = None
    duration_min: int | None = Field(default=None, ge=1, le=LAST_MINUTE)


def list_terminals(
    feed: str | PathLike[str], date: datetime.date | None = None, *, encoding: str | None = None
) -> list[dict[str, Any]]:
    """List the places where a feed's bus trips begin or end, to choose one for `import_gtfs`.

    Args:
        feed: A GTFS zip or folder.
        date: The day to read. By default a typical weekday.
        encoding: The code page of a feed that is not Unicode, such as "cp1251".

    Returns:
        A dict for each terminal, those where most routes turn first. It has the `name`, the `stop_ids` of all its
        bays, the `routes` that an import takes there, the `trolleybus_routes` that it takes only if they are named,
        the `date`, that day's `departures` from it, and the number of all the `trips` of the `routes`.

    Raises:
        InputError: The feed cannot be read, or has no bus trip on the date.
        MissingExtraError: The `gtfs` extra is not installed.
    """
    require_extra("gtfs", "Reading GTFS", "pandas")
    from ebus_gym.imports.feed import read_service
    from ebus_gym.imports.terminal.routes import likely_terminals

    return likely_terminals(read_service(Path(feed), date, encoding))


def import_gtfs(
    feed: str | PathLike[str],
    terminal: Sequence[str],
    routes: Sequence[str] | None = None,
    date: datetime.date | None = None,
    *,
    encoding: str | None = None,
    **assumptions: Any,
) -> Imported:
    """Make a scenario of the routes that serve one terminal.

    Args:
        feed: A GTFS zip or folder.
        terminal: The ids of its stops. A station's id stands for all its bays.
        routes: Ids or short names. "A+B" joins two routes that are each other's way back. By default every bus route
            that calls at the terminal, but no trolleybus.
        date: The day to read. By default a typical weekday.
        encoding: The code page of a feed that is not Unicode, such as "cp1251".
        **assumptions: What a feed does not say.

            - `steady`: give each route one headway all day, in place of its timetable.
            - `arrivals_per_min`: passengers at each stop. By default about two for each bus.
            - `kwh_per_km`: at full speed. By default 1.5.
            - `auxiliary_kw`: for heating and cooling. By default 6, and 0 if steady.
            - `battery_kwh`: by default 264, or enough for two laps.
            - `reserve`: the share of the battery that a bus has left after its longest lap. By default 0.05.
            - `chargers`: by default enough for the service.
            - `charger_power_kw`: by default 300.
            - `traffic_sigma`: the scenario's `traffic.sigma`. By default 0.3.
            - `price_per_kwh`: by default 0.08.
            - `overnight_price_per_kwh`: by default three quarters of that, and free if steady.
            - `start` ("HH:MM") and `duration_min`: by default the whole service, and 06:00 to 20:00 if steady.

    Returns:
        A `Scenario`, with notes that account for every trip and name each assumption.

    Raises:
        InputError: The feed, a name or an assumption is wrong, or no route makes round trips from the terminal.
        MissingExtraError: The `gtfs` extra is not installed.
    """
    options = parse_options(TerminalOptions, assumptions, "import-gtfs")
    require_extra("gtfs", "Reading GTFS", "pandas")
    from ebus_gym.imports.feed import read_service
    from ebus_gym.imports.terminal.notes import terminal_notes
    from ebus_gym.imports.terminal.routes import choose_terminal
    from ebus_gym.imports.terminal.steady import SteadyLines
    from ebus_gym.imports.terminal.timetabled import TimetabledLines

    ids = [terminal] if isinstance(terminal, str) else terminal
    names = [routes] if isinstance(routes, str) else routes
    chosen = choose_terminal(read_service(Path(feed), date, encoding), ids, names, options.start)
    lines = SteadyLines(chosen, options) if options.steady else TimetabledLines(chosen, options)
    scenario = lines.scenario()
    return Imported(scenario, terminal_notes(lines, scenario))
