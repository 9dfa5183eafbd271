"""Reading one day's trips. What is wrong with a trip is noted on its route, and costs no other route."""

import datetime
import math
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym._readers.gtfs._calendar import Calendar
from ebus_gym._readers.gtfs._coordinates import mend_coordinates
from ebus_gym._readers.gtfs._service import Pattern, Place, Route, Service, Trip
from ebus_gym._readers.gtfs._tables import Table, Tables, convert, faults_by
from ebus_gym._readers.gtfs._values import is_allowed, is_blank, number, seconds, whole

_COLUMNS = ("stop_id", "order", "arrive", "leave", "distance", "boards", "alights", "timepoint", "marked")
_MOST_TRIPS = 2_000_000
"""On one day. A few rows of frequencies.txt can ask for more than fit in memory."""
_STATION_DEGREES = 0.02


class _UnusableError(Exception):
    """Why a trip cannot be simulated."""


def _vehicle(route_type: str) -> str:
    """By the basic and the extended route types. A coach is a bus."""
    kind = whole(route_type or "3")
    if kind == 11 or kind // 100 == 8:
        return "trolleybus"
    return "bus" if kind == 3 or kind // 100 in (2, 7) else "other"


def _time(text: str) -> float:
    if math.isnan(seconds(text)):
        raise ValueError(text)
    return seconds(text)


def _headway(text: str) -> int:
    if whole(text) < 10:
        raise ValueError(text)
    return whole(text)


def frequency_windows(table: Table) -> dict[str, set[range]]:
    """By trip: the starts of each row. The first bus of a row leaves, even if the row ends at once."""
    name, windows = "frequencies.txt", dict[str, set[range]]()
    first, last = (convert(name, table, column, _time, "a time", 0.0) for column in ("start_time", "end_time"))
    headways = convert(name, table, "headway_secs", _headway, "a whole number of 10 or more", 86400)
    for trip, first_s, last_s, headway_s in zip(table["trip_id"], first, last, headways, strict=True):
        length_s = min(max(last_s - first_s + 86400 * (last_s < first_s), 1), 86400)
        windows.setdefault(trip, set()).add(range(int(first_s), int(first_s + length_s), int(headway_s)))
    return windows


def departures(trips: Table, windows: dict[str, set[range]]) -> Any:
    """How often each of these trips leaves."""
    return trips["trip_id"].map({trip: sum(map(len, own)) for trip, own in windows.items()}).fillna(1).astype(int)


def _has(rows: Table, column: str) -> Any:
    return ~convert("", rows, column, is_blank, "").astype(bool)


def _is_on_demand(rows: Table) -> Any:
    """Those of stop_times.txt with a window in place of a time. The second spelling is a draft's."""
    has_window = _has(rows, "start_pickup_drop_off_window") | _has(rows, "start_pickup_dropoff_window")
    return has_window & ~(_has(rows, "arrival_time") | _has(rows, "departure_time"))


def _timed_stops(table: Table, places: dict[str, Place]) -> Table:
    name, table = "stop_times.txt", table[table["stop_id"] != ""].copy()
    arrive, leave = (convert(name, table, c, seconds, "a time") for c in ("arrival_time", "departure_time"))
    table["order"] = convert(name, table, "stop_sequence", whole, "a whole number")
    table["arrive"], table["leave"] = (
        np.where(np.isnan(arrive), leave, arrive),
        np.where(np.isnan(leave), arrive, leave),
    )
    table["distance"] = convert(name, table, "shape_dist_traveled", number, "a number")
    table["boards"], table["alights"] = (
        convert(name, table, column, is_allowed, "0, 1, 2 or 3", True).astype(bool)
        for column in ("pickup_type", "drop_off_type")
    )
    table["marked"] = _has(table, "timepoint")
    table["timepoint"] = ~np.isnan(table["leave"].to_numpy(float)) & ~table["timepoint"].isin(("0", "0.0")).to_numpy()
    convert(name, table, "stop_id", lambda stop: places[stop].name, "a stop in stops.txt", "")
    return table.sort_values(["trip_id", "order"])


def _calls(stops: Any, order: Any, arrive: Any, leave: Any, distance: Any, *flags: Any) -> tuple[Any, ...]:
    """A trip's stops, its start, and the arrays of a `Trip`. A stop that is listed twice running is a layover."""
    moves_on = stops[1:] != stops[:-1]
    if (moves_on & (order[1:] == order[:-1])).any():
        raise _UnusableError("a stop_sequence comes twice")
    if not moves_on.any():
        raise _UnusableError("fewer than two stops have a row in stop_times.txt")
    firsts = np.flatnonzero(np.append(True, moves_on))
    arrive, leave = np.fmin.reduceat(arrive, firsts), np.fmax.reduceat(leave, firsts)
    if np.isnan(leave[0] + arrive[-1]):
        raise _UnusableError("the first or last time is blank")
    start_s = leave[0]
    arrive[0], leave[-1] = leave[0], arrive[-1]
    arrive, leave = (np.where(times - start_s < -43200, times + 86400, times) - start_s for times in (arrive, leave))
    if arrive[-1] <= 0:  # also after unwrapping a clock that starts again at midnight
        raise _UnusableError("the last time is not after the first")
    distance = distance[np.append(firsts[1:], len(stops)) - 1]
    return tuple(stops[firsts]), start_s, arrive, leave, distance, *(np.logical_or.reduceat(x, firsts) for x in flags)


def _rows_for(tables: Tables, name: str, trips: Table) -> Table:
    table = tables.get(name)
    return table[table["trip_id"].isin(trips["trip_id"])].copy()


def _add_trips(service: Service, trips: Table, frequencies: Table, route_faults: dict[str, str]) -> None:
    rows, service_faults = _rows_for(service.tables, "stop_times.txt", trips), service.calendar.faults
    is_on_demand = _is_on_demand(rows)
    table, on_demand = _timed_stops(rows[~is_on_demand], service.places), set(rows["trip_id"][is_on_demand])
    repeats = {trip: sorted(map(float, set().union(*own))) for trip, own in frequency_windows(frequencies).items()}
    rows_of = table.groupby("trip_id").indices
    trip_faults = faults_by(frequencies, "trip_id") | faults_by(table, "trip_id")
    columns, patterns = [table[column].to_numpy() for column in _COLUMNS], dict[tuple[str, tuple[str, ...]], Pattern]()
    for trip in trips.itertuples():
        route = service.routes.setdefault(trip.route_id, Route())
        own = [column[rows_of.get(trip.trip_id, slice(0))] for column in columns]
        route.stops.update(own[0])
        faults = (trip_faults.get(trip.trip_id), service_faults.get(trip.service_id), route_faults.get(trip.route_id))
        fault = next(filter(None, (trip.fault, *faults)), "")
        route.fault = route.fault or fault
        try:
            if fault:
                raise _UnusableError("a row cannot be read")
            stops, start_s, *arrays = _calls(*own)
        except _UnusableError as cause:
            why = "on demand, with pickup windows and no times" if trip.trip_id in on_demand else str(cause)
            route.unusable[why] += len(repeats.get(trip.trip_id, [0]))
            continue
        pattern = patterns.setdefault((trip.route_id, stops), Pattern(stops))
        starts_s = repeats.get(trip.trip_id, [start_s])
        block_id = trip.block_id if len(starts_s) == 1 and not is_blank(trip.block_id) else ""
        pattern.trips.append(Trip._make([*arrays, trip.trip_id, trip.route_id, trip.shape_id, block_id, starts_s]))
    for (route_id, _), pattern in sorted(patterns.items(), key=lambda item: (-item[1].departures, item[0])):
        service.routes[route_id].patterns.append(pattern)


def _places(stops: Table) -> dict[str, Place]:
    lat, lon = (convert("stops.txt", stops, column, number, "degrees") for column in ("stop_lat", "stop_lon"))
    parents, stations = stops["parent_station"], stops["stop_id"][stops["location_type"].isin(("1", "1.0"))]
    # A parent that is no station may stand for a blank, such as NA or 0. Then its stops can lie anywhere.
    points = stops.assign(lat=lat, lon=lon).groupby("parent_station")[["lat", "lon"]]
    is_spread = (points.transform("max") - points.transform("min")).max(axis=1) > _STATION_DEGREES
    is_stray = ~_has(stops, "parent_station") | (is_spread & ~parents.isin(stops["stop_id"]))
    parents = parents.where(parents.isin(stations) | ~is_stray, "")
    return dict(zip(stops["stop_id"], map(Place, stops["stop_name"], lat, lon, parents), strict=True))


def _agencies(tables: Tables) -> tuple[dict[str, str], dict[str, str]]:
    """Each route's operator, and each operator's name. A feed with one operator need not give its id."""
    routes, agencies = tables.get("routes.txt"), tables.get("agency.txt")
    names = dict(zip(agencies["agency_id"], agencies["agency_name"], strict=True))
    ids = [next(iter(names))] * len(routes) if len(names) == 1 else list(routes["agency_id"])
    return dict(zip(routes["route_id"], ids, strict=True)), dict.fromkeys(ids, "") | names


def _note_loose_rows(tables: Tables) -> None:
    """Rows that refer to nothing belong to no day, so no count of a day's trips shows them."""
    for name, key, homes in (
        ("trips.txt", "service_id", ("calendar.txt", "calendar_dates.txt")),
        ("stop_times.txt", "trip_id", ("trips.txt",)),
        ("frequencies.txt", "trip_id", ("trips.txt",)),
    ):
        ids = tables.get(name)[key]
        loose = ids[~ids.isin({known for home in homes for known in tables.get(home)[key]})]
        if len(loose):
            tables.notes.append(
                f"Left out: {len(loose)} row(s) of {name} whose {key} is not in {' or '.join(homes)}, "
                f"such as {loose.iloc[0]!r}."
            )


def linked_trips(tables: Tables) -> list[tuple[str, str]]:
    """The pairs of trips that one vehicle must drive in turn."""
    table = tables.get("transfers.txt")
    table = table[table["transfer_type"].isin(("4", "5", "4.0", "5.0"))]
    return list(dict.fromkeys(zip(table["from_trip_id"], table["to_trip_id"], strict=True)))


def read_service(
    path: Path,
    date: datetime.date | None,
    encoding: str | None = None,
    check: Callable[[Service, Counter[str]], None] = lambda service, trips: None,
) -> Service:
    """`check` is called before the slow part, with each route's number of trips. It can refuse the feed."""
    tables = Tables(path, encoding)
    routes, trips, stops = (tables.get(name) for name in ("routes.txt", "trips.txt", "stops.txt"))
    routes, stops = routes.copy(), stops.copy()
    vehicles = convert("routes.txt", routes, "route_type", _vehicle, "a whole number", "bus").astype(str)
    bus_routes, trolleybus_routes = (set(routes["route_id"][vehicles == kind]) for kind in ("bus", "trolleybus"))
    calendar = Calendar(tables, trips[trips["route_id"].isin(bus_routes | trolleybus_routes)])
    date, services = calendar.choose(date)

    running = trips[trips["service_id"].isin({*services, *calendar.faults})].drop_duplicates("trip_id", keep="last")
    short_names = dict(zip(routes["route_id"], routes["route_short_name"], strict=True))
    service = Service(
        tables, date, _places(stops), short_names, bus_routes, trolleybus_routes, *_agencies(tables), calendar
    )
    frequencies = _rows_for(tables, "frequencies.txt", running)
    counts = Counter(departures(running, frequency_windows(frequencies)).groupby(running["route_id"]).sum().to_dict())
    check(service, counts)
    if counts.total() > _MOST_TRIPS:
        raise InputError(f"{path} has {counts.total():,} trips on {date}, and the limit is {_MOST_TRIPS:,}.")
    _add_trips(service, running, frequencies, faults_by(routes, "route_id"))
    if unknown := sorted(service.routes.keys() - short_names.keys()):
        lost = service.trip_count(unknown)
        tables.notes.append(f"Left out: {lost} trip(s) whose route_id is not in routes.txt, such as {unknown[0]!r}.")
    _note_loose_rows(tables)
    stop_faults = faults_by(stops, "stop_id")
    for route in service.routes.values():
        route.fault = route.fault or next((stop_faults[stop] for stop in sorted(route.stops & set(stop_faults))), "")
    if not any(route.patterns for route in service.routes.values()):
        tables.refuse(route.fault for route in service.routes.values())
        raise InputError(f"{path}: stop_times.txt has no times for any trip that runs on {date}.")
    mend_coordinates(service)
    return service
