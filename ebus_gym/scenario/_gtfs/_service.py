"""One day of a feed: its stops, and each route's stopping patterns with their trips."""

import datetime
import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from partridge.config import empty_config
from partridge.gtfs import Feed

from ebus_gym._errors import InputError
from ebus_gym.scenario._gtfs._calendar import choose_services
from ebus_gym.scenario._gtfs._tables import Table, Tables
from ebus_gym.scenario._gtfs._values import degrees, number, seconds, whole


class Place(NamedTuple):
    name: str
    lat: float
    lon: float
    parent: str


class Trip(NamedTuple):
    times_s: Any
    """At each stop, after the first. NaN where the feed leaves it blank."""
    distances: Any
    shape_id: str
    starts_s: list[float]
    """One, or as many as frequencies.txt gives."""


@dataclass
class Pattern:
    stops: tuple[str, ...]
    trips: list[Trip] = field(default_factory=list)

    @property
    def departures(self) -> int:
        return sum(len(trip.starts_s) for trip in self.trips)


@dataclass(frozen=True)
class Service:
    tables: Tables
    date: datetime.date
    places: dict[str, Place]
    short_names: dict[str, str]
    """Of every route in the feed."""
    bus_routes: set[str]
    patterns: dict[str, list[Pattern]]
    """By route, for those that run on the date."""


def _is_bus(route_type: str) -> bool:
    """Bus and trolleybus, in the basic and the extended route types."""
    kind = whole(route_type or "3")
    return kind in (3, 11) or kind // 100 in (2, 7, 8)


def _frequency_starts(tables: Tables, table: Table) -> dict[str, list[float]]:
    name, starts = "frequencies.txt", dict[str, set[float]]()
    first, last = (tables.convert(name, table, column, seconds, "a time") for column in ("start_time", "end_time"))
    headways = tables.convert(name, table, "headway_secs", whole, "a whole number")
    for trip, line, first_s, last_s, headway_s in zip(
        table["trip_id"], table["line"], first, last, headways, strict=True
    ):
        if headway_s < 10 or math.isnan(last_s - first_s):
            raise InputError(f"{tables.path}: {name}, line {line}: needs both times, and headway_secs of 10 or more.")
        last_s += 86400 * (last_s < first_s)
        starts.setdefault(trip, set()).update(np.arange(first_s, min(last_s, first_s + 86400), headway_s).tolist())
    return {trip: sorted(times) for trip, times in starts.items()}


def _timed_stops(tables: Tables, table: Table) -> Table:
    name = "stop_times.txt"
    arrive, leave = (tables.convert(name, table, c, seconds, "a time") for c in ("arrival_time", "departure_time"))
    table = table.assign(
        order=tables.convert(name, table, "stop_sequence", whole, "a whole number"),
        arrive=np.where(np.isnan(arrive), leave, arrive),
        leave=np.where(np.isnan(leave), arrive, leave),
        distance=tables.convert(name, table, "shape_dist_traveled", number, "a number"),
    )
    table = table[table["stop_id"] != ""].drop_duplicates(["trip_id", "order", "stop_id"])
    clash = table[table.duplicated(["trip_id", "order"])]
    if len(clash):
        raise InputError(
            f"{tables.path}: {name}, line {clash['line'].iloc[0]}: this trip has that stop_sequence twice."
        )
    return table.sort_values(["trip_id", "order"])


def _patterns(tables: Tables, day: Any, places: dict[str, Place]) -> dict[str, list[Pattern]]:
    trips = {row.trip_id: row for row in day.get("trips.txt").itertuples()}
    table = _timed_stops(tables, day.get("stop_times.txt"))
    tables.convert("stop_times.txt", table, "stop_id", lambda stop: places[stop].name, "a stop in stops.txt")
    repeats = _frequency_starts(tables, day.get("frequencies.txt"))
    ids, stops, arrive, leave, distance = (
        table[c].to_numpy() for c in ("trip_id", "stop_id", "arrive", "leave", "distance")
    )
    found: dict[str, dict[tuple[str, ...], Pattern]] = {}
    for rows in np.split(np.arange(len(ids)), np.flatnonzero(ids[1:] != ids[:-1]) + 1):
        # A stop listed twice running is a layover. Times run to the arrival at the end, departure to departure before.
        if len(rows) < 2 or np.isnan(leave[rows[0]] + arrive[rows[-1]]):
            continue
        rows = rows[np.append(stops[rows[1:]] != stops[rows[:-1]], True)]
        trip, key = trips[ids[rows[0]]], tuple(stops[rows])
        if len(rows) < 2 or np.isnan(leave[rows[0]]):
            continue
        times_s = np.append(leave[rows[:-1]], arrive[rows[-1]]) - leave[rows[0]]
        times_s[times_s < -43200] += 86400  # a clock that wraps at midnight
        pattern = found.setdefault(trip.route_id, {}).setdefault(key, Pattern(key))
        pattern.trips.append(Trip(times_s, distance[rows], trip.shape_id, repeats.get(trip.trip_id, [leave[rows[0]]])))
    return {route: sorted(own.values(), key=lambda p: (-p.departures, p.stops)) for route, own in sorted(found.items())}


def read_service(path: Path, date: datetime.date | None) -> Service:
    tables = Tables(path)
    routes, trips, stops = (tables.get(name) for name in ("routes.txt", "trips.txt", "stops.txt"))
    is_bus = tables.convert("routes.txt", routes, "route_type", _is_bus, "a whole number").astype(bool)
    bus_routes = set(routes["route_id"][is_bus])
    date, services = choose_services(tables, date, Counter(trips["service_id"][trips["route_id"].isin(bus_routes)]))

    config = empty_config()
    for name in ("stop_times.txt", "frequencies.txt"):
        config.add_edge(name, "trips.txt", dependencies=[{name: "trip_id", "trips.txt": "trip_id"}])
    day = Feed(tables, view={"trips.txt": {"service_id": set(services)}}, config=config)
    lat, lon = (tables.convert("stops.txt", stops, column, degrees, "degrees") for column in ("stop_lat", "stop_lon"))
    places = dict(zip(stops["stop_id"], map(Place, stops["stop_name"], lat, lon, stops["parent_station"]), strict=True))
    short_names = dict(zip(routes["route_id"], routes["route_short_name"], strict=True))
    patterns = _patterns(tables, day, places)
    if not patterns:
        raise InputError(f"{path}: stop_times.txt has no times for any trip that runs on {date}.")
    return Service(tables, date, places, short_names, bus_routes, patterns)
