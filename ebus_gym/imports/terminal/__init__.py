"""Scenarios from GTFS feeds. The work is in modules that need the `gtfs` extra, so they load on use."""

import datetime
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ebus_gym.errors import require_extra
from ebus_gym.imports.imported import Imported


def _read_feed(feed: str | PathLike[str], date: datetime.date | None, encoding: str | None) -> Any:
    require_extra("gtfs", "Reading GTFS", "pandas", "scipy")
    from ebus_gym.imports.feed import read_service

    return read_service(Path(feed), date, encoding)


def list_terminals(
    feed: str | PathLike[str], date: datetime.date | None = None, *, encoding: str | None = None
) -> list[dict[str, Any]]:
    """The places where bus trips begin or end, those where most routes turn first.

    Each has its `name`, the `stop_ids` of all its bays, the `routes` that an import takes there, the
    `trolleybus_routes` that it takes only if they are named, the `date`, that day's `departures` from it, and all
    the `trips` of the `routes`. `encoding` is the code page of a feed that is not Unicode, such as "cp1251".
    """
    service = _read_feed(feed, date, encoding)
    from ebus_gym.imports.terminal.routes import likely_terminals

    return likely_terminals(service)


def import_gtfs(
    feed: str | PathLike[str],
    terminal: Sequence[str],
    routes: Sequence[str] | None = None,
    date: datetime.date | None = None,
    *,
    encoding: str | None = None,
    **assumptions: Any,
) -> Imported:
    """A scenario of the routes that serve the stops `terminal`, from a feed's zip or folder.

    Without `routes` it takes every bus route there but no trolleybus, and without `date` a typical weekday. The lines
    keep the feed's timetable, or with `steady=True` one headway all day. Other `assumptions` set what a feed
    does not say: `arrivals_per_min`, `kwh_per_km`, `auxiliary_kw`, `battery_kwh`, `reserve` (the share of it that a
    bus must have left after a lap), `chargers`, `charger_power_kw`, `traffic_sigma`, `price_per_kwh`,
    `overnight_price_per_kwh`, `start` and `duration_min`. `encoding` is the code page of a feed that is not Unicode.
    """
    service = _read_feed(feed, date, encoding)
    from ebus_gym.imports.terminal.build import build_scenario

    return build_scenario(service, terminal, routes, assumptions)
