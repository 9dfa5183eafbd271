"""A town from a GTFS feed. The work is in modules that need the `gtfs` extra, so they load on use."""

import datetime
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ebus_gym.errors import InputError, parse_options, require_extra
from ebus_gym.imports.imported import Imported
from ebus_gym.imports.town.planning import CityOptions
from ebus_gym.scenario.city import CityScenario, checksum


def import_city(
    feed: str | PathLike[str],
    routes: Sequence[str] | None = None,
    date: datetime.date | None = None,
    *,
    encoding: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Imported:
    """A city scenario that runs every bus trip of a day, from a feed's zip or folder.

    Without `routes` it takes every bus route but no trolleybus, and without `date` a typical weekday. `encoding` is the
    code page of a feed that is not Unicode. `progress` is called with the per cent that is done, and 100.

    `options` set what the import would assume or choose: `agency` (operators, by id or name), `one_fleet` (for all
    operators), `sites` (end stops, by id or name; empty for none), `depot` (a stop, or latitude and longitude, or a
    list of those), `chargers` (at each site), `depot_chargers` (at each depot), `battery_kwh`, `kwh_per_km`, `reserve`
    (a share of the battery), `charger_power_kw`, `depot_power_kw`, `temperature_c`, `running_ratio` (mean running time
    over the timetable's) and `arrivals_per_min`.

    Raises `InputError` for a faulty feed or option, and for a feed past a town's limits.
    """
    chosen, report = parse_options(CityOptions, options, "import-city"), progress or (lambda done, total: None)
    report(0, 100)
    require_extra("gtfs", "Reading GTFS", "pandas", "scipy")
    from ebus_gym.imports.town.build import build_town

    names = [routes] if isinstance(routes, str) else routes
    return build_town(Path(feed), date, encoding, names, chosen, lambda percent: report(int(percent), 100))


def remake_town(town: CityScenario) -> CityScenario:
    """An imported town with its duties, fleet, sites and chargers made anew for its vehicles, energy and weather.

    They are those of an import with these values, and the feed is not needed. All else stays, and so does what the
    user settled, at the import or by an edit: a duty, a site, a site's number of chargers, or the vehicle's curve.

    No trip that the town runs is dropped. One that the battery cannot power gets a bus, which will be stranded. A trip
    that the import left out as too long (`imported.left_out`) is taken in if it can be powered.

    Raises `InputError` if `town.imported` is None.
    """
    record = getattr(town, "imported", None)
    if record is None:
        raise InputError(f"{town.name!r} has no [imported] table. Make it with `ebus scenario import-city`.")
    require_extra("gtfs", "Making an imported town's duties anew", "scipy")
    from ebus_gym.imports.town.planning import plan_town

    made = set(record.duties)
    own = [duty for duty in town.duties if checksum(duty) not in made]
    running = [trip for duty in town.duties if checksum(duty) in made for trip in duty.trips]
    return plan_town(town, record, own, running).town
