"""How much service a year has, in days like the one that was read."""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ebus_gym.errors import InputError
from ebus_gym.imports.feed.geometry import mend_coordinates
from ebus_gym.imports.feed.service import Calendar, Pattern, Place, Route, Service, Trip
from ebus_gym.imports.feed.tables import Table, Tables, convert, faults_by, is_allowed, is_blank, number, seconds, whole

# PART: Putting a day's trips on the clock that their buses keep: local time, with the night at the end of the day.

_DAY_S = 86400
_DEAD_OF_NIGHT_MIN = np.arange(120, 300)
"""One day's service gives way to the next at the quietest of these minutes."""
_MORNING_S = 6 * 3600


def _trips(service: Service, routes: Collection[str]) -> list[Trip]:
    return [trip for pattern in service.patterns(tuple(routes)) for trip in pattern.trips]


def to_local_time(service: Service, routes: Collection[str], stops: Iterable[str]) -> None:
    """Move these routes' times from the agency's zone, which a feed uses, to that of most of these stops."""
    table, places = service.tables.get("stops.txt"), service.places
    zones = dict(zip(table["stop_id"], table["stop_timezone"], strict=True))
    agency = next(filter(None, service.tables.get("agency.txt")["agency_timezone"]), "")
    counts = Counter(zones.get(places[stop].parent) or zones[stop] or agency for stop in sorted(stops))
    if not agency or (local := max(counts, key=counts.__getitem__, default=agency)) == agency:
        return
    try:
        noon = datetime.datetime.combine(service.date, datetime.time(12), ZoneInfo(agency))
        ahead_s = (noon.astimezone(ZoneInfo(local)).replace(tzinfo=None) - noon.replace(tzinfo=None)).total_seconds()
    except (ZoneInfoNotFoundError, ValueError, OSError):
        service.tables.notes.append(f"Times are the feed's, as {agency!r} or {local!r} is no known time zone.")
        return
    if ahead_s:
        service.tables.notes.append(
            f"Times were moved by {ahead_s / 3600:+g} h, from the agency's zone {agency} to the stops' {local}."
        )
        for trip in _trips(service, routes):
            trip.starts_s[:] = sorted(x + ahead_s + _DAY_S * (x + ahead_s < 0) for x in trip.starts_s)


def _day_break_s(trips: list[Trip]) -> float:
    """The start of the longest stretch in the dead of night with the fewest trips under way."""
    starts_s = np.concatenate([trip.starts_s for trip in trips])
    ends_s = np.concatenate([np.add(trip.starts_s, trip.arrive_s[-1]) for trip in trips])
    moments_s = 60 * _DEAD_OF_NIGHT_MIN + _DAY_S * np.arange(3)[:, None]
    begun, ended = (np.searchsorted(np.sort(times_s), moments_s, "right") for times_s in (starts_s, ends_s))
    under_way = (begun - ended).sum(axis=0)
    edges = np.flatnonzero(np.diff(np.concatenate([[0], under_way == under_way.min(), [0]])))
    return 60.0 * int(_DEAD_OF_NIGHT_MIN[edges[::2][(edges[1::2] - edges[::2]).argmax()]])


def _block_break_s(starts_s: list[float], day_break_s: float) -> float:
    """The same for one block, which is not cut: its trips before its longest rest move, or all, or none."""
    gaps_s = np.diff([*starts_s, starts_s[0] + _DAY_S])
    last_s = starts_s[int(gaps_s.argmax())]
    return last_s + 1 if starts_s[0] < day_break_s and last_s < _MORNING_S and gaps_s[-1] > 0 else 0


def night_to_the_end(service: Service, routes: Collection[str], *, only_if_shorter: bool = False) -> None:
    """Write 00:15 as 24:15. In a day that repeats they are one moment, and the evening's buses drive then.

    With `only_if_shorter`, nothing moves unless that takes an hour off the time from the first trip to the last.
    """
    trips = _trips(service, routes)
    if not any(trip.starts_s[-1] >= _MORNING_S for trip in trips):
        return
    day_break_s, blocks = _day_break_s(trips), defaultdict[str, list[float]](list)
    for trip in trips:
        blocks[trip.block_id] += trip.starts_s
    by_block = {block: _block_break_s(sorted(own), day_break_s) for block, own in blocks.items() if block}
    breaks_s = [by_block.get(trip.block_id, day_break_s) for trip in trips]
    old_s = np.concatenate([trip.starts_s for trip in trips])
    moves = old_s < np.repeat(breaks_s, [len(trip.starts_s) for trip in trips])
    if not moves.any() or (only_if_shorter and np.ptp(old_s + _DAY_S * moves) > np.ptp(old_s) - 3600):
        return
    for trip, break_s in zip(trips, breaks_s, strict=True):
        trip.starts_s[:] = sorted(start_s + _DAY_S * (start_s < break_s) for start_s in trip.starts_s)
    service.tables.notes.append(f"{moves.sum()} trip(s) in the small hours end the day: 00:15 is written as 24:15.")


# PART: Reading one day's trips. What is wrong with a trip is noted on its route, and costs no other route.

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


# PART: How much service a year has, in days like the one that was read.

_YEAR, _WEEK, _WEEKDAYS = 365, 7, 5
_LEAST_SHARE = 0.2
"""A feed covers the dates from the first to the last on which it runs this share of the day. Services stray beyond."""


class Year(NamedTuple):
    days: float
    first: datetime.date
    last: datetime.date
    """The dates that were counted."""


def _running_s(tables: Tables) -> Any:
    """The trips, each with its `running_s` on a day when it runs."""
    name, trips = "stop_times.txt", tables.get("trips.txt").drop_duplicates("trip_id", keep="last")
    rows = tables.get(name).copy()
    times = pd.DataFrame({x: convert(name, rows, x, seconds, "a time") for x in ("arrival_time", "departure_time")})
    by_trip = times.groupby(rows["trip_id"].to_numpy())
    span_s = by_trip.max().max(axis=1) - by_trip.min().min(axis=1)
    span_s = span_s.where(span_s < 20 * 3600, span_s.median())  # its clock starts again at midnight
    repeats = departures(trips, frequency_windows(tables.get("frequencies.txt").copy()))
    return trips.assign(running_s=trips["trip_id"].map(span_s).fillna(0) * repeats)


def _shares(service: Service, trips: Any) -> dict[datetime.date, float]:
    """By date: how long these trips run, over how long they do on the day that was read."""
    by_service, by_date = (
        trips.groupby("service_id")["running_s"].sum(),
        service.calendar.services_by_date(service.date),
    )
    total_s = cache(lambda services: float(by_service[by_service.index.isin(services)].sum()))
    return {date: total_s(own) / (total_s(by_date[service.date]) or 1) for date, own in by_date.items()}


def service_year(service: Service, routes: Collection[str]) -> Year:
    """Of these routes. A longer calendar gives a year around the day, and a shorter one its mean week."""
    trips = _running_s(service.tables)
    covered = [date for date, share in _shares(service, trips).items() if share >= _LEAST_SHARE]
    shares = _shares(service, trips[trips["route_id"].isin(routes)])
    first, last = min(covered).toordinal(), max(covered).toordinal()
    if last - first > _YEAR:
        first = max(first, min(service.date.toordinal(), last - _YEAR + 1))
        last = first + _YEAR - 1
    dates = [datetime.date.fromordinal(day) for day in range(first, last + 1)]
    days = sum(shares.get(date, 0) for date in dates)
    if len(dates) <= _YEAR - _WEEK:
        weekdays = [[shares.get(date, 0) for date in dates if date.weekday() == day] for day in range(_WEEK)]
        known = [share for own in weekdays[:_WEEKDAYS] for share in own]  # stands in for weekdays that it lacks
        week = [own or (known if day < _WEEKDAYS else []) or [0] for day, own in enumerate(weekdays)]
        days = sum(map(fmean, week)) * _YEAR / _WEEK
    return Year(max(round(days), 1), dates[0], dates[-1])
