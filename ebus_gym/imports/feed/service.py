"""One day of a feed: what it holds, and how it is read.

A *trip* is one drive from a first stop to a last. A *pattern* is a route's trips that call at the same stops, and a
*link* is the way from one of those stops to the next. A *block* is the trips that the operator gives to one bus.

What is wrong with a trip is noted on its route, so that it stops no import of other routes. Stops with impossible
coordinates are placed by their neighbours. Times are the feed's until an import calls `to_local_time` and
`night_to_the_end`.
"""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from ebus_gym.distances import apart_km
from ebus_gym.errors import InputError, did_you_mean
from ebus_gym.imports.feed.calendar import Calendar, departure_counts, frequency_windows
from ebus_gym.imports.feed.tables import (
    Table,
    Tables,
    convert,
    faults_by,
    is_allowed,
    is_blank,
    is_given,
    number,
    seconds,
    whole,
)

_DAY_S = 86400
_MOST_TRIPS = 2_000_000
"""On one day. A few rows of frequencies.txt can ask for more than fit in memory."""
_CALL_COLUMNS = ("stop_id", "order", "arrive", "leave", "distance", "boards", "alights", "timepoint", "marked")
_STATION_DEGREES = 0.02
"""Stops that are spread wider than this are no station."""
_TOP_KM_PER_S, _ROUNDING_S = 130 / 3600, 120
"""A stop is misplaced if a bus could not reach it at this speed, with this much more than the timetable's time."""
_DEAD_OF_NIGHT_MIN = np.arange(120, 300)
"""One day's service gives way to the next at the quietest of these minutes."""
_MORNING_S = 6 * 3600


class Place(NamedTuple):
    """A stop or a station. `parent` is the id of a stop's station, or blank."""

    name: str
    lat: float
    lon: float
    parent: str


class Trip(NamedTuple):
    """A trip of the feed. Its arrays have a value for each stop."""

    arrive_s: Any
    leave_s: Any
    """Both count from its start. NaN where the feed leaves them blank."""
    distances: Any
    """The feed's shape_dist_traveled, in a unit that it does not name."""
    boards: Any
    alights: Any
    """Whether passengers may get on, and off."""
    timepoints: Any
    """Whether the feed gives a time, and does not call it approximate."""
    marked: Any
    """Whether the feed says that the time is exact or approximate."""
    trip_id: str
    route_id: str
    shape_id: str
    block_id: str
    """Blank for a trip that frequencies.txt repeats, as one bus need not drive every repeat."""
    starts_s: list[float]
    """After midnight. One, or as many as frequencies.txt gives."""


class Journey(NamedTuple):
    """One departure of a trip, as work for a bus. Times are after midnight."""

    origin: str
    destination: str
    start_s: float
    end_s: float
    block_id: str


@dataclass(eq=False)
class Pattern:
    """A route's trips that call at the same stops."""

    stops: tuple[str, ...]
    trips: list[Trip] = field(default_factory=list)
    measured: tuple[Any, str] | None = None
    """What `link_km` found, kept because fitting a shape is slow."""

    @property
    def departures(self) -> int:
        return sum(len(trip.starts_s) for trip in self.trips)

    def open_shares(self) -> tuple[Any, Any]:
        """By stop: the share of its departures on which passengers may get on, and off."""
        weights = [len(trip.starts_s) for trip in self.trips]
        return (
            np.average([trip.boards for trip in self.trips], axis=0, weights=weights),
            np.average([trip.alights for trip in self.trips], axis=0, weights=weights),
        )

    def journeys(self) -> list[Journey]:
        return [
            Journey(self.stops[0], self.stops[-1], start_s, start_s + trip.arrive_s[-1], trip.block_id)
            for trip in self.trips
            for start_s in trip.starts_s
        ]


@dataclass
class Route:
    """What one route does on the day."""

    patterns: list[Pattern] = field(default_factory=list)
    """The most frequent first."""
    unusable: Counter[str] = field(default_factory=Counter)
    """The trips that cannot be simulated, counted by cause."""
    stops: set[str] = field(default_factory=set)
    """Of all its trips, the unusable ones too."""
    fault: str = ""
    """The first of its rows that cannot be read."""


@dataclass(frozen=True)
class Service:
    """What runs on one date. Stops, routes and operators are known by their ids."""

    tables: Tables
    calendar: Calendar
    date: datetime.date
    places: dict[str, Place]
    short_names: dict[str, str]
    """Of every route in the feed."""
    bus_routes: set[str]
    trolleybus_routes: set[str]
    """They run under wires, and are not among the bus routes."""
    agencies: dict[str, str]
    """The operator's id, by route."""
    agency_names: dict[str, str]
    routes: dict[str, Route] = field(default_factory=dict)
    """Those that run on the date."""
    notes: list[str] = field(default_factory=list)
    """What was passed over or changed in the feed as a whole."""
    moved: set[str] = field(default_factory=set)
    """The stops whose coordinates were impossible, and are estimates."""
    units_km: dict[str, float] = field(default_factory=dict)
    """By operator: the unit of its shape_dist_traveled, once `link_km` has found it."""

    @property
    def path(self) -> Path:
        return self.tables.path

    @property
    def road_routes(self) -> set[str]:
        """Those that an import can take."""
        return self.bus_routes | self.trolleybus_routes

    def running(self, routes: Iterable[str]) -> list[str]:
        """Those of the routes that have trips on the date."""
        return [route for route in routes if route in self.routes]

    def patterns(self, routes: Iterable[str]) -> list[Pattern]:
        """Those of the routes, the most frequent first."""
        found = (pattern for route in self.running(routes) for pattern in self.routes[route].patterns)
        return sorted(found, key=lambda pattern: -pattern.departures)

    def trip_count(self, routes: Iterable[str]) -> int:
        """All the routes' trips on the day, the unusable ones too."""
        running = [self.routes[route] for route in self.running(routes)]
        return sum(route.unusable.total() + sum(p.departures for p in route.patterns) for route in running)

    def stops_of(self, routes: Iterable[str]) -> set[str]:
        return set().union(*(self.routes[route].stops for route in self.running(routes)))

    def calls_at(self, routes: Iterable[str], stops: set[str]) -> bool:
        """Whether any of the routes calls at any of the stops."""
        return any(stops & self.routes[route].stops for route in self.running(routes))

    def station(self, stop: str) -> str:
        """The id of its station, or its own if it has none."""
        return self.places[stop].parent or stop

    def station_name(self, stop: str) -> str:
        return self.places.get(self.station(stop), self.places[stop]).name

    def routes_called(self, name: str, of_agencies: Collection[str] | None = None) -> list[str]:
        """The route with this id, or else all with this short name. With `of_agencies`, only those operators' count."""
        known = {
            route: short_name
            for route, short_name in self.short_names.items()
            if of_agencies is None or self.agencies[route] in of_agencies
        }
        named = [name] if name in known else [route for route, short_name in known.items() if short_name == name]
        if not named:
            whose = "" if of_agencies is None else " of that --agency"
            raise InputError(
                f"{self.path} has no route {name!r}{whose}.{did_you_mean(name, [*known, *known.values()])}"
            )
        return named

    def refuse_faulty(self, routes: Iterable[str]) -> None:
        """Raise the first fault of these routes."""
        for route in self.running(routes):
            if fault := self.routes[route].fault:
                raise InputError(
                    f"{self.path}: {fault}. Mend it, or leave out route {route} by naming the others with --routes."
                )

    def linked_trips(self) -> list[tuple[str, str]]:
        """The pairs of trips that one vehicle must drive in turn."""
        table = self.tables.get("transfers.txt")
        table = table[table["transfer_type"].isin(("4", "5", "4.0", "5.0"))]
        return list(dict.fromkeys(zip(table["from_trip_id"], table["to_trip_id"], strict=True)))


# Reading the day


def read_service(
    path: Path,
    date: datetime.date | None,
    encoding: str | None = None,
    check: Callable[[Service, Counter[str]], None] = lambda service, trips: None,
) -> Service:
    """The feed on the date, or on a typical weekday.

    `check` is called with each route's number of trips before they are read, which is slow. It can refuse the feed.
    """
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
        tables, calendar, date, _places(stops), short_names, bus_routes, trolleybus_routes, *_agencies(tables)
    )
    frequencies = _rows_for(tables, "frequencies.txt", running)
    windows = frequency_windows(frequencies)
    counts = Counter(departure_counts(running, windows).groupby(running["route_id"]).sum().to_dict())
    check(service, counts)
    if counts.total() > _MOST_TRIPS:
        raise InputError(f"{path} has {counts.total():,} trips on {date}, and the limit is {_MOST_TRIPS:,}.")

    _add_trips(service, running, windows, faults_by(frequencies, "trip_id"), faults_by(routes, "route_id"))
    _note_loose_rows(service)
    stop_faults = faults_by(stops, "stop_id")
    for route in service.routes.values():
        route.fault = route.fault or next((stop_faults[stop] for stop in sorted(route.stops & set(stop_faults))), "")
    if not any(route.patterns for route in service.routes.values()):
        tables.refuse(route.fault for route in service.routes.values())
        raise InputError(f"{path}: stop_times.txt has no times for any trip that runs on {date}.")
    _mend_coordinates(service)
    return service


def _vehicle(route_type: str) -> str:
    """What runs a route, by the basic and the extended route types. A coach is a bus."""
    kind = whole(route_type or "3")
    if kind == 11 or kind // 100 == 8:
        return "trolleybus"
    return "bus" if kind == 3 or kind // 100 in (2, 7) else "other"


def _places(stops: Table) -> dict[str, Place]:
    lat, lon = (convert("stops.txt", stops, column, number, "degrees") for column in ("stop_lat", "stop_lon"))
    parents, stations = stops["parent_station"], stops["stop_id"][stops["location_type"].isin(("1", "1.0"))]
    # A parent that is no station may stand for a blank, such as NA or 0. Then its stops can lie anywhere.
    points = stops.assign(lat=lat, lon=lon).groupby("parent_station")[["lat", "lon"]]
    is_spread = (points.transform("max") - points.transform("min")).max(axis=1) > _STATION_DEGREES
    is_stray = ~is_given(stops, "parent_station") | (is_spread & ~parents.isin(stops["stop_id"]))
    parents = parents.where(parents.isin(stations) | ~is_stray, "")
    return dict(zip(stops["stop_id"], map(Place, stops["stop_name"], lat, lon, parents), strict=True))


def _agencies(tables: Tables) -> tuple[dict[str, str], dict[str, str]]:
    """Each route's operator, and each operator's name. A feed with one operator need not give its id."""
    routes, agencies = tables.get("routes.txt"), tables.get("agency.txt")
    names = dict(zip(agencies["agency_id"], agencies["agency_name"], strict=True))
    ids = [next(iter(names))] * len(routes) if len(names) == 1 else list(routes["agency_id"])
    return dict(zip(routes["route_id"], ids, strict=True)), dict.fromkeys(ids, "") | names


def _rows_for(tables: Tables, name: str, trips: Table) -> Table:
    """The rows of the file `name` that belong to these trips."""
    table = tables.get(name)
    return table[table["trip_id"].isin(trips["trip_id"])].copy()


def _note_loose_rows(service: Service) -> None:
    """Say how many rows refer to something that the feed lacks, as no other count shows them."""
    tables = service.tables
    if unknown := sorted(service.routes.keys() - service.short_names.keys()):
        lost = service.trip_count(unknown)
        service.notes.append(f"Left out: {lost} trip(s) whose route_id is not in routes.txt, such as {unknown[0]!r}.")
    for name, key, homes in (
        ("trips.txt", "service_id", ("calendar.txt", "calendar_dates.txt")),
        ("stop_times.txt", "trip_id", ("trips.txt",)),
        ("frequencies.txt", "trip_id", ("trips.txt",)),
    ):
        ids = tables.get(name)[key]
        loose = ids[~ids.isin({known for home in homes for known in tables.get(home)[key]})]
        if len(loose):
            service.notes.append(
                f"Left out: {len(loose)} row(s) of {name} whose {key} is not in {' or '.join(homes)}, "
                f"such as {loose.iloc[0]!r}."
            )


class _UnusableError(Exception):
    """Why a trip cannot be simulated."""


def _add_trips(
    service: Service,
    trips: Table,
    windows: dict[str, set[range]],
    frequency_faults: dict[str, str],
    route_faults: dict[str, str],
) -> None:
    """Put each trip into its route's pattern, or count it as unusable. The faults are by trip and by route."""
    rows, service_faults = _rows_for(service.tables, "stop_times.txt", trips), service.calendar.faults
    is_on_demand = _is_on_demand(rows)
    table, on_demand = _timed_stops(rows[~is_on_demand], service.places), set(rows["trip_id"][is_on_demand])
    repeats = {trip: sorted(map(float, set().union(*own))) for trip, own in windows.items()}
    rows_of = table.groupby("trip_id").indices
    trip_faults = frequency_faults | faults_by(table, "trip_id")
    columns = [table[column].to_numpy() for column in _CALL_COLUMNS]
    patterns = dict[tuple[str, tuple[str, ...]], Pattern]()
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


def _is_on_demand(rows: Table) -> Any:
    """By row of stop_times.txt: whether it has a window in place of a time. The second spelling is a draft's."""
    has_window = is_given(rows, "start_pickup_drop_off_window") | is_given(rows, "start_pickup_dropoff_window")
    return has_window & ~(is_given(rows, "arrival_time") | is_given(rows, "departure_time"))


def _timed_stops(table: Table, places: dict[str, Place]) -> Table:
    """Rows of stop_times.txt in the order of their trips' calls, with the `_CALL_COLUMNS`."""
    name, table = "stop_times.txt", table[table["stop_id"] != ""].copy()
    arrive, leave = (convert(name, table, c, seconds, "a time") for c in ("arrival_time", "departure_time"))
    table["order"] = convert(name, table, "stop_sequence", whole, "a whole number")
    table["arrive"] = np.where(np.isnan(arrive), leave, arrive)
    table["leave"] = np.where(np.isnan(leave), arrive, leave)
    table["distance"] = convert(name, table, "shape_dist_traveled", number, "a number")
    table["boards"], table["alights"] = (
        convert(name, table, column, is_allowed, "0, 1, 2 or 3", True).astype(bool)
        for column in ("pickup_type", "drop_off_type")
    )
    table["marked"] = is_given(table, "timepoint")
    table["timepoint"] = ~np.isnan(table["leave"].to_numpy(float)) & ~table["timepoint"].isin(("0", "0.0")).to_numpy()
    convert(name, table, "stop_id", lambda stop: places[stop].name, "a stop in stops.txt", "")
    return table.sort_values(["trip_id", "order"])


def _calls(stops: Any, order: Any, arrive: Any, leave: Any, distance: Any, *flags: Any) -> tuple[Any, ...]:
    """From one trip's `_CALL_COLUMNS`: its stops, its start, and the arrays of a `Trip`.

    A stop that is listed twice running is one call, with a layover.
    """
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


# Stops that cannot be where the feed says


def _mend_coordinates(service: Service) -> None:
    """Put each back among its neighbours on a route. The longest patterns come first, as they have most to go by."""
    on_roads = service.road_routes
    pairs = [(route, p) for name, route in service.routes.items() if name in on_roads for p in route.patterns]
    for route, pattern in sorted(pairs, key=lambda pair: -len(pair[1].stops)):
        fault = _mend(service, pattern)
        route.fault = route.fault or fault


def _mend(service: Service, pattern: Pattern) -> str:
    """Move the pattern's impossible stops. Returns a fault if too few others are sound to place them by."""
    places = [service.places[stop] for stop in pattern.stops]
    lat, lon = np.array([place.lat for place in places]), np.array([place.lon for place in places])
    bad = _impossible(lat, lon, max(pattern.trips, key=lambda trip: trip.arrive_s[-1]).arrive_s)
    if not bad.any():
        return ""
    if (~bad).sum() < max(2, bad.sum()):
        stop, place = pattern.stops[bad.argmax()], places[bad.argmax()]
        blank = math.isnan(place.lat + place.lon)
        cause = "has no stop_lat or stop_lon" if blank else f"cannot be at {place.lat:g},{place.lon:g}"
        return f"stops.txt: stop {stop!r} {cause}, and too few stops of its trip are sound to place it by"
    lat, lon = _estimated(lat, ~bad), _estimated(lon, ~bad)
    for index in np.flatnonzero(bad):
        service.places[pattern.stops[index]] = places[index]._replace(lat=lat[index], lon=lon[index])
        service.moved.add(pattern.stops[index])
    return ""


def _impossible(lat: Any, lon: Any, times_s: Any) -> Any:
    """By stop: whether it is blank, at 0,0, beyond the trip's reach, or on a detour that no bus could make in time."""
    bad = np.isnan(lat + lon) | (np.abs(lat) > 90) | (np.abs(lon) > 180) | ((lat == 0) & (lon == 0))
    if bad.all():
        return bad
    reach_km = _TOP_KM_PER_S * (times_s[-1] + _ROUNDING_S)
    middle = (np.quantile(values[~bad], 0.5, method="lower") for values in (lat, lon))
    bad |= apart_km(lat, lon, *middle) > reach_km

    lat, lon, kept = lat[~bad], lon[~bad], np.flatnonzero(~bad)
    earliest_s, latest_s = np.fmax.accumulate(times_s), np.fmin.accumulate(times_s[::-1])[::-1]
    km = apart_km(lat[1:], lon[1:], lat[:-1], lon[:-1])
    too_fast = km > _TOP_KM_PER_S * (np.maximum(latest_s[kept[1:]] - earliest_s[kept[:-1]], 0) + _ROUNDING_S)
    if len(km) > 1:
        detour = km[1:] + km[:-1] > 3 * apart_km(lat[2:], lon[2:], lat[:-2], lon[:-2])
        spikes = detour & too_fast[1:] & too_fast[:-1]
        ends = too_fast[[0, -1]] & ~too_fast[[1, -2]] & (km[[0, -1]] > 3 * (km.sum() - km[[0, -1]]))
        bad[kept] = [ends[0], *spikes, ends[1]]
    return bad


def _estimated(values: Any, good: Any) -> Any:
    """One coordinate of each stop, on the line between its good neighbours. Beyond the last, the line goes on."""
    index, known = np.arange(len(values)), np.flatnonzero(good)
    first, last = (np.diff(values[pair])[0] / np.diff(pair)[0] for pair in (known[:2], known[-2:]))
    beyond = first * np.minimum(index - known[0], 0) + last * np.maximum(index - known[-1], 0)
    return np.interp(index, known, values[known]) + beyond


# The clock that the buses keep


def _trips(service: Service, routes: Collection[str]) -> list[Trip]:
    return [trip for pattern in service.patterns(routes) for trip in pattern.trips]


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
        service.notes.append(f"Times are the feed's, as {agency!r} or {local!r} is no known time zone.")
        return
    if ahead_s:
        service.notes.append(
            f"Times were moved by {ahead_s / 3600:+g} h, from the agency's zone {agency} to the stops' {local}."
        )
        for trip in _trips(service, routes):
            trip.starts_s[:] = sorted(x + ahead_s + _DAY_S * (x + ahead_s < 0) for x in trip.starts_s)


def night_to_the_end(service: Service, routes: Collection[str], *, only_if_shorter: bool = False) -> None:
    """Write these routes' trips at 00:15 as 24:15. In a day that repeats that is one moment, and it ends the evening.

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
    service.notes.append(f"{moves.sum()} trip(s) in the small hours end the day: 00:15 is written as 24:15.")


def _day_break_s(trips: list[Trip]) -> float:
    """The start of the longest stretch in the dead of night with the fewest trips under way. Earlier trips move."""
    starts_s = np.concatenate([trip.starts_s for trip in trips])
    ends_s = np.concatenate([np.add(trip.starts_s, trip.arrive_s[-1]) for trip in trips])
    moments_s = 60 * _DEAD_OF_NIGHT_MIN + _DAY_S * np.arange(3)[:, None]
    begun, ended = (np.searchsorted(np.sort(times_s), moments_s, "right") for times_s in (starts_s, ends_s))
    under_way = (begun - ended).sum(axis=0)
    edges = np.flatnonzero(np.diff(np.concatenate([[0], under_way == under_way.min(), [0]])))
    return 60.0 * int(_DEAD_OF_NIGHT_MIN[edges[::2][(edges[1::2] - edges[::2]).argmax()]])


def _block_break_s(starts_s: list[float], day_break_s: float) -> float:
    """The time before which one block's trips move. A block is cut only at its longest rest, or moves whole."""
    gaps_s = np.diff([*starts_s, starts_s[0] + _DAY_S])
    last_s = starts_s[int(gaps_s.argmax())]
    return last_s + 1 if starts_s[0] < day_break_s and last_s < _MORNING_S and gaps_s[-1] > 0 else 0
