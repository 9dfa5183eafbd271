"""A town from a GTFS feed. The work is in modules that need the `gtfs` extra, so they load on use."""

import datetime
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

from ebus_gym._errors import parse_options
from ebus_gym.scenario._city_import._options import CityOptions
from ebus_gym.scenario._gtfs import read_feed
from ebus_gym.scenario._imported import Imported


def import_city(
    feed: str | PathLike[str],
    routes: Sequence[str] | None = None,
    date: datetime.date | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Imported:
    """A city scenario that runs every bus trip of a day, from a feed's zip or folder.

    Without `routes` it takes every bus route but no trolleybus, and without `date` a typical weekday. `options` set
    what the import would assume or choose: `sites` (end stops, by id or name; empty for none), `depot` (a stop, or
    latitude and longitude), `chargers` (at each site), `depot_chargers`, `battery_kwh`, `kwh_per_km`, `reserve` (a
    share of the battery), `charger_power_kw`, `depot_power_kw`, `temperature_c`, `running_ratio` (mean running time
    over the timetable's) and `arrivals_per_min`. `progress` is called with the per cent that is done, and 100.
    """
    chosen, report = parse_options(CityOptions, options, "import-city"), progress or (lambda done, total: None)
    report(0, 100)
    service = read_feed(feed, date)
    from ebus_gym.scenario._city_import._build import build_town

    return build_town(service, [routes] if isinstance(routes, str) else routes, chosen, lambda x: report(int(x), 100))
